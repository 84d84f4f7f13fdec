# A gauge reads a slow store through a curve, with much noise: lags cannot find the store, but filters can.
set.seed(1)
rain <- rnorm(900)
store <- c(stats::filter(c(0, rain[-900]) / 27, exp(-1 / 27), "recursive"))
gauge <- data.frame(rain = rain, y = 8 * store + 20 * store^2 + rnorm(900, sd = 0.3))
gauge_fit <- dynemu(gauge[1:700, ], "y", "rain")
from_rows <- function(rows, ...) predict(gauge_fit, gauge[rows, ], 700:900, gauge[700:900, ], ...)
latest <- 701 - max(unlist(gauge_fit$lags), 2):1

test_that("filters read all of a start, and its band widens where it is short", {
  expect_gte(gauge_fit$record$memory, 27)
  expect_no_condition(full <- from_rows(1:700))
  expect_lt(rmse(full, gauge$y[700:900]), 0.37)
  expect_message(short <- from_rows(latest), "remembers its inputs", class = "dynemu_message")
  expect_gt(short$sd[3], 1.3 * full$sd[3])
  expect_equal(short$sd[201], full$sd[201], tolerance = 0.1)
  draws <- quietly(simulate(gauge_fit, 400, 1, gauge[latest, ], 700:705, gauge[700:705, ]))
  expect_equal(apply(draws[-1, 1, ], 1, sd), short$sd[2:6], tolerance = 0.2)
})

test_that("old gaps in a start are bridged", {
  patchy <- gauge[1:700, ]
  patchy[600, ] <- NA
  gauge$rain[600] <- mean(gauge$rain[c(599, 601)])
  follow <- function(start) predict(gauge_fit, start, 0:5, list(rain = 0))
  expect_equal(follow(patchy), follow(gauge[1:700, ]))
})

test_that("starts of different lengths are each read in full", {
  starts <- list(gauge[1:700, ], gauge[latest, ])
  many <- quietly(predict_many(gauge_fit, starts, 700:900, gauge[700:900, ], "path"))
  expect_equal(many$mean[, 1, 1], from_rows(1:700)$mean[, 1])
  expect_equal(many$sd[, 1, 2], quietly(from_rows(latest))$sd[, 1])
})

test_that("a start that is too short for chosen lags gets a warning, and a path", {
  set.seed(1)
  cycle <- data.frame(y = c(stats::arima.sim(list(ar = c(1.5, -0.9)), 200)))
  fit <- dynemu(cycle, "y")
  path <- with_one_warning(predict(fit, c(y = 1), 0:5), "dynemu_warning_start")
  expect_equal(path$mean, predict(fit, data.frame(y = rep(1, 50)), 0:5)$mean)
  many <- with_one_warning(predict_many(fit, data.frame(y = 1:2), 0:5), "dynemu_warning_start")
  expect_equal(many$mean[, 1, 1], path$mean[, 1])
})

test_that("a state that is measured only now and then is learned from the inputs alone", {
  set.seed(2)
  rain <- rnorm(2300)
  level <- c(stats::filter(c(0, rain[-2300]) / 3, exp(-1 / 9), "recursive"))
  well <- data.frame(rain, y = ifelse(1:2300 %% 7 == 3, level + rnorm(2300, sd = 0.05), NA))
  fit <- quietly(dynemu(well[1:2000, ], "y", "rain"))
  expect_output(print(fit), "none of the states")
  # The last row has no measurement, so even the start is an estimate.
  path <- predict(fit, well[1:2000, ], 2000:2300, well[2000:2300, ])
  expect_lt(max(abs(path$mean - level[2000:2300])), 0.1)
  expect_true(all(path$sd > 0.03 & path$sd < 0.1))
  expect_gt(mean((well$y[2000:2300] - path$mean)^2 < (1.96 * path$sd)^2, na.rm = TRUE), 0.85)
  many <- quietly(predict_many(fit, list(well[1:2000, ], well[1:1998, ], well[1990:2000, ]), 0:5, well[2000:2005, ]))
  expect_equal(many$mean[, 1, 1], path$mean[1:6, 1])
  expect_identical(many$mean[[1, 1, 2]], well$y[1998])
  # One row says little of the rain before it.
  lone <- quietly(predict_many(fit, list(well[2000, ], well[1:2000, ]), 0:1, list(rain = 0), "path"))
  expect_gt(lone$sd[[1, 1, 1]], abs(lone$mean[[1, 1, 1]] - level[2000]) / 3)
  expect_gt(lone$sd[[1, 1, 1]], 3 * path$sd[1])
  expect_refusal(dynemu(well["y"], "y"), "Too few rows")
  well$twice <- 2 * well$y
  expect_lt(quietly(dynemu(well, "y", "rain", outputs = "twice"))$validation$error[2], 0.15)
})
