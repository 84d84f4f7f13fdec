set.seed(1)
level <- c(stats::arima.sim(list(ar = 0.8), 200, sd = 0.6))
flows <- data.frame(flow = exp(level), count = rpois(200, exp(level)))

test_that("a log scale gives the fit to the logarithms, with a band that is not symmetric", {
  fit <- dynemu(flows, "flow", lags = 1, scales = c(flow = "log"))
  logged <- dynemu(data.frame(flow = level), "flow", lags = 1)
  path <- predict(fit, c(flow = 2), 0:10)
  same <- predict(logged, c(flow = log(2)), 0:10)
  expect_equal(log(path$mean), same$mean, tolerance = 1e-6)
  expect_equal(log(path$lower), same$lower, tolerance = 0.02)
  expect_equal(c(logLik(fit)), c(logLik(logged)) - sum(level[-1]), tolerance = 1e-6)
  expect_identical(attr(coef(fit), "log_offsets"), c(flow = 0))
  expect_output(print(fit), "Log scale: flow")
  expect_refusal(predict(fit, c(flow = 0), 0:3), "log scale")
})

test_that("counts and flows stay at or above zero, unless a linear scale is asked for", {
  for (name in names(flows)) {
    fit <- dynemu(flows, name)
    expect_gte(min(quietly(predict(fit, flows, 0:30))$lower), 0)
    expect_gte(min(quietly(simulate(fit, 50, 1, flows, 0:30))), 0)
  }
  linear <- dynemu(flows, "count", lags = 1, scales = c(count = "linear"))
  expect_lt(min(quietly(predict(linear, flows, 0:30))$lower), 0)
})

test_that("scales are checked", {
  expect_refusal(dynemu(flows, "flow", scales = "log"), "named vector")
  expect_refusal(dynemu(flows, "flow", scales = c(flow = "sqrt")), "named vector")
  expect_refusal(dynemu(flows, "flow", scales = c(count = "log")), "Unknown: `count`")
  expect_refusal(dynemu(data.frame(y = level), "y", scales = c(y = "log")), "cannot have a log scale")
})

test_that("check_fit() judges a column on its own scale", {
  check <- check_fit(dynemu(flows, "flow", lags = 1, scales = c(flow = "log")))
  logged <- check_fit(dynemu(data.frame(flow = level), "flow", lags = 1))
  expect_equal(check$table[c("coverage", "z_rms")], logged$table[c("coverage", "z_rms")], tolerance = 0.02)
  expect_equal(log(check$lower), logged$lower, tolerance = 0.02)
  # No band on a log scale goes further than one more span beyond the record.
  bound <- log(2 * max(flows$flow) - min(flows$flow))
  expect_equal(log(check$upper), pmin(logged$upper, bound), tolerance = 0.02)
})

test_that("check_fit() bounds a wide band on a log scale, as predict() does", {
  fit <- dynemu(flows, "flow", lags = 1, scales = c(flow = "log"))
  fit$record$held_out$sd <- 20 * fit$record$held_out$mean
  check <- check_fit(fit)
  expect_lte(max(check$upper), max(2 * flows$flow, check$mean + qnorm(0.975) * check$sd) * (1 + 1e-12))
  expect_gte(min(check$lower), 0)
})
