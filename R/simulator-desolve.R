# A working `ode()` call as a simulator. deSolve runs it, so that it means here what it means to its user.

desolve_simulator <- function(model, states, parms, ode_args, varies_parms, named = TRUE) {
  if (!is.null(ode_args) && !is.list(ode_args)) {
    fail_argument("ode_args", "NULL or a named list", ode_args)
  }
  given <- if (length(ode_args)) check_names(names(ode_args), "ode_args")
  taken <- intersect(given, c("y", "times", "func", "parms", "events"))
  if (length(taken)) {
    fail(c(
      paste0("`ode_args` cannot have ", ticked(taken), "."),
      i = "Give `start`, `times`, `parms` and `events` to `dynemu()` itself."
    ))
  }
  if (is.function(model)) {
    check_ode_function(model, "model")
  } else if (is.character(model) && is.null(ode_args[["dllname"]])) {
    fail(c(
      "`model` is a string, so it must name a compiled function, and `ode_args` must have its `dllname`.",
      i = "For a file of data, read it first, as with `read.csv()`."
    ))
  }
  check_parms(parms, varies_parms)
  simulator <- list(
    kind = "desolve",
    fun = model,
    states = states,
    named = named,
    parms = own_copy(parms),
    ode_args = own_copy(ode_args),
    own_arguments = if (is.function(model)) names(formals(model))
  )
  simulator["ode_args"] <- list(spelt_out(simulator))
  check_emulable(model, simulator$ode_args[setdiff(names(simulator$ode_args), names(further_arguments(simulator)))])
  simulator
}

# Without an event, a root ends the solve.
check_no_root <- function(simulator, events = NULL) {
  root <- simulator$ode_args[["rootfunc"]] %||% simulator$ode_args[["nroot"]]
  if (!is.null(root) && !isTRUE(events[["root"]])) {
    fail_model(
      "A root (`rootfun`) without an event ends each solve at a time of its own, which cannot be emulated.",
      i = "Leave it out, or give `start`, `times` and `events = list(func = , root = TRUE)`."
    )
  }
}

check_emulable <- function(model, ode_args) {
  reads_past <- is.function(model) && any(c("lagvalue", "lagderiv") %in% all.names(body(model)))
  if (!is.null(ode_args[["lags"]]) || reads_past) {
    refuse_delay()
  }
}

refuse_delay <- function() {
  fail(
    c(
      "The model has a delay (`lagvalue()` or `lagderiv()`), and cannot be emulated from single steps.",
      i = "Replace the delay by a chain of stages, or solve it with `dede()` and fit to `saved_runs()`."
    ),
    c("dynemu_error_shape", "dynemu_error_model")
  )
}

# Such a method's results depend on the times that it is asked for. A function that takes no tolerance may be one.
has_fixed_steps <- function(simulator) {
  method <- simulator$ode_args[["method"]]
  if (is.character(method)) {
    return(method %in% c("euler", "rk4", "iteration"))
  }
  if (is.function(method)) {
    return(!"rtol" %in% names(formals(method)))
  }
  simulator$kind == "step" || (is.list(method) && !isTRUE(method$varstep))
}

# The same call with the solver held to `rtol`, and to `atol` for each state, unless the user asked for less.
# `hmax` is the longest step, which is infinite for a model that does not depend on time.
tightened <- function(simulator, rtol, atol, hmax) {
  if (has_fixed_steps(simulator)) {
    return(simulator)
  }
  given <- simulator$ode_args
  tight <- list(
    rtol = pmin(given[["rtol"]] %||% 1, rtol),
    atol = pmin(given[["atol"]] %||% Inf, atol),
    hmax = given[["hmax"]] %||% hmax,
    maxsteps = max(given[["maxsteps"]], 1e5)
  )
  taken <- intersect(names(tight), solver_arguments(simulator))
  simulator$ode_args[taken] <- tight[taken]
  simulator
}

# A row for each of `times`, with the states and then the outputs. A failure is an error that gives its cause.
call_desolve <- function(simulator, state, times, inputs) {
  arguments <- list(
    y = if (simulator$named) stats::setNames(state, simulator$states) else unname(state),
    times = times,
    parms = with_inputs(simulator$parms, inputs)
  )
  call <- with_solver_call(simulator)$call
  arguments <- c(arguments, call$arguments)
  events <- events_within(simulator[["events"]], times)
  if (!is.null(events)) {
    events$func <- with_further(events[["func"]], call$further)
    arguments$events <- events
  }
  if (isTRUE(simulator$stops_at_end)) {
    arguments$tcrit <- times[length(times)]
  }
  warnings <- list()
  # The solvers print pages about a failure that their warning sums up.
  sink(nullfile())
  on.exit(sink())
  solution <- withCallingHandlers(
    do.call(call$entry, arguments, quote = TRUE),
    warning = function(condition) {
      warnings[[min(length(warnings) + 1, 20)]] <<- condition
      tryInvokeRestart("muffleWarning")
    },
    error = function(condition) if (grepl("lagvalue|lagderiv", conditionMessage(condition))) refuse_delay()
  )
  values <- matrix(solution, nrow(solution), dimnames = list(NULL, colnames(solution)))
  check_solution(values, times, simulator$states, warnings)
  lapply(unique(warnings), warning)
  values[, -1, drop = FALSE]
}

# deSolve would add a row for an event that only rounding keeps off `times`.
events_within <- function(events, times) {
  if (!is.null(events[["time"]])) {
    at <- snap(events$time, times)
    events$time <- at[at %in% times]
  }
  if (!is.null(events[["data"]]) && !isTRUE(events[["root"]])) {
    events$data$time <- snap(events$data$time, times)
  }
  if (isTRUE(events[["root"]]) || length(events[["time"]]) || !is.null(events[["data"]])) events
}

check_solution <- function(values, times, states, warnings) {
  sane <- abs(values[, 1 + seq_along(states), drop = FALSE]) < 1e100
  last <- nrow(values)
  if (
    last == length(times) &&
      isTRUE(all(sane)) &&
      abs(values[last, 1] - times[last]) <= 1e-9 * (times[last] - times[1]) + 1e-14 * abs(times[last])
  ) {
    return(invisible())
  }
  row <- c(which(rowSums(sane, na.rm = TRUE) < length(states)), last)[1]
  bad <- which(!sane[row, ] %in% TRUE)[1]
  said <- setdiff(vapply(warnings, conditionMessage, ""), "Returning early. Results are accurate, as far as they go")
  stop(
    if (is.na(bad)) "The solver stopped" else paste(ticked(states[bad]), "blows up or is not a number"),
    " at time ",
    shown(values[row, 1], 5),
    if (length(said)) paste0(" (", trimws(said[1]), ")"),
    if (is.na(bad)) ", as when a solution blows up",
    ".",
    call. = FALSE
  )
}

# A function of a time that gives the derivatives and outputs at one state, or NULL if the model fails there.
desolve_probe <- function(simulator, state, inputs) {
  parms <- with_inputs(simulator$parms, inputs)
  state <- if (simulator$named) stats::setNames(state, simulator$states) else unname(state)
  given <- simulator$ode_args
  if (!is.function(simulator$fun)) {
    own <- given[intersect(names(given), names(formals(deSolve::DLLfunc)))]
    return(function(t) {
      do.call(deSolve::DLLfunc, c(list(func = simulator$fun, times = t, y = state, parms = parms), own))
    })
  }
  model <- with_further(simulator$fun, further_arguments(simulator))
  function(t) model(t, state, parms)
}
