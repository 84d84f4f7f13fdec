# What `refine()` asks of the simulator itself: is it the one that made the runs, and does it follow the final path?

# As shares of the ranges: how far a path that has settled may still move, and how near to it a run is beside it.
settled_share <- 0.02
beside_share <- 0.05

# If one of the new `runs` is far outside the band, repeats the fit's nearest.
check_surprise <- function(fit, runs) {
  steps <- runs_after(fit, runs)
  z <- if (nrow(steps$before)) apply(step_errors(fit, steps)$z, 2, max)
  if (any(z > 20, na.rm = TRUE)) {
    surprise <- steps$before[which.max(z), , drop = FALSE]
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

# Takes true steps from points of the path that no run is near, and notes in `fit$trust` what they say. If they
# contradict the fit and `runs` are left, those are spent, and the new path is checked in turn.
verify_path <- function(fit, scenario, runs, batch, checks) {
  path <- path_points(fit, scenario)
  dear <- fit$simulator$kind == "step"
  design <- check_points(fit, path, if (dear) checks else 10)
  if (dear && nrow(design) < checks) {
    design <- rbind(design, next_runs(fit, scenario, checks - nrow(design), design))
  }
  all <- run_simulator(fit$simulator, design, fit$runs)
  all_ran <- nrow(all$failures) == nrow(fit$runs$failures)
  steps <- runs_after(fit, all)
  cause <- contradiction(fit, steps)
  if (nrow(design) && (dear || (!is.null(cause) && runs >= nrow(design)))) {
    fit <- add_round(fit, scenario, all)
    runs <- runs - nrow(design)
    if (!is.null(cause) && runs > 0) {
      checks <- min(checks, runs)
      budget <- count_runs(fit) + runs
      fit <- add_rounds(fit, scenario, runs - checks, batch)
      return(verify_path(fit, scenario, budget - count_runs(fit), batch, checks))
    }
  }
  final <- path_points(fit, scenario)
  cause <- cause %||% rough_near(fit, final, typical_change(fit, steps))
  note_verdict(fit, scenario, cause, confirmed = is.null(cause) && all_ran && has_settled(fit, scenario, path, final))
}

# A path may come to rest where the simulator does not, so its end comes first. A lone check goes there only for a poor
# fit, which no path can overrule until its end is checked.
check_points <- function(fit, path, count) {
  tried <- rbind(fit$runs$before, failed_points(fit$runs))
  end <- utils::tail(path, as.integer(count > if (is_poor(fit$trust)) 0 else 1), keepnums = FALSE)
  end <- end[maximin(end, tried, range_widths(fit), 1)$rows, , drop = FALSE]
  rbind(end, path[maximin(path, rbind(tried, end), range_widths(fit), count - nrow(end))$rows, , drop = FALSE])
}

# Whether the `final` path is still the one that was `checked`, and its band is narrow.
has_settled <- function(fit, scenario, checked, final) {
  close <- settled_share * range_widths(fit)
  identical(dim(final), dim(checked)) &&
    all(abs(t(final - checked)) < close) &&
    all(half_widths(fit, scenario) < close[seq_along(fit$states)])
}

note_verdict <- function(fit, scenario, cause, confirmed) {
  if (!confirmed && is.null(cause) && is_poor(fit$trust)) {
    cause <- "The path has not settled, and the fit cannot predict its own runs (see `summary()`)."
  }
  fit$trust$confirmed <- if (confirmed) list(key = scenario_key(scenario), steps = max(scenario$steps))
  fit$trust$unconverged <- if (!is.null(cause)) c("Do not trust this fit: `refine()` has not converged.", x = cause)
  fit
}

# The `before` and `after` of those `runs` that follow the fit's own.
runs_after <- function(fit, runs) {
  lapply(runs[c("before", "after")], function(part) part[-seq_len(nrow(fit$runs$before)), , drop = FALSE])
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

# The errors of `fit` on true `steps` that it has not seen, with a row for each state: the `miss` as a share of a
# typical change, and `z` in units of the band's sd.
step_errors <- function(fit, steps) {
  band <- follow_steps(fit, steps$before, c(0, 1), rep(list(numeric()), length(fit$inputs)), "path")
  error <- abs(t(steps$after) - c(band$mean[2, , ]))
  rounding <- 1e-9 * fit$trust$width
  list(miss = error / (typical_change(fit, steps) + rounding), z = error / (c(band$sd[2, , ]) + rounding))
}

# The runs' root mean square change, unless that exceeds both their median and all the path's true `steps`. It is then
# made of a few jumps or far runs, beside which the path could be missed wholly and still seem right.
typical_change <- function(fit, steps = NULL) {
  change <- function(runs) abs(runs$after - runs$before[, fit$states, drop = FALSE])
  usual <- apply(change(fit$runs), 2, function(sizes) stats::median(sizes[sizes > 0]))
  largest <- apply(rbind(usual, if (length(steps)) change(steps)), 2, max)
  pmin(sqrt(colMeans(change(fit$runs)^2)), largest, na.rm = TRUE)
}

# Why true `steps` from the path contradict `fit`, or NULL.
contradiction <- function(fit, steps) {
  if (!nrow(steps$before)) {
    return(NULL)
  }
  errors <- step_errors(fit, steps)
  noise <- 4 * sqrt(repeat_variance(fit$runs)) / typical_change(fit, steps)
  wrong <- errors$miss > pmax(untrusted_miss, noise, na.rm = TRUE) | (errors$z > 5 & errors$miss > untrusted_miss / 5)
  if (any(wrong, na.rm = TRUE)) {
    worst <- arrayInd(which.max(errors$miss * wrong), dim(wrong))
    missed_step(fit, "A true step of the path", row_of(steps$before, worst[2]), errors$miss[worst], worst[1])
  }
}

# Why the runs beside the `path` contradict `fit`, or NULL. A threshold keeps them unpredictable however close they are.
rough_near <- function(fit, path, typical = typical_change(fit)) {
  near <- which(maximin(fit$runs$before, path, range_widths(fit))$squares < beside_share^2)
  error <- unseen_errors(fit)$error[near, , drop = FALSE]
  miss <- unexplained(error, fit$runs) / typical
  if (any(miss >= untrusted_miss, na.rm = TRUE)) {
    state <- which.max(miss)
    run <- which.max(abs(error[, state]))
    worst <- abs(error[run, state]) / typical[state]
    missed_step(fit, "Predicted from the others, the run", row_of(fit$runs$before, near[run]), worst, state)
  }
}

missed_step <- function(fit, what, point, miss, state) {
  paste0(what, " from ", shown_point(signif(point, 4)), " is missed by ", shown_miss(fit, miss, state), ".")
}
