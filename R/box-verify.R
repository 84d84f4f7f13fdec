# What `refine()` asks of the simulator itself: is it the one that made the runs, and does it follow the final path?

# If one of the new `runs` is far outside the band, repeats the fit's nearest.
check_surprise <- function(fit, runs) {
  new <- -seq_len(nrow(fit$runs$before))
  before <- runs$before[new, , drop = FALSE]
  z <- if (nrow(before)) apply(step_errors(fit, before, runs$after[new, , drop = FALSE])$z, 2, max)
  if (any(z > 20, na.rm = TRUE)) {
    surprise <- before[which.max(z), , drop = FALSE]
    check_same_steps(fit, which.min(maximin(fit$runs$before, surprise, range_widths(fit))$squares), runs)
  }
}

# Repeats the fit's runs with these numbers. `kept` is what `recover_runs()` is to return.
check_same_steps <- function(fit, rows, kept = fit$runs) {
  run <- function(row) {
    point <- row_of(fit$runs$before, row)
    c(box_task(point), list(values = rbind(point[fit$states], fit$runs$after[row, ])))
  }
  trust <- trust_in(fit)
  rounding <- max(1e-9, 100 * fit$simulator$rtol, 100 * fit$simulator$atol) * trust$width
  check_same_model(box_ledger(fit$simulator, colnames(fit$ranges), kept), lapply(rows, run), rounding, trust$error)
}

range_widths <- function(fit) {
  fit$ranges["upper", ] - fit$ranges["lower", ]
}

# Starts of steps of the predicted path, with their inputs, as far as it is finite.
path_points <- function(fit, scenario) {
  steps <- spread_steps(max(scenario$steps - 1, 0), 500)
  inputs <- lapply(scenario$inputs, function(input) {
    values <- if (is.list(input)) input$values else input
    values[findInterval(steps, (if (is.list(input)) input$from) %||% (seq_along(values) - 1))]
  })
  points <- do.call(cbind, c(list(follow_steps(for_fit(scenario, fit), steps, "mean")$mean), inputs))
  colnames(points) <- colnames(fit$ranges)
  within_bounds(points[is.finite(rowSums(points)), , drop = FALSE], fit)
}

within_bounds <- function(points, fit) {
  bounds <- sign_bounds(fit)
  points[] <- t(pmin(pmax(t(points), bounds["lower", ]), bounds["upper", ]))
  points
}

# The band of one step from each of `points`: the matrices `mean` and `sd`.
predict_steps <- function(fit, points) {
  own <- rep(list(numeric()), length(fit$inputs))
  band <- follow_steps(new_scenario(fit$emulator, fit$limits, fit$states, points, 0:1, c(0, 1), own), c(0, 1), "path")
  lapply(band[c("mean", "sd")], function(values) matrix(values[2, ], nrow(points), byrow = TRUE))
}

# The errors of `fit` on true steps that it has not seen, with a row for each state: the `miss` as a share of a typical
# change in the runs, and `z` in units of the band's sd.
step_errors <- function(fit, before, after) {
  band <- predict_steps(fit, before)
  error <- abs(t(after - band$mean))
  rounding <- 1e-9 * range_widths(fit)[seq_along(fit$states)]
  list(miss = error / (typical_change(fit) + rounding), z = error / (t(band$sd) + rounding))
}

typical_change <- function(fit) {
  sqrt(colMeans((fit$runs$after - fit$runs$before[, fit$states, drop = FALSE])^2))
}

# Why true steps from the path contradict `fit`, or NULL.
contradiction <- function(fit, before, after) {
  if (!nrow(before)) {
    return(NULL)
  }
  errors <- step_errors(fit, before, after)
  noise <- 4 * sqrt(repeat_variance(fit$runs)) / typical_change(fit)
  wrong <- errors$miss > pmax(untrusted_miss, noise, na.rm = TRUE) | (errors$z > 5 & errors$miss > untrusted_miss / 5)
  if (any(wrong, na.rm = TRUE)) {
    worst <- arrayInd(which.max(errors$miss * wrong), dim(wrong))
    missed_step(fit, "A true step of the path", row_of(before, worst[2]), errors$miss[worst], worst[1])
  }
}

# Why the runs beside the `path` contradict `fit`, or NULL. A threshold keeps them unpredictable however close they are.
rough_near <- function(fit, path) {
  near <- which(sqrt(maximin(fit$runs$before, path, range_widths(fit))$squares) < departure[["far"]] / 2)
  error <- unseen_errors(fit)$error[near, , drop = FALSE]
  miss <- sqrt(pmax(colMeans(error^2) - 2 * repeat_variance(fit$runs), 0)) / typical_change(fit)
  if (any(miss >= untrusted_miss, na.rm = TRUE)) {
    state <- which.max(miss)
    run <- which.max(abs(error[, state]))
    worst <- abs(error[run, state]) / typical_change(fit)[state]
    missed_step(fit, "Predicted from the others, the run", row_of(fit$runs$before, near[run]), worst, state)
  }
}

missed_step <- function(fit, what, point, miss, state) {
  paste0(
    what,
    " from ",
    shown_point(signif(point, 4)),
    " is missed by ",
    percent(signif(unname(miss), 2)),
    " of a typical change in ",
    ticked(fit$states[state]),
    "."
  )
}
