# How a fit to a box behaves: see `fit-kinds.R`.
# nolint start: object_name_linter, object_length_linter.

#' @export
own_parts_sound.dynemu_box_fit <- function(fit) {
  runs <- unclass(fit$runs)
  c(
    runs = is.list(runs) &&
      is.list(runs$failures) &&
      identical(dimnames(runs$before)[[2]], dimnames(fit$ranges)[[2]]) &&
      identical(dimnames(runs$after)[[2]], fit$states),
    dt = is_number(fit$dt) && fit$dt > 0
  )
}

#' @export
fit_lines.dynemu_box_fit <- function(fit) {
  rounds <- fit$refinement
  c(
    range_lines(fit, paste(fit$kernel, "kernel")),
    paste0(
      "Runs:   ",
      nrow(fit$runs$before),
      if (nrow(fit$runs$failures)) paste0(", and ", nrow(fit$runs$failures), " that failed (see $failures)")
    ),
    if (sum(rounds$added) > 0) {
      paste0(
        "Refined in ",
        counted(max(rounds$round), "round"),
        ": the band's largest half-width went from ",
        shown(rounds$half_width[1], 2),
        " to ",
        shown(rounds$half_width[nrow(rounds)], 2),
        "."
      )
    },
    unname(fit$trust$unconverged)
  )
}

#' @export
unseen_errors.dynemu_box_fit <- function(fit) {
  runs <- fit$runs
  result <- lapply(
    call_rust(rust_leave_one_out, c(fit["emulator"], runs[c("before", "after")])),
    `dimnames<-`,
    dimnames(runs$after)
  )
  change <- runs$after - runs$before[, fit$states, drop = FALSE]
  c(list(kind = "leave-one-out", observed = runs$after, change = change, scale = sqrt(colMeans(change^2))), result)
}

#' @export
scenario_rules.dynemu_box_fit <- function(fit) {
  fit <- unclass(fit)
  form <- list(clock = fit_clock(fit), units = fit_units(fit), time = if (!"time" %in% fit$inputs) "time")
  list(form = form, finish = with_assessment)
}

#' @export
moment_obstacle.dynemu_box_fit <- function(fit) {
  NULL
}

#' @export
fit_advice.dynemu_box_fit <- function(fit) {
  more <- if (is.null(fit$simulator)) {
    "`suggest_runs()` says where this path needs more runs, as `refine()` does for a simulator in R."
  } else {
    "`refine()` adds runs where this path needs them."
  }
  paste(more, pilot_advice(fit))
}

#' @export
report_reliability.dynemu_box_fit <- function(fit, scenario, result) {
  lines <- .subset2(fit, "trust")$unconverged %||% poor_steps(fit, scenario) %||% finding_lines(fit, result$finding)
  if (!is.null(lines)) caution_inaccurate(lines, i = fit_advice(fit))
}

#' @export
refine_fit.dynemu_box_fit <- function(fit, start, times, runs, inputs, tolerance, batch, events) {
  check_no_events(events)
  refine_along_path(fit, start, times, runs, inputs, tolerance, batch)
}

#' @export
suggest_for.dynemu_box_fit <- function(fit, start, times, runs, inputs) {
  runs <- check_new_runs(fit, runs)
  as_table(next_runs(fit, one_scenario(fit, start, times, inputs), runs))
}

# nolint end
