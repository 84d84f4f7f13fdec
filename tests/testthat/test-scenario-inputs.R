set.seed(1)
tank <- dynemu(function(t, x, parms) list(parms[["u"]] - 0.5 * x), list(x = c(0, 10)), 0.1, inputs = list(u = c(0, 5)))
level <- function(inputs, times = 0:5) predict(tank, c(x = 1), times, inputs)$mean[[length(times), "x"]]

# The tank's exact level at time 5, for an inflow that holds each of `values` from each of `from`.
exact_level <- function(from, values) {
  exp(-2.5) + sum(2 * values * diff(exp(-0.5 * (5 - c(from, 5)))))
}

test_that("read_inputs() gives numbers, functions and sorted rows, in the order wanted", {
  expect_identical(
    read_inputs(list(c = 3:1, a = 2L, b = sin), c("a", "b", "c"), c(0, 0.3, 2)),
    list(a = 2, b = sin, c = list(times = c(0, 0.3, 2), values = c(3, 2, 1)))
  )
  table <- data.frame(time = c(9, 0.5, -1, -2), a = c(NA, 2, 1, NA))
  expect_identical(read_inputs(table, "a", 0:2), list(a = list(times = c(-1, 0.5), values = 1:2 / 1)))
  table <- data.frame(run = c("p", "q", "p", "q"), time = c(0, 0, 1, 1.5), a = 1:4)
  expect_identical(
    read_inputs(table, "a", 0:2, "time", "run", c("q", "p"))$a,
    list(times = c(0, 1, 1.5), values = cbind(c(2, 2, 4), c(1, 3, 3)))
  )
  expect_refusal(read_inputs(table, "a", 0:2, "time", "run", c("q", "r")), "no rows for \"r\"")
  expect_refusal(read_inputs(table, "a", 0:2, "time", "run"), "Row 2 repeats 0 from row 1.*`run`")
})

test_that("a simulator's table is read by its times, all of them", {
  table <- data.frame(time = c(3.2, 0, 1.5, -4), u = c(1, 5, 0, 2))
  right <- exact_level(c(0, 1.5, 3.2), c(5, 0, 1))
  expect_equal(expect_silent(level(table)), right, tolerance = 1e-6)
  expect_equal(level(as.matrix(table), c(0, 5)), right, tolerance = 1e-6)
  series <- ts(cbind(u = c(9, 5, 0, 1)), -2, deltat = 2)
  expect_equal(level(series), exact_level(c(0, 2, 4), c(5, 0, 1)), tolerance = 1e-6)
  expect_refusal(level(table[c(1, 3), ]), "none for 0")
  expect_refusal(level(table[c(1:4, 1), ]), "repeated time")
  expect_refusal(level(replace(table, "u", list(c(1, 5, NA, 2)))), "NA at time 1.5")
  skip_if_not_installed("zoo")
  expect_equal(level(list(u = zoo::zoo(table$u, table$time))), right, tolerance = 1e-6)
})

test_that("times that are not read, or that run out, are reported", {
  expect_silent(level(data.frame(t = 0:5, u = 1)))
  expect_warning(level(data.frame(t = 5:0, u = 1)), "`t` differs.*name it `time`", class = "dynemu_warning_input")
  expect_warning(level(data.frame(time = 0:20 / 10, u = 1)), "end before", class = "dynemu_warning_input")
  expect_warning(predict_many(tank, cbind(x = 1, u = 1), 0:1, data.frame(time = 0, u = 2)), "`u` is in both")
  expect_refusal(level(cbind(time = c(0, 5), v = 1)), "Missing: `u`")
  expect_refusal(level(data.frame(day = 0:2, u = 1)), "add the column `time`")
})

test_that("an input that is called `time` is no time column", {
  expect_identical(read_inputs(data.frame(time = 2:1), "time", 0:1)$time$values, c(2, 1))
})

test_that("a matrix of times and values is interpolated, as deSolve does", {
  forcing <- cbind(c(0, 2, 5), c(0, 5, 1))
  inflow <- approxfun(forcing, rule = 2)
  right <- deSolve::ode(1, c(0, 5), function(t, x, parms) list(inflow(t) - 0.5 * x), NULL, hmax = 0.01)[[2, 2]]
  for (inputs in list(list(u = forcing), forcing, list(forcing), list(u = as.data.frame(forcing[3:1, ])))) {
    expect_equal(expect_silent(level(inputs)), right, tolerance = 1e-3)
  }
  # Its six cells are not one value for each of six times.
  expect_gt(abs(level(list(u = forcing)) - level(list(u = c(forcing)))), 0.1)
  expect_warning(level(list(u = forcing[-1, ])), "begin after")
})

test_that("an input that changes within a step is reported, and one that the steps resolve is not", {
  within <- "`u` changes much within a step.*from time 1\\..*shorter `dt`"
  expect_warning(level(list(u = function(t) 5 * (t >= 1 & t < 1.01))), within, class = "dynemu_warning_input")
  expect_warning(level(list(u = cbind(c(0, 1.0201, 1.0202, 1.0203, 5), c(0, 0, 5, 0, 0)))), within)
  expect_warning(level(list(u = function(t) 2 + 2 * sin(20 * pi * t))), "within a step")
  expect_warning(dosed <- level(data.frame(time = c(0, 1, 1.04), u = c(0, 5, 0))), within)
  expect_equal(dosed, exact_level(c(0, 1, 1.04), c(0, 5, 0)), tolerance = 0.005)
  for (u in list(function(t) 2 + 2 * sin(5 * t), floor, function(t) t >= 1.3, function(t) if (t < 2) 1 else t)) {
    expect_silent(level(list(u = u)))
    expect_silent(level(list(u = u), c(0, 0.1)))
  }
})

test_that("a function that only seems to be vectorised is called at each time", {
  expect_identical(level(list(u = function(t) t * max(0, 1 - t / 5))), level(list(u = function(t) t * (1 - t / 5))))
})

test_that("a record's inputs between the times asked for are used", {
  record <- driven_record(80)
  fit <- dynemu(record, "y", "u", "t", lags = 2)
  follow <- function(rows) predict(fit, record[1:50, ], record$t[rows], record)$mean
  expect_identical(follow(c(50, 57, 70)), follow(50:70)[c(1, 8, 21), , drop = FALSE])
})

test_that("each run of a record gets its own rows of inputs, which must follow on from its start", {
  sites <- rbind(cbind(driven_record(80), site = "a"), cbind(driven_record(80, seed = 2), site = "b"))
  fit <- dynemu(sites, "y", "u", "t", "site", lags = 2)
  past <- sites[sites$t <= 100, ][100:1, ]
  times <- c(100, 104, 120)
  alone <- function(site) {
    own <- sites[sites$site == site, c("t", "u", "y")]
    predict(fit, own[1:50, ], 50:60 * 2, list(u = own$u[50:60]), "mean")$mean[c(1, 3, 11)]
  }
  right <- cbind(alone("b"), alone("a"))
  expect_equal(predict_many(fit, past, times, sites)$mean[, "y", ], right)
  expect_equal(predict_many(fit, rev(split(past[1:3], past$site)), times, sites)$mean[, "y", ], right)
  expect_equal(predict_many(fit, past, 50:60 * 2, sites[c(50:60, 130:140), -1])$mean[c(1, 3, 11), "y", ], right)
  expect_equal(predict(fit, past[past$site == "b", ], times, sites)$mean[, "y"], right[, 1])
  expect_refusal(predict_many(fit, past, times, sites[1:80, ]), "no rows for \"b\"")
  expect_refusal(predict_many(fit, past, times, sites[-132, ]), "row for \"b\".*none for 104")
  expect_refusal(predict_many(fit, past[-1, ], times, sites), "time of the last row")
  expect_refusal(predict(fit, past[1:50, 1:3], times, sites), "repeated time")
})

test_that("the schedule of inputs grows with their rows, and has their value at the last time", {
  schedule <- function(inputs, times) one_scenario(tank, c(x = 1), times, inputs)$inputs[[1]]
  held <- list(values = c(1, 2, 3), from = c(0, 10, 1e7))
  expect_identical(schedule(list(u = 1:3), c(0, 1, 1e6)), held)
  expect_silent(level(list(u = c(1, 1, 1, 1, 1, 99))))
  expect_identical(schedule(data.frame(time = c(0, 1, 1e6), u = 1:3), c(0, 1e6)), held)
  expect_equal(schedule(list(u = identity), c(0, 0.2)), c(0.05, 0.15, 0.2))
  expect_equal(schedule(list(u = function(t) ifelse(t < 0.2, 1, NA)), c(0, 0.2)), c(1, 1, 1))
})

test_that("one table may serve as both the starts and the inputs", {
  record <- driven_record(80)
  fit <- dynemu(record, "y", "u", "t", lags = 1)
  many <- predict_many(fit, record[49:50, ], 50:53 * 2, record)
  expect_equal(many$mean[, "y", 2], predict(fit, record[50, ], 50:53 * 2, list(u = record$u[50:53]))$mean[, "y"])
})
