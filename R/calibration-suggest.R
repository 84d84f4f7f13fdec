# The next wave of runs, for a simulator that R cannot call.

suggest_near_posterior <- function(calibration, runs) {
  problem <- calibration$problem
  unknowns <- problem$unknowns
  fit <- open_fit(calibration$fit, "fit$fit")
  count <- check_count(runs %||% max(10, 2 * ncol(unknowns$ranges)), "runs")
  check_limit(count, "runs", "run")
  draws <- unique(some_draws(calibration$draws, max(1000, 3 * count))[, colnames(unknowns$ranges), drop = FALSE])
  points <- repeated_row(unknowns$point, nrow(draws))
  points[, colnames(draws)] <- draws
  if (inherits(fit, "dynemu_box_fit")) {
    return(suggest_steps_along(fit, problem, points, count))
  }
  known <- fit$study$starts %||% histories(c(fit$work$pilots, fit$work$unseen))
  held <- Filter(is_number, as.list(if (!is_table(unknowns$inputs)) unknowns$inputs))
  held <- unlist(held[intersect(names(held), fit$inputs)]) %||% numeric()
  points <- cbind(points, repeated_row(held, nrow(points)))
  places <- whitening(draws)
  safe <- ifelse(is_likely_to_fail(fit[["failure_map"]], points), 1e-3, 1)
  rows <- maximin(places(draws), places(known[, colnames(draws), drop = FALSE]), count = count, weights = safe)$rows
  as_table(points[rows, intersect(colnames(known), colnames(points)), drop = FALSE])
}

# A function that puts points where the `draws` would be uncorrelated, with unit sds.
whitening <- function(draws) {
  sds <- pmax(apply(draws, 2, stats::sd), 1e-300)
  standard <- function(points) t((t(points) - colMeans(draws)) / sds)
  parts <- eigen(crossprod(standard(draws)) / nrow(draws), symmetric = TRUE)
  function(points) t(t(standard(points) %*% parts$vectors) / sqrt(pmax(parts$values, 1e-12)))
}

# A box learns from single steps, which go along the paths of a few draws.
suggest_steps_along <- function(fit, problem, points, count) {
  shares <- diff(round(seq(0, count, length.out = 4)))
  times <- unique(c(problem$unknowns$origin, plain_numbers(problem$times)))
  along <- function(row, share) {
    point <- row_of(points, row)
    inputs <- as.list(point[intersect(fit$inputs, names(point))])
    inputs <- if (length(inputs)) c(inputs, inputs_by_name(problem$unknowns$inputs, fit)) else problem$unknowns$inputs
    suggest_for(fit, point[fit$states], times, share, inputs)
  }
  do.call(rbind, Map(along, spread_among(nrow(points), 3)[shares > 0], shares[shares > 0]))
}
