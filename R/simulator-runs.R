# The runs of a fit to a box: one step each, of the simulator's own `dt`.

# Runs one step from each row of `design`, and returns those runs after the `earlier` ones.
run_simulator <- function(simulator, design, earlier = NULL) {
  # A step model may be stochastic, and then its repeats show its noise.
  if (simulator$kind != "step") {
    design <- design[!duplicated(design), , drop = FALSE]
  }
  check_limit(nrow(design), "runs", "run")
  ledger <- box_ledger(simulator, colnames(design), earlier)
  run_batch(ledger, "steps", lapply(rows_of(design), box_task), "Running the simulator")
  finished_pairs(ledger)
}

box_ledger <- function(simulator, variables, earlier) {
  states <- simulator$states
  new_ledger(list(simulator = simulator, states = states, inputs = setdiff(variables, states)), earlier = earlier)
}

box_task <- function(point) {
  list(history = t(point), knots = 0:1)
}

run_step <- function(simulator, point) {
  state <- point[seq_along(simulator$states)]
  inputs <- point[-seq_along(state)]
  after <- if (simulator$kind == "step") {
    take_step(simulator, state, inputs)
  } else if (!is.null(simulator$desolve)) {
    call_desolve(simulator$desolve, state, c(0, simulator$dt), inputs)[2, seq_along(state)]
  } else {
    parms <- with_inputs(simulator$parms, inputs)
    times <- (simulator$origin %||% 0) + c(0, simulator$dt)
    solve_ode(simulator$fun, state, times, parms, simulator$scale, simulator$rtol, simulator$atol)[2, ]
  }
  if (!all(is.finite(after))) {
    stop(not_finite, call. = FALSE)
  }
  rbind(state, after, deparse.level = 0)
}
