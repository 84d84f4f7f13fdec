# How a fit to saved runs behaves: see `fit-kinds.R`.
# nolint start: object_name_linter, object_length_linter.

#' @export
own_parts_sound.dynemu_saved_fit <- function(fit) {
  fit <- unclass(fit)
  study <- fit$study
  c(
    validated_parts_sound(fit),
    study = is.list(study) && all(vapply(study[c("starts", "ranges", "steps")], is.matrix, TRUE)),
    pairs = is.list(study) && is_number(study$pairs),
    clock = is.list(study) && is.list(study$clock),
    failures = is.data.frame(fit$failures),
    held_out = is.list(fit$held_out) && is.matrix(fit$held_out$mean)
  )
}

#' @export
fit_lines.dynemu_saved_fit <- function(fit) {
  c(
    paste0(
      "<dynemu_fit> of ",
      counted(nrow(fit$study$starts), if (fit$source == "run") "run" else "saved run"),
      if (!is.null(fit[["dt"]])) paste0("; step ", step_label(fit$study$clock)),
      if (is.null(fit[["dt"]]) && has_steps(fit)) "; uneven steps",
      if (has_steps(fit)) paste0(", ", fit$kernel, " kernel on ", counted(count_pairs(fit), "step"))
    ),
    study_lines(fit),
    strategy_lines(fit),
    if (has_steps(fit)) found_lines(fit, memory_found(fit)),
    if (nrow(fit$failures)) paste(counted(nrow(fit$failures), "run"), "failed or cut short (see $failures)"),
    strwrap(validation_line(fit, counted(max(fit$held_out$run), "run"))),
    scatter_line(fit),
    if (!is_accurate(fit)) paste0("! That misses the tolerance of ", percent(fit$tolerance), ".")
  )
}

# What stands in for hidden states.
memory_found <- function(fit) {
  emulator <- fit$emulator
  drivers <- driver_table(emulator)
  of_inputs <- function(what, rows) {
    if (any(rows)) paste(what, listed(fit$inputs[unique(drivers$source[rows])], most = 6))
  }
  carried <- length(emulator$processes)
  lagged <- unique(c(emulator$variable[emulator$delay > 0], emulator$outputs$variable[emulator$outputs$delay > 0]))
  lagged <- c(if (any(lagged <= carried)) "the states", fit$inputs[lagged[lagged > carried] - carried])
  c(
    of_inputs("the running sum of", drivers$kind %in% "filter" & is.infinite(drivers$constant)),
    of_inputs("filters of", drivers$kind %in% "filter" & is.finite(drivers$constant)),
    if (length(lagged)) paste("lags of", listed(lagged, most = 6)),
    of_inputs("the next row's", drivers$kind %in% "next"),
    if ("value" %in% drivers$kind) "a dependence on time"
  )
}

#' @export
unseen_errors.dynemu_saved_fit <- function(fit) {
  c(held_out_errors(fit, fit$held_out), kind = "unseen")
}

#' @export
count_pairs.dynemu_saved_fit <- function(fit) {
  fit$study$pairs
}

#' @export
scenario_rules.dynemu_saved_fit <- function(fit) {
  study <- fit$study
  list(
    form = list(clock = study$clock, units = study$units, time = study$time, id = study$id),
    start = saved_start,
    starts = saved_starts,
    times = saved_times,
    inputs = saved_inputs,
    timetable = saved_timetable,
    complete = complete_saved_starts,
    check = check_saved_scenario,
    failures = function(fit) if (nrow(fit$failures)) "ranges in which some runs were cut short"
  )
}

#' @export
moment_obstacle.dynemu_saved_fit <- function(fit) {
  "only the band of \"path\" has been checked against whole runs"
}

#' @export
fit_advice.dynemu_saved_fit <- function(fit) {
  "Run the simulator for cases like this one, and fit again with those runs too."
}

#' @export
accuracy_advice.dynemu_saved_fit <- function(fit, missed, strategy) {
  paste(
    if (strategy == "direct") {
      "Add the runs that `suggest_runs(fit)` proposes."
    } else {
      "Save more of the simulator's states, add the runs that `suggest_runs(fit)` proposes, or raise `n`."
    },
    "If this error will do, set `tolerance` above it."
  )
}

#' @export
refine_fit.dynemu_saved_fit <- function(fit, ...) {
  fail_method(
    "`refine()` cannot run a simulator that is known only by its saved runs.",
    i = "Make the runs that `suggest_runs(fit)` proposes, and fit again with them too."
  )
}

#' @export
suggest_for.dynemu_saved_fit <- function(fit, start, times, runs, inputs) {
  if (!missing(start) || !missing(times) || !is.null(inputs)) {
    fail(c(
      "For this fit, `suggest_runs()` proposes whole runs, and takes no `start`, `times` or `inputs`.",
      i = "Call it as `suggest_runs(fit, runs = 10)`."
    ))
  }
  suggest_whole_runs(fit, check_count(runs %||% 10, "runs"))
}

# nolint end
