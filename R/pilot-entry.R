# From the arguments of `dynemu(model, start =, times =)` to a study that is ready for its pilots.

fit_ode_call <- function(model, study, named, parms, events, ode_args, outputs, scales) {
  varies_parms <- length(study$inputs) + length(study$fixed) > 0
  simulator <- desolve_simulator(model, study$states, parms, ode_args, varies_parms, named)
  simulator$parms <- with_inputs(parms, study$fixed)
  study$usual <- usual_scenario(study, parms)
  probes <- event_probes(study, simulator$parms)
  table <- tryCatch(read_events(events, study$states, probes), dynemu_error_event = identity)
  if (inherits(table, "error")) {
    # Only whole solves can take such events, which deSolve then carries out itself.
    study$strategy <- if (study$strategy == "stepwise") stop(table) else "direct"
    simulator$events <- events
    table <- no_events
  }
  check_no_root(ode_args, simulator$events)
  study$events <- table
  with_distinct_warnings(fit_from_pilots(with_scales(set_up_ode(study, simulator, outputs), scales)))
}

fit_step_call <- function(model, study, dt, events, scales) {
  study$dt <- check_positive(dt, "dt")
  steps <- whole_steps(study$times, list(dt = study$dt, limits = study$ranges))
  study$grid <- replace(study$times[1] + study$dt * 0:steps[length(steps)], steps + 1, study$times)
  study$usual <- usual_scenario(study, NULL)
  study$events <- read_events(events, study$states, event_probes(study, NULL))
  check_on_grid(study$events[, "time"], study$grid, "Events")
  simulator <- list(kind = "step", fun = model$fun, states = study$states, fixed = study$fixed)
  simulator$checkpoint <- model$checkpoint
  study$simulator <- with_step_store(simulator, study$dt, c(study$inputs, names(study$fixed)))$simulator
  study$precision <- 1e-12
  call <- study[c("ranges", "fixed", "times", "events")]
  with_distinct_warnings(replaying(study$simulator$store, call, fit_from_pilots(with_scales(study, scales))))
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
