# What differs between the kinds of fit. Each kind is a subclass, whose methods are in `<kind>-kind.R`.

# For each `source` of a fit: its subclass, and its name in print.
fit_sources <- list(
  ode = c(class = "dynemu_box_fit", label = "an ODE model"),
  step = c(class = "dynemu_box_fit", label = "a step model"),
  pairs = c(class = "dynemu_box_fit", label = "a simulator run elsewhere"),
  cran = c(class = "dynemu_box_fit", label = "a fit in the form of CRAN's dynemu"),
  ode_pilots = c(class = "dynemu_pilot_fit", label = "an ODE model"),
  step_pilots = c(class = "dynemu_pilot_fit", label = "a step model"),
  saved = c(class = "dynemu_saved_fit", label = "saved runs"),
  run = list(class = c("dynemu_run_fit", "dynemu_saved_fit"), label = "a run model"),
  series = c(class = "dynemu_record_fit", label = "recorded series")
)

# A named logical vector: whether each part that only this kind has is there and of the right type.
own_parts_sound <- function(fit) UseMethod("own_parts_sound")

# What `print()` says after the fit's name.
fit_lines <- function(fit) UseMethod("fit_lines")

# The errors that `check_fit()` sums up.
unseen_errors <- function(fit) UseMethod("unseen_errors")

# The steps that the likelihood rests on.
count_pairs <- function(fit) UseMethod("count_pairs")

# How the arguments of a prediction are read: see `scenario-build.R`.
scenario_rules <- function(fit) UseMethod("scenario_rules")

# Why moment matching does not apply, or NULL if it does.
moment_obstacle <- function(fit) UseMethod("moment_obstacle")

# What to do about a path that strays.
fit_advice <- function(fit) UseMethod("fit_advice")

# What to do about a fit whose `strategy` has `missed` the tolerance in these columns.
accuracy_advice <- function(fit, missed, strategy) UseMethod("accuracy_advice")

# Warns of what is known against a prediction, beyond the path's own alerts. `result` is Rust's.
report_reliability <- function(fit, scenario, result) UseMethod("report_reliability")

# `refine()` and `suggest_runs()`.
refine_fit <- function(fit, start, times, runs, inputs, tolerance, batch, events) UseMethod("refine_fit")
suggest_for <- function(fit, start, times, runs, inputs) UseMethod("suggest_for")

# What holds unless a kind says otherwise.
# nolint start: object_name_linter.

#' @export
count_pairs.dynemu_fit <- function(fit) {
  nrow(fit$emulator$points)
}

#' @export
report_reliability.dynemu_fit <- function(fit, scenario, result) {
  if (!is_accurate(fit, scenario$strategy)) {
    warn_if_inaccurate(fit, "This prediction comes from a fit that", scenario$strategy, scenario$rerouted)
  } else {
    warn_of_wide_band(fit, scenario, result[["spread"]])
  }
}

# nolint end

# The parts of a fit, without its class, that has been validated on whole runs against a tolerance.
validated_parts_sound <- function(fit) {
  c(
    times = is.double(fit$times) && length(fit$times) > 1,
    validation = is.list(fit$validation) && is.double(.subset2(fit$validation, "error")),
    strategies = all(vapply(fit$strategies, function(table) is.list(table) && is.double(table$error), TRUE)),
    tolerance = is_number(fit$tolerance),
    sizes = is.double(fit$sizes) && length(fit$sizes) == length(fit$states) + length(fit$outputs)
  )
}
