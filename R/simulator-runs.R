# Runs one step from each row of `design`, and returns those runs after the `earlier` ones.
run_simulator <- function(simulator, design, earlier = NULL) {
  design <- design[!duplicated(design), , drop = FALSE]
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
  run_tasks("run_once", simulator, lapply(seq_len(count), row_of, matrix = design), keep, "Running the simulator")
  finished()
}

run_once <- function(simulator, point) {
  states <- seq_along(simulator$states)
  if (simulator$kind == "step") {
    return(call_step_model(simulator$fun, point[states], point[-states]))
  }
  parms <- with_inputs(simulator$parms, point[-states])
  times <- (simulator$origin %||% 0) + c(0, simulator$dt)
  solve_ode(simulator$fun, point[states], times, parms, simulator$scale, simulator$rtol, simulator$atol)[2, ]
}
