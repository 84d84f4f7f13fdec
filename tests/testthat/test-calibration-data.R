withr::local_options(dynemurs.threads = 1)
drift <- drift_fit()
rates <- seq(0.5, 3, 0.0005)

# The posterior of `rate`, from a start at 5, is that of these log densities at `rates`.
expect_rate <- function(logs, ...) {
  set.seed(1)
  post <- quietly(calibrate(drift, ..., start = c(x = 5), draws = 2000))
  expect_posterior(post, grid_moments(cbind(rate = rates), logs))
  invisible(post)
}

summed <- function(density, ...) Reduce(`+`, Map(density, ...))

test_that("known and fixed scales, and limits of detection, give the posterior of quadrature", {
  data <- data.frame(time = 1:5, x = c(6.4, 8.9, 9.1, 11, 12), sd_x = c(0.1, 2, NA, 0.5, 0.4))
  data$below_x <- c(FALSE, NA, FALSE, FALSE, TRUE)
  normal <- function(t, y, sd, below) (if (below) stats::pnorm else stats::dnorm)(y, 5 + rates * t, sd, log = TRUE)
  logs <- summed(normal, data$time, data$x, c(0.1, 2, 0.3, 0.5, 0.4), data$time == 5)
  post <- expect_rate(logs, data, inputs = list(sd_x = 0.3))
  expect_named(coef(post), "rate")
  expect_equal(predict(post, 2, "observations")$sd[[1]], 2, tolerance = 0.1)
  expect_rate(logs - log(rates), data, priors = list(rate = "loguniform"), inputs = list(sd_x = 0.3))
  counts <- data.frame(time = 1:4, twice = c(14, 0.57 * 100 - 40, 15, 18), below_twice = c(FALSE, FALSE, TRUE, TRUE))
  negbin <- function(t, y, below) {
    (if (below) stats::pnbinom else stats::dnbinom)(y - below, 30, mu = 10 + 2 * rates * t, log = TRUE)
  }
  logs <- summed(negbin, counts$time, c(14, 17, 15, 18), counts$below_twice)
  expect_rate(logs, counts, "negbin", inputs = c(size_twice = 30))
})

test_that("binomial counts give the posterior of quadrature, and new ones of their trials", {
  chance <- function(p) data.frame(time = 0:6, positive = -expm1(-p[["rate"]] * 0:6 / 5))
  data <- data.frame(time = c(1, 3, 6), positive = c(4, 31, 10), size_positive = c(20, 50, 10))
  set.seed(1)
  post <- quietly(calibrate(run_model(chance, list(rate = c(0.5, 3))), data, "binomial", draws = 2000))
  binomial <- function(t, y, size) stats::dbinom(y, size, -expm1(-rates * t / 5), log = TRUE)
  expect_posterior(post, grid_moments(cbind(rate = rates), summed(binomial, data$time, data$positive, data[[3]])))
  expect_equal(predict(post, 3, "observations")$mean[[1]], 50 * predict(post, 3)$mean[[1]], tolerance = 0.02)
})

test_that("a discrepancy gives the posterior and the predictions of a Gaussian process", {
  time <- c(1:6, 3) - 0.5
  data <- data.frame(time, x = 5 + 1.5 * time + c(0.5, 0.9, 0.8, 0.1, -0.5, -0.7, 0.6))
  near <- function(value) function(x) stats::dlnorm(x, log(value), 0.01, log = TRUE)
  priors <- list(discrepancy_sd_x = near(0.6), discrepancy_time_x = near(2))
  shared <- function(a, b) 0.36 * exp(-abs(outer(a, b, `-`)) / 2)
  covariance <- shared(time, time) + diag(0.01, 7)
  gaps <- data$x - 5 - outer(time, rates)
  logs <- -0.5 * colSums(gaps * solve(covariance, gaps))
  post <- expect_rate(logs, data, priors = priors, inputs = list(sd_x = 0.1), discrepancy = "x")
  weights <- solve(covariance, shared(time, 2))
  exact <- grid_moments(cbind(5 + 2 * rates + c(crossprod(gaps, weights))), logs)
  path <- predict(post, 2)
  expect_equal(path$mean[[1, "x"]], exact$mean[[1]], tolerance = 0.005)
  expect_equal(path$sd[[1, "x"]], sqrt(exact$sd[[1]]^2 + 0.36 - sum(weights * shared(time, 2))), tolerance = 0.08)
})

test_that("residuals that are too large or too much alike are warned of, and sound ones are not", {
  time <- 1:60 / 10
  classes <- function(x, ...) with_warnings(calibrate(drift, data.frame(time, x), ..., draws = 400))$classes
  misfits <- function(...) "dynemu_warning_misfit" %in% classes(...)
  set.seed(1)
  # In this order, each is unlike the last.
  noise <- stats::qnorm((1:60 * 0.618034) %% 1)
  line <- 5 + 1.5 * time
  expect_false(misfits(line + 0.2 * noise))
  expect_true(misfits(line + 0.2 * noise, inputs = list(sd_x = 0.1)))
  expect_true(misfits(line + 0.2 * noise + 0.4 * sin(3 * time)))
  expect_false(misfits(line + 0.2 * noise + 0.4 * sin(3 * time), discrepancy = TRUE))
  expect_false(misfits(stats::qpois(stats::pnorm(noise), line), "poisson"))
  expect_true(misfits(stats::qnbinom(stats::pnorm(noise), 3, mu = line), "poisson"))
})

test_that("scales, limits and discrepancies that make no sense are refused by name", {
  data <- data.frame(time = 1:3, x = c(6, 8, 9))
  expect_refusal(calibrate(drift, cbind(data, sd_x = c(1, 0, 1))), "In row 2 of `data` it is 0")
  expect_refusal(calibrate(drift, cbind(data, size_x = 4)), "`size_x` is given, but is no scale")
  expect_refusal(calibrate(drift, data, inputs = list(sd_y = 1)), "`sd_y` is given")
  expect_refusal(calibrate(drift, data, inputs = list(sd_x = -1)), "sd_x")
  expect_refusal(calibrate(drift, data, "binomial"), "`size_x` must give the number of trials")
  expect_refusal(calibrate(drift, cbind(data, size_x = 8), "binomial"), "more successes than trials")
  expect_refusal(calibrate(drift, cbind(data, below_x = 2)), "must be TRUE where `x` holds a limit")
  expect_refusal(calibrate(drift, data, discrepancy = "y"), "`discrepancy` has `y`")
  expect_refusal(calibrate(drift, data[1:2, ], discrepancy = TRUE), "three times or more")
  expect_refusal(calibrate(drift, data, runs = 1, solves = 1), "not both")
  model <- run_model(function(p) data, list(a = c(0, 1)))
  expect_refusal(calibrate(model, data, priors = list(a = "loguniform")), "needs a positive range")
})
