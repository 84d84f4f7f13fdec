# How a fit from pilot solves behaves: see `fit-kinds.R`.
# nolint start: object_name_linter, object_length_linter.

#' @export
own_parts_sound.dynemu_pilot_fit <- function(fit) {
  fit <- unclass(fit)
  c(
    validated_parts_sound(fit),
    seconds = is.double(fit$seconds) && identical(names(fit$seconds), c("fit", "solve")),
    timetable = is.list(fit$timetable) && length(fit$timetable$steps) == length(fit$times),
    study = is.list(fit$study) && identical(names(fit$study$usual), c(fit$states, fit$inputs)),
    work = is.list(fit$work) && is.list(fit$work$failed)
  )
}

#' @export
fit_lines.dynemu_pilot_fit <- function(fit) {
  study <- fit$study
  ledger <- fit$work
  steps <- if (has_steps(fit)) paste(" in", counted(length(study$grid) - 1, "step"))
  judged <- if (is.null(fit[["held_out"]])) length(ledger$unseen) else max(fit$held_out$run)
  found <- c(
    if (!is.null(study$signals)) "a dependence on time",
    if (nrow(study$events)) counted(nrow(study$events), "event"),
    if (!is.null(study$simulator[["events"]])) "events that depend on the state"
  )
  c(
    paste0(fit_title(fit), ", from time ", paste(shown(range(fit$times)), collapse = " to "), steps),
    study_lines(fit),
    strategy_lines(fit),
    found_lines(fit, found),
    paste0(
      "Spent:   ",
      counted(length(ledger$pilots) + length(ledger$unseen), "solve"),
      if (has_steps(fit)) paste(" and", counted(length(ledger$steps), "single step")),
      if (length(ledger$failed)) paste0(", and ", length(ledger$failed), " that failed (see $failures)")
    ),
    strwrap(validation_line(fit, counted(judged, "solve"))),
    if (!is_accurate(fit)) paste0("! That misses the tolerance of ", percent(fit$tolerance), ".")
  )
}

#' @export
unseen_errors.dynemu_pilot_fit <- function(fit) {
  if (is.null(fit[["held_out"]])) {
    return(errors_on_solves(fit, fit$work$unseen))
  }
  c(held_out_errors(fit, fit$held_out), kind = "unseen")
}

#' @export
scenario_rules.dynemu_pilot_fit <- function(fit) {
  list(
    form = list(time = "time", id = if (!"id" %in% c(fit$states, fit$inputs)) "id"),
    start = pilot_start,
    starts = pilot_starts,
    times = pilot_times,
    inputs = pilot_inputs,
    timetable = pilot_timetable,
    check = check_pilot_scenario,
    failures = function(fit) if (length(whole_failures(fit$work))) "ranges in which some solves failed",
    finish = check_events_on_paths,
    events = TRUE
  )
}

#' @export
moment_obstacle.dynemu_pilot_fit <- function(fit) {
  "it is from `start` and `times`, and only the band of \"path\" has been checked against whole solves"
}

#' @export
fit_advice.dynemu_pilot_fit <- function(fit) {
  "`refine(fit, start, times, inputs = )` solves this path and learns from it. Or fit again with ranges that cover it."
}

#' @export
accuracy_advice.dynemu_pilot_fit <- function(fit, missed, strategy) {
  if (strategy != "stepwise") {
    return(paste(
      "Try `refine(fit)`, narrower ranges or shorter `times`.",
      "Chaos, and spikes or jumps that move in time, may be beyond any emulator."
    ))
  }
  if (all(missed %in% fit$outputs)) {
    return("Compute such an output from the predicted states, and leave it out of `outputs`.")
  }
  paste(
    "Try `refine(fit, runs = 300)`, narrower ranges or shorter `times`.",
    "Chaos, sharp spikes and travelling fronts may be beyond any emulator of single steps."
  )
}

#' @export
refine_fit.dynemu_pilot_fit <- function(fit, start, times, runs, inputs, tolerance, batch, events) {
  whole <- missing(start) && missing(times) && is.null(inputs) && is.null(events)
  scenario <- if (!whole) one_scenario(fit, start, times, inputs, events)
  call <- list(fit$validation$error, scenario$history)
  replaying(fit$study$simulator$store, call, refine_from_pilots(fit, scenario, runs, tolerance, batch))
}

#' @export
suggest_for.dynemu_pilot_fit <- function(fit, ...) {
  fail_method(
    "`suggest_runs()` is for simulators that run outside R.",
    i = "This fit can run its own model: use `refine()`."
  )
}

# nolint end
