# Whole solves of any simulator that R can call: see `new_solve()`. A single step is a solve of two knots.

# Returns a row for each knot, with the states and the simulator's `outputs`. The simulator starts afresh
# wherever a state, an input or one of its signals jumps. `on_step()` is given each step of a step model as it ends.
solve_knots <- function(simulator, solve, on_step = identity) {
  # Every solve of an ODE takes the same room, so a lack of it is no failure of the model. A step model's may be.
  (if (simulator$kind == "step") identity else within_memory)(join_stretches(simulator, solve, on_step))
}

join_stretches <- function(simulator, solve, on_step) {
  knots <- solve$knots
  states <- seq_along(simulator$states)
  point <- row_of(solve$history, 1)
  state <- point[states]
  if (length(knots) == 2 && knots[2] > knots[1]) {
    return(solve_stretch(simulator, state, knots, inputs_at_step(solve, point[-states], 0)))
  }
  changes <- unlist(lapply(solve$inputs, function(input) if (is.list(input)) input$from))
  jumps <- solve$jumps[, "time"] + 1
  restarts <- c(jumps, jumps + 1, changes + 1, match(simulator$restarts, knots, 1))
  ends <- sort(unique(c(1, restarts[restarts < length(knots)], length(knots))))
  values <- NULL
  for (part in seq_len(length(ends) - 1)) {
    rows <- ends[part]:ends[part + 1]
    inputs <- inputs_at_step(solve, point[-states], rows[1] - 1)
    if (rows[1] %in% jumps) {
      # Only an event at the very start has no stretch before it to give its row.
      solved <- if (part == 1) solve_stretch(simulator, state, sort(unique(knots))[1:2], inputs)[1, , drop = FALSE]
      state <- apply_jumps(state, solve$jumps[jumps == rows[1], , drop = FALSE])
      rows <- rows[seq_len(NROW(solved))]
    } else {
      # Detours make the knots go back and forth.
      times <- if (length(rows) > 2) sort(unique(knots[rows])) else knots[rows]
      solved <- solve_stretch(simulator, state, times, inputs, on_step)[match(knots[rows], times), , drop = FALSE]
      state[] <- solved[length(rows), states]
    }
    values <- values %||% matrix(NA_real_, length(knots), ncol(solved), dimnames = list(NULL, colnames(solved)))
    values[rows, ] <- solved %||% numeric()
  }
  values
}

inputs_at_step <- function(solve, inputs, step) {
  for (j in which(lengths(solve$inputs) > 0)) {
    input <- solve$inputs[[j]]
    inputs[[j]] <- if (is.list(input)) input$values[findInterval(step, input$from)] else input
  }
  inputs
}

apply_jumps <- function(state, jumps) {
  for (row in seq_len(nrow(jumps))) {
    state[jumps[row, "state"]] <- jumps[row, "factor"] * state[jumps[row, "state"]] + jumps[row, "addend"]
  }
  state
}

solve_stretch <- function(simulator, state, times, inputs, on_step = identity) {
  if (simulator$kind == "desolve") {
    values <- call_desolve(simulator, state, times, inputs)
    colnames(values) <- c(simulator$states, output_names(colnames(values)[-seq_along(state)], simulator$states))
    return(if (is.null(simulator$outputs)) values else values[, c(simulator$states, simulator$outputs), drop = FALSE])
  }
  values <- matrix(state, length(times), length(state), byrow = TRUE, dimnames = list(NULL, simulator$states))
  given <- step_inputs(simulator, inputs)
  for (row in seq_along(times)[-1]) {
    values[row, ] <- take_step(simulator, row_of(values, row - 1), given, row - 1)
    if (!isTRUE(all(abs(values[row, ]) < 1e100))) {
      stop("The result blows up or is not a number at time ", shown(times[row]), ".", call. = FALSE)
    }
    on_step(list(history = t(c(state, inputs)), knots = times[row - 1:0], values = values[row - 1:0, , drop = FALSE]))
  }
  values
}

# With the fixed ones, in the user's order, since a model may read them by position. Earlier releases kept no `order`.
step_inputs <- function(simulator, inputs) {
  inputs <- c(inputs, simulator$fixed)
  inputs[simulator[["order"]] %||% seq_along(inputs)]
}

# An output without a name is called by its place among the columns, as deSolve does where none has one.
output_names <- function(labels, states) {
  unnamed <- is.na(labels) | !nzchar(labels)
  labels[unnamed] <- length(states) + which(unnamed)
  make.unique(c(states, labels))[-seq_along(states)]
}
