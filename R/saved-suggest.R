# The starts and parameters of further whole runs.

# Each is the farthest from all runs so far, counted for more where held-out runs nearby went wrong.
suggest_whole_runs <- function(fit, count) {
  ranges <- fit$study$ranges
  varies <- ranges["lower", ] < ranges["upper", ]
  if (!any(varies)) {
    fail_method("The saved runs all have the same start and parameters.", i = "Add runs with other forcings.")
  }
  check_limit(count, "runs", "run")
  logged <- (spans_decades(ranges) & colnames(ranges) %in% fit$inputs)[varies]
  warped <- t(fit$study$starts[, varies, drop = FALSE])
  warped[logged, ] <- log(warped[logged, ])
  lower <- apply(warped, 1, min)
  width <- apply(warped, 1, max) - lower
  known <- (warped - lower) / width
  options <- like_known(known, max(1000, 3 * count))
  errors <- held_out_run_errors(fit)
  closeness <- function(run) 1 / (colSums((options - known[, run])^2)^2 + 1e-12)
  pull <- vapply(as.integer(names(errors)), closeness, options[1, ])
  weight <- sqrt(drop(pull %*% errors) / rowSums(pull) + mean(errors) + 1e-12)
  values <- options * width + lower
  values[logged, ] <- exp(values[logged, ])
  settings <- ranges[rep("lower", ncol(options)), , drop = FALSE]
  settings[, varies] <- t(values)
  weight[is_likely_to_fail(fit[["failure_map"]], settings)] <- 0
  as_table(settings[maximin(t(options), t(known), count = count, weights = weight)$rows, , drop = FALSE])
}

# Random points of the unit cube, a column each, that keep every linear relation among the `known` ones, such as
# fractions that sum to one.
like_known <- function(known, count) {
  centre <- rowMeans(known)
  parts <- svd(known - centre, nv = 0)
  span <- parts$u[, parts$d > 1e-4 * parts$d[1], drop = FALSE]
  offsets <- matrix(stats::runif(nrow(known) * count), nrow(known)) - centre
  # So few runs that they span less than the cube show no relation.
  if (ncol(span) < ncol(known) - 1) {
    offsets <- span %*% crossprod(span, offsets)
  }
  overshoot <- pmax(apply(pmax(offsets / (1 - centre), -offsets / centre), 2, max), 1)
  centre + offsets / rep(overshoot, each = nrow(known))
}

# The worst column's error in each held-out run, named by the run's row in `fit$study$starts`.
held_out_run_errors <- function(fit) {
  check <- unseen_errors(fit)
  squares <- pmin(t(t(check$error) / check$scale)^2, 100)
  squares[is.na(squares)] <- 0
  sqrt(apply(rowsum(squares, check$series) / as.vector(table(check$series)), 1, max))
}
