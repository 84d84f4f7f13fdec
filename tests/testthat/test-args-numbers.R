record <- driven_record(80)
clean <- dynemu(record, "y", "u", "t", lags = 2)
expected <- predict(clean, record[1:50, ], c(100, 220), list(u = 0.25))$mean
growth <- function(t, state, parms) list(0.01 * state + parms[["m"]])

test_that("64-bit integers keep their values in ranges, starts, inputs and times", {
  skip_if_not_installed("bit64")
  big <- bit64::as.integer64
  set.seed(1)
  fit <- dynemu(growth, list(N = big(c(0, 1e10))), big(1), inputs = list(m = big(c(-1e7, 1e7))))
  right <- 8e9 * exp(0.02) - 3e8 * expm1(0.02)
  for (start in list(data.frame(N = big(8e9)), list(N = big(8e9)), big(8e9))) {
    for (inputs in list(list(m = big(-3e6)), data.frame(time = big(0), m = big(-3e6)), list(m = \(t) big(-3e6)))) {
      expect_equal(predict(fit, start, big(0:2), inputs)$mean[[3]], right, tolerance = 1e-7)
    }
  }
  many <- predict_many(fit, data.frame(N = big(8e9), m = big(-3e6)), 0:2)
  expect_equal(many$mean[[3]], right, tolerance = 1e-7)
  expect_warning(predict(fit, unlist(list(N = big(8e9))), 0:2, list(m = 0)), "lost its class")
})

test_that("a record may have 64-bit times and ids", {
  skip_if_not_installed("bit64")
  record$t <- bit64::as.integer64("1700000000000000000") + bit64::as.integer64(1e9) * 1:80
  fit <- expect_silent(dynemu(record, "y", "u", "t", lags = 2))
  path <- predict(fit, record[1:50, ], record$t[50:60], record)
  expect_identical(path$mean, predict(clean, record[1:50, -1], 50:60 * 2, record[50:60, -1])$mean)
  record$site <- bit64::as.integer64("9007199254740992") + rep(0:1, each = 40)
  expect_equal(dynemu(record, "y", "u", "t", "site", lags = 2)$record$series, 2)
})

test_that("durations are converted to the record's unit", {
  record$t <- as.difftime(record$t, units = "mins")
  fit <- dynemu(record, "y", "u", "t", lags = 2)
  hours <- as.difftime(c(100, 220) / 60, units = "hours")
  path <- expect_silent(predict(fit, record[1:50, ], hours, list(u = 0.25)))
  expect_identical(path$mean, expected)
  strays <- quietly(predict(fit, data.frame(y = c(0, 0), u = 0), hours, list(u = 90)))
  expect_equal(as.numeric(strays$events$time[1], units = "mins"), 102)
  expect_warning(predict(clean, record[1:50, -1], record$t[50:51], list(u = 0)), "`times` has the unit \"min\"")
  expect_refusal(dynemu(growth, list(N = 0:1), hours[1]), "`dt`.*as.numeric")
})

test_that("quantities are converted to the record's units, or refused", {
  skip_if_not_installed("units")
  as_unit <- function(x, unit) units::set_units(x, unit, mode = "standard")
  table <- data.frame(t = as_unit(record$t, "min"), u = as_unit(record$u, "kg"), y = as_unit(record$y, "m"))
  fit <- expect_silent(dynemu(table, "y", "u", "t", lags = 2))
  start <- transform(table[1:50, ], t = as_unit(t, "s"), y = as_unit(y, "km"))
  times <- as_unit(c(100, 220) / 60, "h")
  for (u in list(as_unit(250, "g"), function(t) as_unit(250, "g"), 0.25)) {
    expect_equal(expect_silent(predict(fit, start, times, list(u = u)))$mean, expected)
  }
  expect_refusal(predict(fit, start, times, list(u = as_unit(1, "m"))), "`u` must be in the unit \"kg\"")
  expect_output(print(quietly(predict(fit, start, times, list(u = 90)))), "at time 1.7 h")
})

test_that("a unit that the fit does not know is reported", {
  skip_if_not_installed("units")
  start <- list(angle = units::set_units(0.5, "degree", mode = "standard"), speed = 0)
  expect_warning(predict(swing_fit, start, 0:1), "`angle` in `start` has the unit", class = "dynemu_warning_data")
})

test_that("a factor or a date in a start is not taken for its code", {
  expect_refusal(predict(swing_fit, data.frame(angle = factor(2), speed = 0), 0:1), "`angle` is.*factor")
  expect_refusal(predict(swing_fit, list(angle = 0, speed = Sys.Date()), 0:1), "`speed` is.*Date")
})
