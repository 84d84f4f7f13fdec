# From the arguments of `dynemu(model, start =, times =)` to a study that is ready for its pilots.

fit_ode_call <- function(model, study, named, parms, events, ode_args, outputs, scales) {
  varies_parms <- length(study$inputs) + length(study$fixed) > 0
  simulator <- desolve_simulator(model, study$states, parms, ode_args, varies_parms, named)
  study$usual <- usual_scenario(study, parms)
  # A model may read `parms` by position, so the inputs join it in their own order, whether they vary or not.
  simulator$parms <- with_inputs(simulator$parms, c(study$usual, study$fixed)[study$order])
  events <- tidy_events(events)
  warn_of_early_events(events, study$times)
  check_no_root(simulator, events)
  study$simulator <- with_settled_forcings(simulator, study$times, !is.null(events))
  fit <- function(study) fit_from_pilots(with_scales(set_up_ode(study, outputs, events), scales))
  # Only whole solves can take other events than jumps, and deSolve then carries them out itself.
  fit_whole <- function(condition) {
    study$strategy <- if (study$strategy == "stepwise") stop(condition) else "direct"
    study$simulator$events <- events
    fit(with_events(study, NULL))
  }
  with_distinct_warnings(within_memory(tryCatch(fit(with_events(study, events)), dynemu_error_event = fit_whole)))
}

with_events <- function(study, events, times = study$times) {
  study$events <- read_events(events, study, times)
  study$event_function <- if (!is.null(events[["func"]])) events
  study
}

fit_step_call <- function(model, study, dt, events, scales) {
  study$dt <- check_positive(dt, "dt")
  steps <- whole_steps(study$times, list(dt = study$dt, limits = study$ranges))
  check_solve_size(steps[length(steps)] + 1, length(study$states))
  study$grid <- replace(study$times[1] + study$dt * 0:steps[length(steps)], steps + 1, study$times)
  study$usual <- usual_scenario(study, NULL)
  simulator <- list(kind = "step", fun = model$fun, states = study$states, fixed = study$fixed, order = study$order)
  study <- with_events(replace(study, "simulator", list(simulator)), tidy_events(events))
  check_on_grid(c(study$events[, "time"], study$event_function$time), study$grid, "Events")
  simulator$checkpoint <- model$checkpoint
  study$simulator <- with_step_store(simulator, study$dt, c(study$inputs, names(study$fixed)))$simulator
  study$precision <- 1e-12
  call <- study[c("ranges", "fixed", "times", "events")]
  fit <- function() within_memory(fit_from_pilots(with_scales(study, scales)))
  with_distinct_warnings(replaying(study$simulator$store, call, fit()))
}

with_scales <- function(study, scales) {
  study$logs <- read_scales(scales, c(study$states, study$inputs, study$outputs))
  check_logs_positive(study$logs, row_of(study$ranges, "lower"))
  study
}

# `given` says which arguments of the route with a box were given.
check_no_box <- function(given) {
  if (any(given)) {
    fail(c(
      paste0(
        ticked(names(given)[given]),
        " cannot be used with `start` and `times`, which take the place of a box and a step."
      ),
      i = "Name each argument after `model`, as in `dynemu(model, start = y, times = times, parms = parms)`."
    ))
  }
}
