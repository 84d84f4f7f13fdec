logistic <- function(t, x, parms) list(0.8 * x * (1 - x / 50))

expect_diagnosis <- function(code, pattern) {
  testthat::expect_warning(code, pattern, class = "dynemu_warning_inaccurate")
}

test_that("every kind of prediction says what summary() knows, and what to do", {
  set.seed(1)
  fit <- dynemu(step_model(function(state, inputs) 0.9 * state + 0.3 * (state < 0.4)), list(x = 0:1), 1)
  expect_output(print(summary(fit)), "Do\\s+not\\s+trust")
  miss <- paste0("misses by ", signif(100 * check_fit(fit)$table$relative, 2), "%.*start = , times = ")
  expect_diagnosis(predict(fit, 0.9, 0:1), miss)
  expect_diagnosis(predict(fit, 0.9, 0:1, method = "mean"), miss)
  expect_diagnosis(predict_many(fit, cbind(x = c(0.8, 0.9)), 0:1), miss)
  expect_diagnosis(simulate(fit, start = 0.9, times = 0:1), miss)
  fit$trust <- NULL
  expect_diagnosis(predict(fit, 0.9, 0:1), miss)
})

test_that("growth from a start that is lost in the error is warned of, at any times and by any method", {
  without_alert <- 0
  for (seed in 1:3) {
    set.seed(seed)
    fit <- dynemu(logistic, list(n = c(0, 50)), 0.5)
    # The true population stays empty. An emulator's that goes negative instead has the warning of its region.
    if (nrow(quietly(predict(fit, 0, 0:100 / 2))$events) == 0) {
      without_alert <- without_alert + 1
      expect_diagnosis(predict(fit, 0, 0:100 / 2), "`n` grows from almost at rest")
      expect_diagnosis(predict(fit, 0, c(0, 50), method = "mean"), "`n` grows")
      expect_diagnosis(predict_many(fit, cbind(n = c(5, 0, 1)), c(0, 50)), "`n` grows")
    }
    expect_equal(expect_silent(predict(fit, 1, 0:20))$mean[, 1], 50 / (1 + 49 * exp(-0.8 * 0:20)), tolerance = 1e-3)
  }
  expect_gt(without_alert, 0)
})

test_that("so is growth out of a trough", {
  culled <- function(t, x, parms) list(logistic(t, x)[[1]] - parms[["cull"]] * x)
  set.seed(1)
  fit <- dynemu(culled, list(n = c(0, 50)), 0.5, inputs = list(cull = c(0, 2)), n = 30)
  cull_until <- function(end) list(cull = function(t) 1.8 * (t < end))
  expect_silent(predict(fit, 40, 0:40, cull_until(1)))
  expect_diagnosis(predict(fit, 40, 0:40, cull_until(10)), "`n` grows")
})

test_that("a state that others drive may start at zero", {
  chain <- function(t, x, parms) list(c(-x[1]^2, x[1]^2 - x[2] / (1 + x[2]), x[2] / (1 + x[2])))
  set.seed(1)
  fit <- dynemu(chain, list(a = 0:1, b = 0:1, c = 0:1), 0.001)
  expect_silent(predict(fit, c(1, 0, 0), 0:10))
})

test_that("a fall below zero is warned of when no run went there", {
  drained <- step_model(function(state, inputs) max(state - 0.01, 0))
  fit <- dynemu(drained, list(x = 0:1), 1, design = cbind(x = 1:10 / 10))
  expect_silent(predict(fit, 0.5, 0:50))
  expect_diagnosis(predict(fit, 0.5, 0:55), "`x` falls to -0.05")
  expect_diagnosis(predict_many(fit, cbind(x = c(0.9, 0.5)), c(0, 55)), "`x` falls to -0.05")
})

test_that("noise that repeats prove is no cause for a warning", {
  set.seed(1)
  noisy <- step_model(function(state, inputs) 0.9 * state + rnorm(1, sd = 0.05))
  fit <- dynemu(noisy, list(x = c(0, 2)), 1, design = cbind(x = rep(0:7 / 3.5, 5)))
  expect_equal(nrow(fit$runs$before), 40)
  expect_lt(abs(log2(expect_silent(predict(fit, 1.5, 0:1))$sd[2] / 0.05)), 1)
})

test_that("sound fits do not warn, and their paths cost no further call of the core", {
  calls <- 0
  count <- function() calls <<- calls + 1
  systems <- c(paper_systems[1:2], list(swing), other_systems[c("fitzhugh_nagumo", "seir", "gompertz_pair")])
  fits <- lapply(lapply(systems, fit_system), open_fit, deep = TRUE)
  suppressMessages(trace("call_rust", as.call(list(count)), print = FALSE, where = asNamespace("dynemurs")))
  withr::defer(suppressMessages(untrace("call_rust", where = asNamespace("dynemurs"))))
  for (i in seq_along(systems)) {
    expect_silent(predict(fits[[i]], systems[[i]]$start, systems[[i]]$times[1 + 0:50 * 2]))
  }
  expect_equal(calls, length(systems))
})

test_that("errors that only add up while a state waits to be driven leave the band sound", {
  slow <- step_model(function(state, inputs) state + c(0.001, 0.02 * state[[1]]^2 + rnorm(1, sd = 2.5e-4)))
  set.seed(1)
  fit <- dynemu(slow, list(clock = 0:1, x = c(-0.5, 0.5)), 1, n = 40)
  path <- expect_silent(predict(fit, c(0, 0), 0:350))
  off <- match(TRUE, path$mean[, "x"] > 0.02)
  expect_gt(path$sd[off, "x"], 0.2 * path$mean[off, "x"])
})
