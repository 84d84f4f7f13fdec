# What `refine()` asks of the simulator itself: is it the one that made the runs, and does it follow the final path?

# As shares of the ranges: how far a path that has settled may still move, and how near to it a run is beside it.
settled_share <- 0.02
beside_share <- 0.05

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
  trust <- fit$trust
  rounding <- max(1e-9, 100 * fit$simulator$rtol, 100 * fit$simulator$atol) * trust$width
  check_same_model(box_ledger(fit$simulator, colnames(fit$ranges), kept), lapply(rows, run), rounding, trust$error)
}

range_widths <- function(fit) {
  fit$ranges["upper", ] - fit$ranges["lower", ]
}

# Starts of steps of the predicted path, with their inputs, as far as it is finite. None crosses a bound.
path_points <- function(fit, scenario) {
  steps <- spread_among(max(scenario$steps, 1), 501) - 1
  inputs <- lapply(scenario$inputs, function(input) {
    values <- if (is.list(input)) input$values else input
    values[findInterval(steps, (if (is.list(input)) input$from) %||% (seq_along(values) - 1))]
  })
  path <- follow_steps(fit, scenario$history, steps, scenario$inputs, "mean")$mean
  points <- do.call(cbind, c(list(matrix(path, length(steps))), inputs))
  colnames(points) <- colnames(fit$ranges)
  bounds <- sign_bounds(fit)
  t(pmin(pmax(t(points[is.finite(rowSums(points)), , drop = FALSE]), bounds["lower", ]), bounds["upper", ]))
}

# The `mean` and `sd` of the states from each row of `starts`, as arrays step x state x start.
follow_steps <- function(fit, starts, steps, inputs, method) {
  columns <- c(fit$states, fit$outputs)
  scenario <- new_scenario(fit$emulator, fit$limits, columns, starts, NULL, steps, inputs, as.double(nrow(starts)))
  result <- call_rust(rust_predict, c(as_ensemble(scenario), method = method), "Predicting")
  lapply(result[c("mean", "sd")], function(values) values[, seq_along(fit$states), , drop = FALSE])
}

# The errors of `fit` on true steps that it has not seen, with a row for each state: the `miss` as a share of a typical
# change in the runs, and `z` in units of the band's sd.
step_errors <- function(fit, before, after) {
  band <- follow_steps(fit, before, c(0, 1), rep(list(numeric()), length(fit$inputs)), "path")
  error <- abs(t(after) - c(band$mean[2, , ]))
  rounding <- 1e-9 * range_widths(fit)[seq_along(fit$states)]
  list(miss = error / (typical_change(fit) + rounding), z = error / (c(band$sd[2, , ]) + rounding))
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
  near <- which(sqrt(maximin(fit$runs$before, path, range_widths(fit))$squares) < beside_share)
  error <- unseen_errors(fit)$error[near, , drop = FALSE]
  miss <- unexplained(error, fit$runs) / typical_change(fit)
  if (any(miss >= untrusted_miss, na.rm = TRUE)) {
    state <- which.max(miss)
    run <- which.max(abs(error[, state]))
    worst <- abs(error[run, state]) / typical_change(fit)[state]
    missed_step(fit, "Predicted from the others, the run", row_of(fit$runs$before, near[run]), worst, state)
  }
}

missed_step <- function(fit, what, point, miss, state) {
  paste0(what, " from ", shown_point(signif(point, 4)), " is missed by ", shown_miss(fit, miss, state), ".")
}
