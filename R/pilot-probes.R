# Probes: calls of a model along one of its solves, which show how it depends on time and on its inputs.

probe_at <- function(simulator, solve, row, inputs = row_of(solve$history, 1)[-seq_along(simulator$states)]) {
  desolve_probe(simulator, solve$values[row, seq_along(simulator$states)], inputs)
}

# Whether the model looks at `t` anywhere along a solve, with its own inputs or those at a corner of their ranges.
# R evaluates an argument only if it is used.
reads_time <- function(study, simulator, solve) {
  corners <- if (length(study$inputs)) rows_of(box_corners(study$ranges[, study$inputs, drop = FALSE]))
  inputs <- c(list(study$usual[study$inputs]), corners)
  reads_at <- function(row) {
    reads_with <- function(inputs) {
      probe <- probe_at(simulator, solve, row, inputs)
      try_model(function(t, ...) probe(t), solve$knots[row], NULL, NULL)$read_time
    }
    !is.na(Position(reads_with, inputs))
  }
  !is.function(simulator$fun) || !is.na(Position(reads_at, spread_among(length(solve$knots), 48)))
}

find_signals <- function(study, simulator, solve) {
  probes <- signal_probes(study, simulator, solve)
  stopped_by <- NULL
  traces <- function(times) do.call(rbind, lapply(probes, function(probe) probe(times)))
  stop_for <- function(condition) stopped_by <<- condition
  probe <- function(times) within_callback(stop_for, suppressMessages(suppressWarnings(traces(times))))
  grid <- study$grid
  parts <- pmax(
    ceiling(32 / (length(grid) - 1)),
    pmin(16, ceiling(diff(grid) / (4 * (simulator$ode_args[["hmax"]] %||% Inf))))
  )
  parts[!is.finite(parts)] <- 1
  breaks <- split_steps(grid, parts)
  asked <- solve$asked[solve$asked > grid[1] & solve$asked < grid[length(grid)]]
  request <- list(
    probe = probe,
    breaks = breaks,
    hints = asked,
    spare = as.double(NROW(probes[[length(probes)]](grid[1])))
  )
  withCallingHandlers(
    call_rust(rust_find_signals, request),
    interrupt = function(condition) {
      if (inherits(stopped_by, "error")) {
        ignore_error(stopped_by)
        fail_model("The model failed when it was tried at other times.", x = conditionMessage(stopped_by))
      }
    }
  )
}

# Three functions of many times, each at a state of the solve with parameters of its own. Between them the states
# are where the path is furthest from its start, halfway, and early, since a forcing often multiplies a state.
signal_probes <- function(study, simulator, solve) {
  states <- solve$values[, study$states, drop = FALSE]
  sizes <- apply(abs(states), 2, max) + .Machine$double.xmin
  shares <- t(abs(t(states)) / sizes)
  rows <- c(which.max(rowSums(log(shares + 1e-6))), which.max(rowSums(shares)), ceiling(nrow(states) / 3))
  scenarios <- draw_scenarios(study, 3)
  lapply(1:3, function(k) {
    probe <- probe_at(simulator, solve, rows[k], row_of(scenarios, k)[study$inputs])
    count <- length(unlist(probe(solve$knots[1])))
    # Random sums of many traces show the same signals.
    mixing <- if (count > 24) {
      matrix(stats::rnorm(12 * count), 12) / rep(c(sizes, rep(1, count))[seq_len(count)], each = 12)
    }
    trace <- function(t) {
      values <- as.double(unlist(probe(t), use.names = FALSE))
      if (is.null(mixing)) values else as.vector(mixing %*% replace(values, !is.finite(values), 0))
    }
    function(times) matrix(vapply(times, trace, numeric(if (is.null(mixing)) count else 12)), ncol = length(times))
  })
}

# Probes along the `solves` clear most inputs. One may still act between their knots, in an event, or through the
# solver, as with `timestep()`. So the solves at its extremes are made again, with it at the other end.
warn_of_idle_inputs <- function(study, solves) {
  if (study$simulator$kind == "step") {
    return(invisible())
  }
  ends <- study$ranges[, study$inputs, drop = FALSE]
  rows <- utils::head(sample.int(length(solves[[1]]$knots)), 2000)
  probe <- function(place, input, value) {
    solve <- solves[[(place - 1) %% length(solves) + 1]]
    row <- min(rows[place], length(solve$knots))
    inputs <- replace(row_of(solve$history, 1), input, value)[study$inputs]
    tryCatch(suppressWarnings(probe_at(study$simulator, solve, row, inputs)(solve$knots[row])), error = ignore_error)
  }
  moves_a_solve <- function(input) {
    extremes <- solves[order(histories(solves)[, input])[c(1, length(solves))]]
    for (side in 1:2) {
      solve <- extremes[[side]]
      solve$history[1, input] <- ends[3 - side, input]
      again <- suppressWarnings(try_solve(study$simulator, solve))
      if (!is.null(again$cause) || !identical(again$values, solve$values)) {
        return(TRUE)
      }
    }
    FALSE
  }
  caution_idle("The model", Filter(Negate(moves_a_solve), idle_inputs(ends, seq_along(rows), probe)))
}
