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

seen_drift <- data.frame(time = c(0.3, 0.7, 2.3, 4.6), x = c(5.6, 5.9, 8.7, 11.6))
drift_logs <- function(data = seen_drift, sd = 0.3, at = rates) {
  summed(function(t, y) stats::dnorm(y, 5 + at * t, sd, log = TRUE), data$time, data$x)
}
known_sd <- list(sd_x = 0.3)

test_that("times and counts that differ only by rounding are the same", {
  times <- c(0, seen_drift$time, 0.1 * 3 - 0.3, cumsum(rep(0.1, 46))[c(3, 7, 23, 46)])
  data <- data.frame(time = times, x = c(5.1, seen_drift$x, 4.8, 5.3, 6.2, 8.2, 12))
  post <- expect_rate(drift_logs(data), data, inputs = known_sd)
  expect_identical(post$problem$times, c(0, seen_drift$time))
  counts <- data.frame(time = 1:3, x = c(0.1 * 3 - 0.3, 7.9999995, 0.07 * 100) * c(-1, 1, 1))
  poisson <- function(t, y) stats::dpois(y, 5 + rates * t, log = TRUE)
  expect_rate(summed(poisson, 1:3, c(0, 8, 7)), counts, "poisson")
  expect_refusal(calibrate(drift, data.frame(time = 1:2, x = c(6, 7.001)), "poisson"), "use `round")
  expect_identical(without_rounding(1.7e9 + 0:3 / 1000), 1.7e9 + 0:3 / 1000)
  expect_identical(without_rounding(c(0, 10^(-6:11))), c(0, 10^(-6:11)))
})

test_that("what a file adds to the data changes nothing", {
  lines <- paste0(1:4, ",", seen_drift$time, ",", seen_drift$x, ",", c("no", " FALSE", "", "False"), ",ok,")
  data <- utils::read.csv(text = c(",time,x,below_x,note,", lines))
  expect_rate(drift_logs(), data, inputs = data.frame(sd_x = 0.3))
  data$below_x[4] <- "yes"
  limit <- stats::pnorm(11.6, 5 + rates * 4.6, 0.3, log.p = TRUE)
  expect_rate(drift_logs(seen_drift[1:3, ]) + limit, data, inputs = known_sd)
})

test_that("a refusal names the cell or the argument that is at fault", {
  with_column <- function(...) calibrate(drift, `[<-`(seen_drift, ...names(), value = list(...)))
  expect_refusal(with_column(x = cbind(1:4, 2)), "`x` of `data` must have one value in each row")
  expect_refusal(with_column(time = c(1:3, Inf)), "Row 4 is Inf")
  expect_refusal(with_column(time = c("#DIV/0!", 2:4)), "Correct the cell")
  expect_refusal(with_column(time = c("#N/A", paste0("2024-01-0", 2:4))), "as.Date")
  expect_refusal(with_column(below_x = "maybe"), "must hold TRUE or FALSE")
  expect_refusal(with_column(time = 3600 * 1:4), "The times of `data` reach 2400 times as far")
  expect_refusal(calibrate(drift, cbind(seen_drift, x = 1)), "more than one column named `x`")
  late <- transform(decay_data, time = 24 * time)
  expect_refusal(calibrate(decay_model(), late), "within those of the model's results, 0 to 10")
  expect_no_warning(warn_of_missing_codes(cbind(x = 1e8 + c(0.1, 1, 3, 60, 70, 80)), "data"))
})

test_that("a narrow prior of any shape is found, on any variable", {
  expect_narrow <- function(at, density) {
    set.seed(1)
    post <- quietly(calibrate(drift, seen_drift, "normal", list(rate = density), known_sd, c(x = 5), 2000))
    post$draws <- post$draws - at[1]
    expect_posterior(post, grid_moments(cbind(rate = at - at[1]), drift_logs(at = at) + density(at)))
  }
  expect_narrow(seq(1.43211, 1.43212, 1e-8), function(x) stats::dunif(x, 1.43211, 1.43212, log = TRUE))
  expect_narrow(1.5 + -500:500 * 1e-9, function(x) log(stats::dnorm(x, 1.5, 1e-7)))
  # A spike on a slab, whose weight is the likelihood there over its mean on the slab.
  spiked <- list(rate = function(x) log(stats::dnorm(x, 1.6, 1e-7) + 0.4))
  post <- quietly(calibrate(drift, seen_drift, "normal", spiked, known_sd, c(x = 5), 2000))
  odds <- exp(drift_logs(at = 1.6)) / mean(exp(drift_logs()))
  expect_equal(mean(abs(post$draws - 1.6) < 1e-6), odds / (1 + odds), tolerance = 0.15)
  post <- expect_rate(drift_logs(), seen_drift, priors = list(sd_x = function(x) log(abs(x - 0.3) < 1e-4)))
  expect_equal(stats::sd(post$draws[, , "sd_x"]) / 1e-4, 1 / sqrt(3), tolerance = 0.1)
  pole <- function(x) stats::dgamma(x - 1, 0.5, log = TRUE)
  logs <- ifelse(rates > 1, drift_logs() + pole(rates), -Inf)
  expect_rate(logs, seen_drift, priors = list(rate = pole), inputs = known_sd)
})

test_that("an observation that the model cannot give is named, and does not bend the posterior", {
  set.seed(1)
  dose <- data.frame(var = "x", time = 2, value = 60, method = "add")
  fit <- dynemu(
    function(t, y, p) list(-p[["rate"]] * y / 5, share = 1 - y[[1]] / 60),
    start = c(x = 0), times = 0:8, inputs = list(rate = c(0.5, 3)), events = dose
  )
  left <- function(t) exp(-rates * (t - 2) / 5)
  expect_without_first <- function(data, noise, density, inputs = NULL) {
    expect_warning(post <- calibrate(fit, data, noise, inputs = inputs, draws = 2000), "Row 1 of")
    expect_posterior(post, grid_moments(cbind(rate = rates), summed(density, data[-1, 1], data[-1, 2])))
  }
  data <- data.frame(time = c(1, 3, 5, 8), x = c(1, 46, 23, 10))
  expect_without_first(data, "poisson", function(t, y) stats::dpois(y, 60 * left(t), log = TRUE))
  lognormal <- function(t, y) stats::dlnorm(y, log(60 * left(t)), 0.1, log = TRUE)
  expect_without_first(data, "lognormal", lognormal, list(sd_x = 0.1))
  binomial <- function(t, y) stats::dbinom(y, 40, 1 - left(t), log = TRUE)
  expect_without_first(data.frame(data[1], share = c(39, 10, 24, 33)), "binomial", binomial, list(size_share = 40))
  expect_no_warning(calibrate(fit, transform(data, x = c(0, x[-1])), "poisson", draws = 400))
  late <- function(p) data.frame(time = 0:8, x = (0:8 > 2) * 60 * exp(-p * -2:6 / 5))
  model <- run_model(late, list(rate = c(0.5, 3)))
  expect_identical(with_warnings(calibrate(model, data, "poisson", draws = 400))$classes[1], "dynemu_warning_data")
})
