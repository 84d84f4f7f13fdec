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

decay_times <- c(0.5, 1, 2, 3, 5, 7, 10)

# x = first * exp(-k t), over ranges of many decades. `calls$count` counts its runs, and `spoil` may change or fail
# them.
decay_model <- function(calls = new.env(), spoil = function(p, x) x, checkpoint = NULL) {
  calls$count <- 0
  run <- function(p) {
    calls$count <- calls$count + 1
    data.frame(time = c(0, decay_times), x = spoil(p, p[["first"]] * exp(-p[["k"]] * c(0, decay_times))))
  }
  run_model(run, list(k = c(1e-4, 1e3), first = c(1e-2, 1e6)), checkpoint = checkpoint)
}

decay_data <- data.frame(time = decay_times, x = c(83.1, 80.2, 50.7, 43.5, 21.0, 13.1, 4.6))

calibrate_decay <- function(model, ..., data = decay_data) {
  priors <- list(k = "loguniform", first = "loguniform")
  calibrate(model, data, "lognormal", priors, list(sd_x = 0.07), draws = 2000, ...)
}

# Its posterior by quadrature, if the logs of the data have this `covariance`.
decay_posterior <- function(covariance = diag(0.07^2, 7), allowed = function(grid) TRUE) {
  grid <- expand.grid(k = exp(seq(log(0.15), log(0.6), 0.002)), first = exp(seq(log(30), log(300), 0.005)))
  gaps <- log(decay_data$x) + outer(decay_times, grid$k) - rep(log(grid$first), each = 7)
  grid_moments(grid, log(allowed(grid)) - 0.5 * colSums(gaps * solve(covariance, gaps)))
}

# The classes of the package's warnings, and the value.
with_warnings <- function(code) {
  classes <- character()
  value <- withCallingHandlers(suppressMessages(code), dynemu_warning = function(condition) {
    classes <<- c(classes, class(condition)[1])
    invokeRestart("muffleWarning")
  })
  list(value = value, classes = classes)
}
