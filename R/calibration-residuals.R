# Whether the data scatter around the posterior's paths as the noise says.
#
# Each observation becomes its quantile residual (Dunn and Smyth 1996), which is standard normal if the model is right.
# Each test is averaged over draws from the posterior, which allows for what the unknowns have absorbed.

# The nominal chances of a false alarm, for all columns together. Fitted residuals are less alike than the noise, so the
# second comes to little more than one in 20.
misfit_levels <- c(size = 0.005, pattern = 0.07)

# Returns the mean `residuals` as a table, and for each column the `misfit`: their `size`, their `correlation` with the
# next, and how unlikely each is. `checked` is from Rust.
judge_residuals <- function(checked, problem) {
  seen <- observation_table(problem)
  residuals <- with_seed(1, quantile_residuals(checked, problem, seen)) - checked$excused
  of_column <- function(name) {
    own <- seen$column == name
    test_residuals(residuals[own, , drop = FALSE], seen[own, ], !is.na(problem$scales[[name]]))
  }
  table <- list(column = seen$column, series = seen$series, time = problem$times[seen$at], row = seen$row)
  list(
    residuals = list2DF(c(table, list(residual = rowMeans(residuals), fitted = rowMeans(checked$means)))),
    misfit = t(vapply(names(problem$noise), of_column, c(size = 0, correlation = 0, by_size = 0, by_pattern = 0)))
  )
}

# How far it would move all residuals together, if each path were off by these `errors`.
residual_shift <- function(checked, problem, errors) {
  seen <- observation_table(problem)
  at <- function(means) with_seed(1, quantile_residuals(replace(checked, "means", list(means)), problem, seen))
  sqrt(mean(colSums((at(checked$means + errors) - at(checked$means))^2)))
}

# A row for each observation, and a column for each draw.
quantile_residuals <- function(checked, problem, seen) {
  means <- checked$means
  scales <- checked$variables[match(problem$scales[seen$column], names(problem$priors)), , drop = FALSE]
  scales[!is.na(seen$known), ] <- seen$known[!is.na(seen$known)]
  jitter <- stats::runif(nrow(seen))
  for (noise in unique(problem$noise)) {
    own <- problem$noise[seen$column] == noise
    means[own, ] <- residuals_of(noise, seen[own, ], means[own, ], scales[own, ], jitter[own])
  }
  means
}

residuals_of <- function(noise, seen, means, scales, jitter) {
  y <- seen$value
  if (!noise %in% count_noises) {
    z <- if (noise == "normal") (y - means) / scales else log(y / pmax(means, 1e-100 * y)) / scales
    return(ifelse(rep_len(seen$below, length(z)), log_quantile(log(jitter) + stats::pnorm(z, log.p = TRUE)), z))
  }
  means <- pmax(means, 1e-10 / if (noise == "binomial") scales else 1)
  share <- function(count, lower) {
    switch(
      noise,
      poisson = stats::ppois(count, means, lower, TRUE),
      negbin = stats::pnbinom(count, scales, mu = means, lower.tail = lower, log.p = TRUE),
      binomial = stats::pbinom(count, scales, pmin(means, 1 - 1e-14), lower, TRUE)
    )
  }
  # A random point of the count's own step in the distribution, counted from the nearer tail.
  tail_of <- function(lower) {
    ends <- suppressWarnings(list(share(ifelse(seen$below, -1, y - 1), lower), share(y - seen$below, lower)))
    highest <- do.call(pmax, ends)
    highest + log((1 - jitter) * exp(ends[[1]] - highest) + jitter * exp(ends[[2]] - highest))
  }
  lower <- tail_of(TRUE)
  z <- ifelse(is.na(lower) | lower < log(0.5), log_quantile(lower), -log_quantile(tail_of(FALSE)))
  # R's distribution functions give up in the farthest tails.
  ifelse(is.finite(z), z, 40 * sign(y - means * if (noise == "binomial") scales else 1))
}

log_quantile <- function(log_share) {
  stats::qnorm(log_share, log.p = TRUE)
}

test_residuals <- function(residuals, seen, has_free_scale) {
  count <- nrow(residuals)
  squares <- colSums(residuals^2)
  # Replicates count as one, so that a misfit that they share is seen in the size.
  key <- paste(match(seen$series, seen$series), seen$at)
  series <- seen$series[!duplicated(key)]
  pooled <- rowsum(residuals, key, reorder = FALSE) / sqrt(c(table(factor(key, unique(key)))))
  lagged <- function(lag) {
    later <- which(seq_along(series) > lag & series == c(series[seq_len(lag)], series)[seq_along(series)])
    c(pairs = length(later), sum = mean(colSums(pooled[later, , drop = FALSE] * pooled[later - lag, , drop = FALSE])))
  }
  # The best test against a faint Ornstein-Uhlenbeck process weighs the lags so.
  lags <- vapply(1:8, lagged, c(pairs = 0, sum = 0))
  weights <- 0.5^(0:7)
  variance <- max(mean(pooled^2), if (has_free_scale) 0 else 1)
  pattern <- sum(weights * lags["sum", ]) / variance / sqrt(max(sum(weights^2 * lags["pairs", ]), 1))
  c(
    size = sqrt(mean(squares) / count),
    correlation = lags[["sum", 1]] / max(lags[["pairs", 1]], 1) / variance,
    by_size = stats::pchisq(mean(squares), count, lower.tail = FALSE),
    by_pattern = stats::pnorm(pattern, lower.tail = FALSE)
  )
}

misfit_lines <- function(calibration) {
  tests <- calibration[["misfit"]]
  if (is.null(tests)) {
    return(NULL)
  }
  large <- rownames(tests)[which(tests[, "by_size"] < misfit_levels[["size"]] / nrow(tests))]
  alike <- rownames(tests)[which(tests[, "by_pattern"] < misfit_levels[["pattern"]] / nrow(tests))]
  if (!length(c(large, alike))) {
    return(NULL)
  }
  problem <- calibration$problem
  finding <- function(name, text, measure) {
    paste0("The residuals of ", ticked(name), text[1], shown(tests[name, measure], 2), text[2])
  }
  found <- c(
    vapply(large, finding, "", c(" are ", " times as large as the noise allows."), "size"),
    vapply(alike, finding, "", c(" have a correlation of ", " from one time to the next."), "correlation")
  )
  sds <- grep("^sd_", scale_names(problem$noise[large]), value = TRUE)
  cures <- c(
    if (!all(c(large, alike) %in% problem$discrepancy)) "`discrepancy = TRUE`",
    if (any(problem$noise[large] == "poisson")) "\"negbin\" noise",
    if (length(sds)) paste("a larger or unknown", ticked(sds)),
    "wider ranges, or another model"
  )
  c(
    "The model does not fit the data as the noise says, so the posterior may be too narrow, or misplaced.",
    stats::setNames(found, rep("x", length(found))),
    i = paste0("See `plot(post, \"residuals\")`. Try ", toString(cures), "."),
    i = if (length(calibration[["waves"]])) "A better fit may also have escaped the search, which more `runs` extend."
  )
}
