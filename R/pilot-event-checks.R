# Whether the jumps that stand for a user's events do what those would, on real paths. A few probes make the table of an
# event function, and a threshold may lie anywhere between them. Each check raises `dynemu_error_event`.

# Tries the study's event function on the states that its `solves` have at each event, and perhaps `around` those.
check_events_on_solves <- function(study, solves, around = TRUE) {
  events <- study$event_function
  if (is.null(events) || !length(solves)) {
    return(invisible())
  }
  inputs <- histories(solves)[, study$inputs, drop = FALSE]
  ends <- study$ranges[, study$inputs, drop = FALSE]
  negative <- Reduce(`|`, lapply(solves, function(solve) colSums(solve$values[, study$states, drop = FALSE] < 0) > 0))
  for (time in acting_times(events, study$grid)) {
    before <- function(solve) solve$values[match(snap(time, study$grid), solve$knots), study$states]
    states <- do.call(rbind, lapply(solves, before))
    colnames(states) <- study$states
    near <- if (around) box_corners(cbind(widened(column_ranges(states), negative), ends))
    check_jumps(events, study$events, time, rbind(cbind(states, inputs), near), study)
  }
}

# No solve is at the corners of the ranges, so paths reach somewhat further than the solves do. A state that is never
# `negative` stays so, and a positive one may span decades.
widened <- function(ranges, negative) {
  lower <- ranges["lower", ]
  upper <- ranges["upper", ]
  shrunk <- lower * sqrt(abs(lower) / pmax(upper, .Machine$double.xmin))
  ranges["lower", ] <- ifelse(negative, lower - (upper - lower) / 2, shrunk)
  ranges["upper", ] <- upper + (upper - lower) / 2
  ranges
}

# The corners of a box: all of them if they are few, or else some among which any two columns meet in all four ways.
box_corners <- function(box) {
  wide <- which(box[1, ] < box[2, ])
  digits <- function(numbers, places) outer(numbers, places, function(number, place) number %/% 2^place %% 2)
  sides <- if (length(wide) <= 4) {
    digits(seq_len(2^length(wide)), seq_along(wide) - 1)
  } else {
    some <- t(digits(seq_along(wide) - 1, 0:ceiling(log2(length(wide)))))
    rbind(some, 1 - some)
  }
  corners <- repeated_row(row_of(box, 1), nrow(sides))
  corners[, wide] <- box[cbind(c(sides) + 1, wide[col(sides)])]
  corners
}

# The `finish` of a scenario. An event function that meets other paths than the fit's is tried on the predicted ones.
check_events_on_paths <- function(scenario, fit) {
  events <- scenario$event_function
  scenario$event_function <- NULL
  times <- if (!is.null(events)) acting_times(events$given, scenario$knots)
  if (!length(times)) {
    return(scenario)
  }
  grid <- sort(unique(scenario$knots))
  count <- nrow(scenario$history)
  extremes <- c(apply(scenario$history, 2, which.min), apply(scenario$history, 2, which.max))
  request <- select_paths(scenario, unique(c(spread_among(count, 32), extremes)), count)
  steps <- steps_at(scenario, snap(times, grid))
  request$steps <- sort(union(scenario$steps, steps))
  request$shape$dim[1] <- length(request$steps)
  paths <- call_rust(rust_predict, c(request, method = "mean"), "Predicting")$mean
  states <- seq_along(fit$states)
  for (k in seq_along(times)) {
    points <- request$history
    points[, states] <- t(matrix(paths[match(steps[k], request$steps), states, ], length(states)))
    check_jumps(events$given, events$table, times[k], points[is.finite(rowSums(points)), , drop = FALSE], fit$study)
  }
  scenario
}

# The times of `events` that change a path over these `knots`.
acting_times <- function(events, knots) {
  grid <- sort(unique(knots))
  at <- snap(events$time, grid)
  events$time[at >= grid[1] & at < grid[length(grid)] & !duplicated(at)]
}

# Each row of `points` has the states and the inputs.
check_jumps <- function(events, table, time, points, study) {
  jumps <- table[table[, "time"] == time, , drop = FALSE]
  act <- event_action(events, study)
  agrees <- function(point) {
    state <- point[study$states]
    after <- act(time, point)
    isTRUE(all(abs(apply_jumps(state, jumps) - after) <= 1e-8 * (abs(state) + abs(after))))
  }
  # A function that fails here is for deSolve to call, on true paths alone.
  if (!isTRUE(tryCatch(all(vapply(rows_of(points), agrees, TRUE)), error = ignore_error))) {
    refuse_dependent(time)
  }
}

# A method with steps of its own may lay them otherwise when it has events, so the user's own call has the last word.
check_events_as_written <- function(study, simulator, events, written) {
  whole <- plan_solve(with_events(study, NULL), study$usual)
  own <- suppressWarnings(try_solve(c(simulator, list(events = events)), whole))
  if (is.null(own$cause)) {
    staged <- written$values[match(own$knots, written$knots), study$states, drop = FALSE]
    if (any(t(abs(staged - own$values[, study$states])) > 1e-8 * apply(abs(staged), 2, max))) {
      refuse_event("An event changes the steps that this `method` takes")
    }
  }
}
