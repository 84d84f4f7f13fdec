# How a fit to a `run_model()` behaves, where that differs from one to saved runs: see `fit-kinds.R`.
# nolint start: object_name_linter, object_length_linter.

#' @export
own_parts_sound.dynemu_run_fit <- function(fit) {
  work <- .subset2(fit, "work")
  c(NextMethod(), model = is.list(fit$study$run), work = is.list(work) && is.list(work$pilots) && is.list(work$failed))
}

#' @export
scenario_rules.dynemu_run_fit <- function(fit) {
  own <- list(start = pilot_start, starts = pilot_starts, inputs = pilot_inputs)
  rules <- replace(NextMethod(), names(own), own)
  rules$form$id <- if (!"id" %in% c(fit$states, fit$inputs)) "id"
  rules
}

#' @export
fit_advice.dynemu_run_fit <- function(fit) {
  "`refine(fit, runs = )` adds runs. Or fit again with ranges that cover this case."
}

#' @export
accuracy_advice.dynemu_run_fit <- function(fit, missed, strategy) {
  "Add runs with `refine(fit, runs = )`, or narrow the ranges. If this error will do, set `tolerance` above it."
}

#' @export
refine_fit.dynemu_run_fit <- function(fit, start, times, runs, inputs, tolerance, batch, events) {
  if (!missing(start) && length(start) || !is.null(batch) || !is.null(events)) {
    fail("For a fit to a `run_model()`, `refine()` takes no `start`, `batch` or `events`.")
  }
  made <- count_made(fit$work)
  runs <- check_count(runs %||% ceiling(made / 2), "runs", least = 0)
  check_limit(made + runs, "runs", "run")
  study <- fit$study$run
  study$tolerance <- check_positive(tolerance %||% study$tolerance, "tolerance")
  ledger <- open_run_ledger(study, fit$work)
  if (!is.null(inputs) && count_made(ledger) < made + runs) {
    scenario <- one_scenario(fit, NULL, first_time(fit), inputs)
    run_points(ledger, settings_of(scenario)[, study$inputs, drop = FALSE])
  }
  with_distinct_warnings(fit_in_batches(ledger, made + runs, tolerance %||% 0))
}

# nolint end

# The fit's first time, in the class of its times.
first_time <- function(fit) {
  switch(fit_clock(fit)$class, Date = .Date, POSIXct = .POSIXct, identity)(fit$times[1])
}
