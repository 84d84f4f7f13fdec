# x(t) = x(0) + rate * t, which an emulator learns exactly. `twice` is an output.
drift_fit <- function() {
  set.seed(1)
  model <- function(t, state, parms) list(parms[["rate"]], twice = 2 * state[[1]])
  dynemu(
    model,
    start = list(x = c(1, 9)),
    times = 0:6,
    inputs = list(rate = c(0.5, 3)),
    scales = c(x = "linear", rate = "linear")
  )
}

# The mean and sd of each column of `grid`, under these log densities.
grid_moments <- function(grid, logs) {
  weights <- exp(logs - max(logs)) / sum(exp(logs - max(logs)))
  mean <- colSums(grid * weights)
  list(mean = mean, sd = sqrt(colSums(grid^2 * weights) - mean^2))
}

expect_posterior <- function(post, exact, within = 0.12) {
  table <- summary(post)
  table <- table[match(names(exact$mean), table$variable), ]
  testthat::expect_lt(max(abs(table$mean - exact$mean) / exact$sd), within)
  testthat::expect_lt(max(abs(table$sd / exact$sd - 1)), within)
}
