# Runs one step from each row of `design`, and returns those runs after the `earlier` ones.
run_simulator <- function(simulator, design, earlier = NULL) {
  # A step model may be stochastic, and then its repeats show its noise.
  if (simulator$kind != "step") {
    design <- design[!duplicated(design), , drop = FALSE]
  }
  check_limit(nrow(design), "runs", "run")
  count <- nrow(design)
  done <- logical(count)
  causes <- rep(NA_character_, count)
  after <- matrix(NA_real_, count, length(simulator$states), dimnames = list(NULL, simulator$states))
  finished <- function() {
    latest <- new_pairs(design[done, , drop = FALSE], after[done, , drop = FALSE], causes[done])
    if (is.null(earlier)) latest else c(earlier, latest)
  }
  keep <- function(run, value, cause) {
    after[run, ] <<- value %||% NA_real_
    causes[run] <<- cause
    done[run] <<- TRUE
  }
  the$recover <- finished
  run_tasks("run_once", simulator, rows_of(design), keep, "Running the simulator")
  finished()
}

rows_of <- function(design) {
  lapply(seq_len(nrow(design)), row_of, matrix = design)
}

run_once <- function(simulator, point) {
  states <- seq_along(simulator$states)
  if (simulator$kind == "step") {
    return(call_step_model(simulator$fun, point[states], point[-states]))
  }
  if (!is.null(simulator$desolve)) {
    return(call_desolve(simulator$desolve, point[states], c(0, simulator$dt), point[-states])[2, states])
  }
  parms <- with_inputs(simulator$parms, point[-states])
  times <- (simulator$origin %||% 0) + c(0, simulator$dt)
  solve_ode(simulator$fun, point[states], times, parms, simulator$scale, simulator$rtol, simulator$atol)[2, ]
}
