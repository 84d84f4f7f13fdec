# The `forcings` of a compiled model.
#
# At the very time when a stepwise forcing changes, deSolve gives it the value that it had at the last time looked up.
# A Runge-Kutta method's outputs thus have the old value, and those of a solver that steps past their time the new one.
# A solve that starts there may differ from both, and so may `DLLfunc()`. Moving each change by the last digit of its
# time makes all of them agree with the user's call.

# `times` are those of that call, which may have had events.
with_settled_forcings <- function(simulator, times, has_events) {
  given <- simulator$ode_args
  solver <- solver_of(simulator)
  stepwise <- !is.null(given[["forcings"]]) && identical(pmatch(given[["fcontrol"]][["method"]], "constant"), 1L)
  if (!stepwise || !is_desolves(solver)) {
    return(simulator)
  }
  steps_past <- !has_fixed_steps(simulator) && !identical(solver, deSolve::rk)
  end <- times[length(times)]
  passes_end <- !has_events && !identical(solver, deSolve::radau) && !isTRUE(given[["tcrit"]] <= end)
  settle <- function(forcing) {
    forcing <- as.matrix(forcing)
    at <- forcing[, 1]
    moved <- at + pmax(abs(at) * .Machine$double.eps, .Machine$double.xmin) * if (steps_past) -1 else 1
    # A time that only rounding puts on one side of a change stays there.
    clear <- findInterval(at, times, left.open = steps_past) == findInterval(moved, times, left.open = steps_past)
    rows <- which(clear & at > times[1] & (at < end | at == end & passes_end & at < max(at, na.rm = TRUE)))
    forcing[rows, 1] <- moved[rows]
    forcing
  }
  forcings <- given[["forcings"]]
  simulator$ode_args$forcings <- if (is_table(forcings)) settle(forcings) else lapply(forcings, settle)
  simulator
}
