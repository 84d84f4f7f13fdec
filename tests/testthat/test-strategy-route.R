# Which strategy answers, and what all of them keep.

# The third of three stores in a row, under one course of `rain`.
last_store <- function(speed, rain = 1 + sin(0:24), first = 0) {
  step <- function(x, rain) x + speed * (c(rain, x[1:2]) - x)
  stores <- do.call(rbind, Reduce(step, utils::head(rain, -1), c(0, 0, first), accumulate = TRUE))
  data.frame(time = seq_along(rain) - 1, speed, rain, x = stores[, 3])
}

delayedAssign("stores_fit", {
  runs <- lapply(seq(0.2, 0.6, length.out = 14), last_store)
  quietly(dynemu(saved_runs(runs), "x", c("speed", "rain"), n = 30, tolerance = 0.003))
})

test_that("each request goes to the best strategy that can answer it, and an inaccurate one warns", {
  expect_identical(stores_fit$strategy, "direct")
  expect_identical(stores_fit$validation, stores_fit$strategies$direct)
  ask <- function(run, ...) predict(stores_fit, run[1, ], run$time, run[c("time", "rain")], ...)
  usual <- last_store(0.33)
  expect_identical(expect_silent(ask(usual))$strategy, "direct")
  expect_follows(ask(usual), as.matrix(usual["x"]), 0.003)
  expect_equal(ask(usual[1:9, ])$mean, ask(usual)$mean[1:9, , drop = FALSE])

  expect_warning(other <- ask(last_store(0.33, 1 + cos(0:24))), "`rain` took the same course.*stepwise")
  expect_identical(other$strategy, "stepwise")
  expect_identical(quietly(ask(last_store(0.33, first = 0.1)))$strategy, "stepwise")
  expect_identical(quietly(ask(last_store(0.33, 1 + sin(0:30))))$strategy, "stepwise")
  uncertain <- quietly(ask(usual, start_var = 0.01))
  expect_identical(c(uncertain$strategy, uncertain$sd[1]), c("stepwise", 0.1))
})

test_that("the direct strategy takes times that are no whole steps, where it can", {
  ask <- function(times, rain) predict(stores_fit, list(speed = 0.33), times, data.frame(time = 0:24, rain))
  path <- quietly(ask(c(0, 3.5, 12), 1 + sin(0:24)))
  expect_identical(path$strategy, "direct")
  around <- last_store(0.33)$x[c(4, 5, 13)]
  expect_true(path$mean[2] > around[1] && path$mean[2] < around[2])
  expect_equal(path$mean[3], around[3], tolerance = 0.003)
  expect_refusal(quietly(ask(c(0, 3.5, 12), 1 + cos(0:24))), "whole steps")
})

test_that("`strategy` can ask for steps alone, and is checked", {
  runs <- saved_runs(lapply(seq(0.2, 0.6, length.out = 8), last_store))
  fit <- quietly(dynemu(runs, "x", c("speed", "rain"), n = 30, strategy = "stepwise"))
  expect_identical(names(fit$strategies), "stepwise")
  expect_refusal(dynemu(runs, "x", strategy = "static"), "`strategy` must be one of")
  expect_refusal(dynemu(runs, inputs = c("speed", "rain"), outputs = "x", strategy = "stepwise"), "at least one state")
  expect_refusal(dynemu(swing$model, swing$states, swing$dt, strategy = "direct"), "needs whole paths")
})

test_that("steps keep an oscillator, whose phase no direct emulator of so few runs can follow", {
  spring <- function(speed, time = 0:80) data.frame(time, speed, x = cos(speed * time), v = -sin(speed * time))
  fit <- dynemu(saved_runs(lapply(seq(0.2, 0.6, length.out = 9), spring)), c("x", "v"), "speed", n = 100)
  expect_identical(fit$strategy, "stepwise")
  expect_gt(min(fit$strategies$direct$error), 0.3)
})

test_that("columns that were never named as states need no start, if it follows from the inputs", {
  fading <- function(height, time = 0:10) data.frame(time, height, x = height^2 * exp(-0.3 * time))
  fit <- dynemu(saved_runs(lapply(seq(1, 2, length.out = 12), fading)), inputs = "height", n = 60)
  expect_lt(max(abs(predict(fit, inputs = list(height = 1.55))$mean - fading(1.55)$x)), 1e-3)
  set.seed(1)
  runs <- lapply(seq(1, 2, length.out = 12), function(height) transform(fading(height), x = x * stats::runif(1, 1, 2)))
  fit <- dynemu(saved_runs(runs), inputs = "height", n = 60)
  expect_refusal(predict(fit, inputs = list(height = 1.55)), "must have `x`")
})

test_that("signs and monotony that all runs share are kept in means, bands and draws", {
  counting <- function(rate) {
    new <- stats::rpois(15, rate * stats::dnorm(1:15, 5, 2))
    data.frame(time = 0:15, rate, total = c(0, cumsum(new)), debt = -c(0, new))
  }
  set.seed(1)
  runs <- saved_runs(lapply(stats::runif(30, 5, 40), counting))
  for (strategy in c("direct", "stepwise")) {
    fit <- quietly(dynemu(runs, c("total", "debt"), "rate", n = 40, strategy = strategy))
    path <- quietly(predict(fit, inputs = list(rate = 9)))
    draws <- quietly(simulate(fit, 50, seed = 1, inputs = list(rate = 9)))
    parts <- function(column) cbind(path$mean[, column], path$lower[, column], path$upper[, column], draws[, column, ])
    expect_gte(min(diff(parts("total"))), 0)
    expect_lte(max(parts("debt")), 0)
    expect_gt(stats::sd(draws[16, "total", ]), 1)
  }
})

test_that("steps may turn where no run did, under other events", {
  decay <- function(t, y, parms) list(-parms[["k"]] * y)
  set.seed(1)
  fit <- dynemu(decay, start = c(x = 1), times = 0:20 / 2, inputs = list(k = c(0.5, 0.8)))
  dose <- list(data = data.frame(var = "x", time = 8, value = 0.004, method = "add"))
  truth <- solved(decay, c(x = 1), 0:20 / 2, c(k = 0.7), events = dose)
  expect_lt(max(abs(quietly(predict(fit, inputs = c(k = 0.7), events = dose))$mean - truth)), 2e-4)
})

test_that("check_fit() takes test runs, and summary() compares with the runs' plain mean", {
  runs <- lapply(c(0.27, 0.41, 0.52), last_store)
  runs[[2]]$x[-1] <- runs[[2]]$x[-1] + 0.3
  check <- check_fit(stores_fit, saved_runs(runs))
  expect_equal(check$table$rmse, sqrt(0.3^2 / 3), tolerance = 0.01)
  expect_equal(check$table$coverage, 2 / 3, tolerance = 0.1)
  expect_output(print(check), "3 whole runs")
  expect_refusal(check_fit(stores_fit, runs), "saved_runs")
  expect_refusal(check_fit(stores_fit, saved_runs(lapply(runs, `[`, 1:3))), "no column `x`")

  all <- vapply(seq(0.2, 0.6, length.out = 14), function(speed) last_store(speed)$x, numeric(25))
  misses <- vapply(1:14, function(run) all[, run] - rowMeans(all[, -run]), numeric(25))
  expect_equal(summary(stores_fit)$plain_mean, c(x = sqrt(mean(misses^2) / mean((all - mean(all))^2))))
  expect_output(print(summary(stores_fit)), "plain mean of the runs")

  truth <- data.frame(run = 1, time = 0:120, beta = 0.4, solved(epidemic, one_case, 0:120, c(beta = 0.4, gamma = 0.15)))
  expect_lt(max(check_fit(epidemic_fit, saved_runs(truth))$table$relative), 0.01)
})

test_that("a blend calibrates by its steps alone where those are its better part", {
  case <- readRDS(test_path("fixtures", "format-3.rds"))$saved_runs
  run <- case$arguments[[3]]
  draws_with <- function(...) {
    case$fit$strategies <- case$fit$strategies[c(...)]
    set.seed(1)
    data <- transform(run[c("time", "level")], level = level + 0.1 * sin(9 * time))
    quietly(calibrate(case$fit, data, inputs = run[c("time", "inflow")], draws = 100))$draws
  }
  by_steps <- draws_with("stepwise", "direct")
  expect_equal(draws_with("blend", "stepwise", "direct"), by_steps)
  expect_false(isTRUE(all.equal(draws_with("blend", "direct", "stepwise"), by_steps)))
})
