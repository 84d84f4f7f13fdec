# How a fit to recorded series behaves: see `fit-kinds.R`.
# nolint start: object_name_linter, object_length_linter.

#' @export
own_parts_sound.dynemu_record_fit <- function(fit) {
  record <- fit$record
  c(
    record = is.list(record) &&
      all(vapply(list(fit$lags, record$clock, record$held_out), is.list, TRUE)) &&
      all(lengths(record[c("kind", "plain", "rows", "series", "pairs", "dropped")]) == 1) &&
      is_delays(c(fit$lags$states, fit$lags$inputs, record$memory)) &&
      all(lengths(record$clock[c("class", "unit", "step", "tolerance")]) == 1),
    dt = is_number(fit$dt) && fit$dt > 0
  )
}

#' @export
fit_lines.dynemu_record_fit <- function(fit) {
  record <- fit$record
  c(
    range_lines(fit, model_label(fit)),
    paste0("Record: ", counted(record$rows, "row"), " in ", counted(record$series, "series", "series")),
    paste0(
      "Lags:   ",
      if (isFALSE(record$feeds_back)) "none of the states" else toString(fit$lags$states),
      if (length(fit$inputs)) paste("; of the inputs,", toString(fit$lags$inputs))
    ),
    if (!is.null(record$memory)) paste("Memory: the inputs' past fades over", counted(record$memory, "step")),
    if (any(fit$scales == "log")) paste("Log scale:", toString(names(fit$scales)[fit$scales == "log"])),
    if (isTRUE(record$unstable)) unstable_line,
    if (record$dropped > 0) dropped_line(record)
  )
}

#' @export
unseen_errors.dynemu_record_fit <- function(fit) {
  c(held_out_errors(fit, fit$record$held_out), kind = "held-out", unstable = isTRUE(fit$record$unstable))
}

#' @export
count_pairs.dynemu_record_fit <- function(fit) {
  if (fit$record$kind == "exact") nrow(fit$emulator$points) else fit$record$pairs
}

#' @export
scenario_rules.dynemu_record_fit <- function(fit) {
  record <- fit$record
  # A record's inputs are readings, and a reading that is missing is not known to equal the last.
  clock <- c(record$clock, every_row = TRUE)
  list(
    form = list(clock = clock, units = record$units, time = record$time, id = record$id),
    start = function(fit, draft) {
      history <- recorded_history(draft$starts, fit, draft$times, "start")
      list(history = history, depth = nrow(history), ids = start_id(draft$starts, fit))
    },
    starts = function(fit, draft) {
      begun <- recorded_starts(draft$starts, fit, named_inputs(draft$inputs))
      check_starts_meet_inputs(begun, fit, draft$times, draft$inputs)
      begun
    },
    finish = with_unmeasured_start
  )
}

#' @export
moment_obstacle.dynemu_record_fit <- function(fit) {
  if (!fit$record$plain) "it needs a record of the full state, without noise or lags"
}

#' @export
fit_advice.dynemu_record_fit <- function(fit) {
  "`refine()` cannot add to a record: fit to series that reach further, or predict less far."
}

#' @export
report_reliability.dynemu_record_fit <- function(fit, scenario, result) {
  warn_if_unstable(fit)
}

#' @export
refine_fit.dynemu_record_fit <- function(fit, ...) {
  fail_method("New runs do not apply to a fit to recorded series.", i = "Fit again with more series.")
}

#' @export
suggest_for.dynemu_record_fit <- function(fit, ...) {
  refine_fit(fit)
}

# nolint end
