# A scenario is what is to be predicted, in the form that Rust reads: starts, steps, inputs and events.

# `history` has the starts' rows one start after another, with a column for each state and input.
# `steps` has the step at which each of `times` is reached, and `inputs` comes from `input_schedule()`.
# A `shape` of three dimensions is asked for with `as_ensemble()`.
new_scenario <- function(emulator, limits, columns, history, times, steps, inputs, paths = 1) {
  check_limit(
    length(steps) * length(columns) * paths,
    "result",
    "number",
    "Ask for fewer times, or fewer runs at once."
  )
  scenario <- list(
    emulator = emulator,
    limits = limits,
    history = history,
    times = times,
    steps = steps,
    inputs = inputs,
    paths = paths,
    first_path = 0,
    shape = list(dim = c(length(steps), length(columns)), dimnames = list(NULL, columns))
  )
  class(scenario) <- "dynemu_scenario"
  scenario
}

# A scenario with further parts, such as those of one call to Rust, is still a scenario.
#' @export
c.dynemu_scenario <- function(...) {
  `class<-`(NextMethod(), "dynemu_scenario")
}

# The scenario of a fit with one step length. `own_inputs` are taken from `history` instead of from `inputs`.
# An input that is a function of time is read at `input_phase` of the way through each step.
# `ids` tell which rows of a table of inputs belong to each start.
even_scenario <- function(fit, history, times, inputs, own_inputs = NULL, paths = 1, input_phase = 0.5, ids = NULL) {
  fit <- unclass(fit)
  times <- tidy_times(times)
  steps <- whole_steps(times, fit)
  schedule <- input_schedule(inputs, fit, times, steps, history, own_inputs, input_phase, ids)
  new_scenario(fit$emulator, fit$limits, c(fit$states, fit$outputs), history, times, steps, schedule, paths)
}

as_ensemble <- function(scenario, paths = scenario$paths) {
  scenario$shape <- list(
    dim = c(scenario$shape$dim[1:2], as.integer(paths)),
    dimnames = c(scenario$shape$dimnames[1:2], list(NULL))
  )
  scenario
}

check_no_events <- function(events) {
  if (!is.null(events)) {
    fail(
      c("`events` does not apply to this fit.", i = "Events need a fit from `dynemu(model, start = , times = )`."),
      "dynemu_error_method"
    )
  }
}
