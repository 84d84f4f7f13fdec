withr::local_options(dynemurs.threads = 1)
drift <- drift_fit()
readings <- data.frame(time = c(0.5, 1, 2, 3.3, 4, 5, 6), x = c(5.9, 5.8, NA, 9.9, 10.2, 12.9, 13.1))
seen <- stats::na.omit(readings)

test_that("the posterior is that of quadrature, for each kind of noise", {
  counts <- data.frame(time = 1:6, twice = c(9, 21, 12, 25, 16, 33))
  grid <- expand.grid(rate = seq(0.505, 3, 0.01), scale = seq(0.005, 3, 0.01))
  near <- function(x) stats::dlnorm(x, -0.7, 0.4, log = TRUE)
  expect_noise <- function(noise, data, name, density) {
    priors <- c(
      list(rate = function(x) stats::dnorm(x, 1.5, 0.3, log = TRUE)),
      stats::setNames(list(near)[seq_along(name)], name)
    )
    set.seed(1)
    post <- quietly(calibrate(drift, data, noise, priors, start = c(x = 5), draws = 2000))
    logs <- Reduce(`+`, Map(function(t, y) density(y, 5 + grid$rate * t, grid$scale), data$time, data[[2]]))
    exact <- grid_moments(
      stats::setNames(grid[seq_along(priors)], names(priors)),
      logs + priors$rate(grid$rate) + near(grid$scale)
    )
    expect_posterior(post, exact)
  }
  expect_noise("normal", seen, "sd_x", function(y, x, sd) stats::dnorm(y, x, sd, log = TRUE))
  expect_noise("lognormal", counts, "sd_twice", function(y, x, sd) stats::dlnorm(y, log(2 * x), sd, log = TRUE))
  expect_noise("poisson", counts, NULL, function(y, x, none) stats::dpois(y, 2 * x, log = TRUE))
  expect_noise("negbin", counts, "size_twice", function(y, x, size) stats::dnbinom(y, size, mu = 2 * x, log = TRUE))
})

test_that("a posterior's methods agree with its draws, whatever the threads", {
  set.seed(1)
  post <- calibrate(drift, readings, draws = 1000)
  set.seed(1)
  expect_identical(
    withr::with_options(list(dynemurs.threads = 2), calibrate(drift, readings, draws = 1000))$draws,
    post$draws
  )
  draws <- as.data.frame(post)
  expect_equal(coef(post), colMeans(draws[c("rate", "x", "sd_x")]))
  path <- predict(post, c(2.5, 6), level = 0.8)
  expect_equal(path$upper[[1, "x"]], stats::quantile(draws$x + 2.5 * draws$rate, 0.9, names = FALSE), tolerance = 1e-3)
  new <- predict(post, c(2.5, 6), "observations")
  expect_equal(new$sd[, "x"]^2, path$sd[, "x"]^2 + mean(draws$sd_x^2), tolerance = 0.25)
  expect_output(print(post), "6 observations of x")
  for (type in c("posterior", "pairs", "path")) {
    expect_gt(sum(count_drawn(plot(post, type))), 10)
  }
  skip_if_not_installed("posterior")
  post$draws[, , "x"] <- apply(post$draws[, , "x"], 2, stats::filter, 0.9, "recursive")
  theirs <- posterior::summarise_draws(posterior::as_draws(post), "rhat", "ess_bulk", "ess_tail")
  expect_equal(unlist(summary(post)[7:9]), unlist(lapply(theirs[-1], as.double)))
  expect_named(posterior_diagnostics(post)[1], "dynemu_warning_unconverged")
})

test_that("a posterior that presses on its range says so", {
  set.seed(1)
  steep <- data.frame(time = 1:6, x = 5 + 3.1 * (1:6) + c(0.3, -0.4, 0.1, 0.4, -0.3, 0))
  found <- with_warnings(calibrate(drift, steep, start = c(x = 5), draws = 500))
  expect_true("dynemu_warning_range" %in% found$classes)
  expect_output(print(found$value), "`rate`\\s+presses\\s+on\\s+its\\s+upper\\s+end")
})

test_that("a poor emulator widens the posterior, and runs narrow it to the model's own", {
  skip_on_cran()
  calls <- new.env()
  move <- function(x, rate) x + rate * sin(3 * x) / 4 + 0.3
  solve <- function(rate) Reduce(function(x, step) move(x, rate), 1:8, 0.2 + 0 * rate, accumulate = TRUE)[-1]
  set.seed(1)
  model <- counting_model(function(state, inputs) move(state, inputs[["rate"]]), calls)
  fit <- quietly(dynemu(model, list(x = c(0, 4)), dt = 1, inputs = list(rate = c(0.2, 1)), n = 10))
  data <- data.frame(time = 0:8, x = c(NA, unlist(solve(0.6)) + stats::rnorm(8, 0, 0.01)))
  prior <- list(sd_x = function(x) stats::dlnorm(x, log(0.01), 0.01, log = TRUE))
  rates <- seq(0.2, 1, 1e-4)
  misfits <- Map(stats::dnorm, data$x[-1], solve(rates), 0.01, log = TRUE)
  exact <- grid_moments(cbind(rate = rates), Reduce(`+`, misfits))
  wide <- quietly(calibrate(fit, data, priors = prior, start = 0.2, draws = 500))
  expect_true("dynemu_warning_emulator_error" %in% names(posterior_diagnostics(wide)))
  expect_gt(summary(wide)$sd[1], 3 * exact$sd)
  before <- nrow(calls$points)
  post <- quietly(calibrate(fit, data, priors = prior, start = 0.2, draws = 2000, runs = 90))
  expect_posterior(post, exact, 0.2)
  expect_equal(post$runs, nrow(calls$points) - before)
  expect_lte(post$runs, 90)
})

test_that("runs improve a fit from pilot solves where the posterior lies", {
  skip_on_cran()
  growth <- function(t, state, parms) list(parms[["r"]] * state * (1 - state / parms[["K"]]))
  solve <- function(t, r) 10 / (1 + 9 * exp(-r * t))
  set.seed(1)
  fit <- quietly(
    dynemu(growth, start = c(N = 1), times = 0:8, inputs = list(r = c(0.3, 2), K = c(4, 30)), n = 10, solves = 5)
  )
  data <- data.frame(time = 1:8, N = solve(1:8, 0.8) + stats::rnorm(8, 0, 0.02))
  prior <- list(sd_N = function(x) stats::dlnorm(x, log(0.02), 0.01, log = TRUE))
  rates <- seq(0.7, 0.9, 1e-5)
  misfits <- Map(function(t, y) stats::dnorm(y, solve(t, rates), 0.02, log = TRUE), data$time, data$N)
  post <- quietly(calibrate(fit, data, priors = prior, inputs = c(K = 10), draws = 2000, runs = 150))
  expect_posterior(post, grid_moments(cbind(r = rates), Reduce(`+`, misfits)), 0.25)
  expect_true(post$runs > 0 && post$runs <= 150)
})

test_that("bad data and priors are refused by name", {
  with_x <- function(x) data.frame(time = 1:3, x = x)
  expect_refusal(calibrate(drift, with_x(c(1, -2, 3)), "poisson"), "Row 2 is -2")
  expect_refusal(calibrate(drift, with_x(c(1, 2, 0)), "lognormal"), "Row 3 is 0")
  expect_refusal(calibrate(drift, with_x(NA)), "no observations")
  expect_refusal(calibrate(drift, cbind(readings, y = 1)), "`y`")
  expect_refusal(calibrate(drift, readings, "gamma"), "`noise` must be one of")
  expect_refusal(calibrate(drift, readings, priors = list(pace = identity)), "`pace`")
  expect_refusal(calibrate(drift, readings, priors = list(rate = function(x) 0)), "`rate` returned 0")
  expect_refusal(calibrate(drift, readings, priors = list(rate = function(x) log(x > 5))), "`rate` has no mass")
  expect_refusal(calibrate(drift, readings, priors = list(rate = function(x) -(x - 50)^2)), "`rate` has no mass")
})

test_that("replicates at one time each count", {
  set.seed(1)
  data <- data.frame(time = c(4, 1, 4, 1, NA, 4, 6), x = c(11.2, 5.3, 10.6, 4.9, NA, 11.5, 14.7))
  prior <- list(sd_x = function(x) stats::dlnorm(x, log(0.3), 0.01, log = TRUE))
  post <- calibrate(drift, data, priors = prior, start = c(x = 3), draws = 2000)
  rates <- seq(0.5, 3, 1e-4)
  misfits <- Map(function(t, x) stats::dnorm(x, 3 + rates * t, 0.3, log = TRUE), data$time[-5], data$x[-5])
  expect_posterior(post, grid_moments(cbind(rate = rates), Reduce(`+`, misfits)))
  expect_equal(predict(post)$times, c(1, 4, 6))
  expect_silent(count_drawn(plot(post, "path")))
})

test_that("a posterior's draws and means go back into the fit as they are", {
  fit <- drift_fit()
  post <- calibrate(fit, data.frame(time = 0:6, x = 4 + 1.5 * 0:6 + c(1, -1, 0, 2, -2, 0, 1) / 10))
  draws <- as.data.frame(post)[1:5, ]
  expect_equal(unname(predict_many(fit, draws)$mean[7, "x", ]), draws$x + 6 * draws$rate, tolerance = 1e-4)
  means <- coef(post)
  path <- predict(fit, means["x"], inputs = means[c("rate", "sd_x")])
  expect_equal(path$mean[[7, "x"]], means[["x"]] + 6 * means[["rate"]], tolerance = 1e-4)
  expect_refusal(predict(fit, inputs = means), "`x`, which is a state")
  expect_refusal(predict_many(fit, cbind(draws, sd_y = 1)), "`sd_y`, which the fit does not know")
})

test_that("each noise gives new observations of its textbook mean and variance", {
  set.seed(1)
  series <- function(noise, scale) list(noise = noise, observations = matrix(0, 0, 6), scales = c(scale, scale))
  request <- list(
    paths = array(c(rep(c(6, NA), 4), 0.3, NA), c(2, 5, 20000)),
    sds = numeric(10),
    times = c(0, 1),
    observed = rep(1, 5),
    columns = Map(series, seq_along(noise_kinds) - 1, c(0.3, 0.3, NA, 2, 20)),
    draws = matrix(0, 20000, 1),
    seed = 1
  )
  new <- array(call_rust(rust_predictive, request), c(2, 5, 20000))
  expect_equal(rowMeans(new[1, , ]) / c(6, 6 * exp(0.045), 6, 6, 6), rep(1, 5), tolerance = 0.02)
  variances <- c(0.09, 36 * exp(0.09) * expm1(0.09), 6, 6 + 36 / 2, 4.2)
  expect_lt(max(abs(apply(new[1, , ], 1, stats::var) / variances - 1)), 0.08)
  expect_true(all(is.na(new[2, , ])))
  states <- call_rust(rust_predictive, replace(request, c("sds", "observed"), list(rep(0.5, 10), numeric(5))))
  upper <- stats::quantile(states[seq(1, by = 10, length.out = 20000)], 0.975, names = FALSE)
  expect_equal(upper, 6 + 0.5 * stats::qnorm(0.975), tolerance = 1e-3)
})

test_that("every mode gets its weight, whatever the seed", {
  set.seed(1)
  time <- 1:12
  wave <- function(p) data.frame(time = 0:12, x = cos(p[["phase"]]) * 0:12 + p[["level"]])
  fit <- dynemu(run_model(wave, list(phase = c(1.2, 11.3), level = c(-2, 2))), tolerance = 1e-4, solves = 150)
  data <- data.frame(time, x = 1 + 0.003 * sin(5 * time))
  # The four modes are mirror images, so their weights are the prior's densities at them.
  priors <- list(phase = function(x) log(x))
  for (seed in 1:3) {
    set.seed(seed)
    post <- with_warnings(calibrate(fit, data, priors = priors, draws = 1000))
    expect_false("dynemu_warning_range" %in% post$classes)
    expect_equal(max(post$value$modes), 4)
    phases <- post$value$draws[, , "phase"]
    expect_lt(max(abs(tabulate(1 + phases %/% pi, 4) / 1000 - c(1, 3, 5, 7) / 16)), 0.06)
  }
})

test_that("counts far below some of the prior's paths give the posterior of quadrature", {
  set.seed(1)
  fit <- dynemu(function(t, y, p) list(p[["r"]] * y), start = c(N = 1), times = 0:70, inputs = list(r = c(0.05, 1)))
  data <- data.frame(time = c(60, 70), N = c(380, 1150))
  r <- seq(0.05, 0.2, 1e-4)
  logs <- stats::dnbinom(380, 20, mu = exp(60 * r), log = TRUE) + stats::dnbinom(1150, 20, mu = exp(70 * r), log = TRUE)
  post <- quietly(calibrate(fit, data, "negbin", inputs = list(size_N = 20), draws = 2000))
  expect_posterior(post, grid_moments(cbind(r), logs))
})
