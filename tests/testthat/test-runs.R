test_that("a step model is called exactly once a run", {
  calls <- new.env()
  fit <- dynemu(counting_model(euler_swing, calls), square, 0.05)
  expect_identical(calls$points, fit$runs$before)
})

test_that("failed runs are left out with one warning, and listed", {
  fragile <- function(state, inputs) {
    if (state[1] > 1.6) {
      stop("overflow")
    } else if (state[1] < -1.8) {
      NaN
    } else {
      euler_swing(state)
    }
  }
  fit <- with_one_warning(dynemu(step_model(fragile), square, 0.05), "dynemu_warning_failed_runs")
  expect_equal(nrow(fit$runs$before), 17)
  expect_equal(sum(fit$failures$cause == "overflow" & fit$failures$a > 1.6), 2)
  expect_output(print(fit), "3 that failed")
})

test_that("finished runs can be recovered after too few succeeded", {
  fragile <- step_model(function(state, inputs) if (state[1] > -1.4) stop("overflow") else euler_swing(state))
  error <- expect_refusal(dynemu(fragile, square, 0.05), "overflow", "dynemu_error_runs")
  expect_identical(recover_runs(), error$runs)
  expect_equal(c(nrow(error$runs$before), nrow(error$runs$failures)), c(3, 17))
})

test_that("finished runs can be recovered after an interrupt, and joined to more", {
  calls <- new.env()
  impatient <- counting_model(
    function(state, inputs) if (nrow(calls$points) == 8) rlang::interrupt() else euler_swing(state),
    calls
  )
  expect_identical(tryCatch(dynemu(impatient, square, 0.05), interrupt = function(condition) "stopped"), "stopped")
  kept <- recover_runs()
  expect_identical(kept$before, calls$points[1:7, ])
  expect_equal(nrow(dynemu(c(kept, dynemu(step_model(euler_swing), square, 0.05)$runs), 0.05)$runs$before), 27)
})

test_that("step_pairs() takes inputs from the extra columns, and matches by name", {
  set.seed(1)
  before <- design_points(square, list(u = 0:1))
  after <- data.frame(b = before$b + before$u, a = before$a / 2)
  after$a[3] <- NA
  fit <- with_one_warning(dynemu(step_pairs(before[c(3, 1, 2)], after), dt = 1), "dynemu_warning_failed_runs")
  expect_equal(predict(fit, c(a = 1, b = 0), 0:1, list(u = 0.25))$mean[2, ], c(a = 0.5, b = 0.25))
  expect_refusal(step_pairs(before, after[-1, ]), "30 and 29")
  expect_refusal(step_pairs(before, cbind(after, z = 1)), "`z`")
  expect_refusal(dynemu(step_model(function(state, inputs) 1:3), square, 1), "2 numbers")
})

test_that("a step model's result is matched by the names that its author meant", {
  after <- function(fun) {
    dynemu(step_model(fun), square, 1, design = cbind(a = c(1, 2, 4, 3, 0), b = 1:5))$runs$after[2, ]
  }
  expect_equal(after(function(state, inputs) c(b = state["b"] * 3, a = state["a"] / 2)), c(a = 1, b = 6))
  expect_equal(after(function(state, inputs) c(state["a"] / 2, state["a"] * 3)), c(a = 1, b = 6))
  expect_refusal(after(function(state, inputs) c(b = 1, alpha = 2)), "is named `b` and `alpha`")
  expect_refusal(
    after(function(state, inputs) try(stop("no licence"), silent = TRUE)),
    "no licence",
    "dynemu_error_runs"
  )
})

test_that("a run that overflows is left out and named", {
  for (huge in c(1e200, -9.96921e36)) {
    model <- step_model(function(state, inputs) if (state > 0.9) huge else state / 2)
    fit <- with_one_warning(dynemu(model, list(x = 0:1), 1, design = cbind(x = 0:9 / 9)), "dynemu_warning_failed_runs")
    expect_match(attr(fit, "warning"), "x = 1\\. The result is too large.*e\\+(200|36)")
    expect_equal(predict(fit, 0.8, 0:1)$mean[2], 0.4)
  }
  joined <- c(step_pairs(cbind(x = 1:6), cbind(x = 1:6 / 2)), step_pairs(cbind(x = 7), cbind(x = 1e30)))
  expect_identical(joined$failures$x, 7)
  expect_refusal(dynemu(step_pairs(cbind(x = 8:17 * 1e307), cbind(x = 8:17 * -1e307)), 1), "too large")
  expect_refusal(dynemu(step_pairs(cbind(x = -5:5 * 3e307), cbind(x = -5:5)), 1), "`x` of `before` are too large")
})

test_that("states may be called `cause` and `times`", {
  fragile <- step_model(function(state, inputs) if (state[[1]] > 0.9) stop("no") else state^2)
  set.seed(1)
  fit <- quietly(refine(quietly(dynemu(fragile, list(cause = 0:1, times = 0:1), 1)), c(0.5, 0.5), 0:3, 2))
  expect_identical(fit$failures$cause, c("no", "no"))
  expect_true(all(fit$failures$cause.1 > 0.9))
  expect_equal(predict(fit, c(0.5, 0.6), 0:1)$mean[2, ], c(cause = 0.25, times = 0.36), tolerance = 1e-4)
})

test_that("a deSolve-style function is not taken for a step model", {
  expect_refusal(step_model(swing$model), "without `step_model\\(\\)`")
})

test_that("the runs to recover are the outer ones when a simulator fits an emulator itself", {
  nesting <- step_model(function(state, inputs) {
    inner <- dynemu(step_model(function(state, inputs) state / 2), list(inner = 0:1), 1)
    if (state == 3) rlang::interrupt() else state * inner$dt
  })
  tryCatch(dynemu(nesting, list(outer = c(1, 9)), 1, design = cbind(outer = 1:9)), interrupt = identity)
  expect_identical(recover_runs()$before, cbind(outer = c(1, 2)))
})

test_that("a run is in the ledger as soon as it ends, on either route, and a repeat never is", {
  seen <- NULL
  watched <- step_model(function(state, inputs) {
    seen <<- c(seen, nrow(recover_runs()$before))
    state / 2
  })
  set.seed(1)
  fit <- dynemu(watched, start = list(x = 1:2), times = 0:1, dt = 1)
  expect_equal(seen, seq_along(seen) - 1)
  kept <- recover_runs()
  refine(fit, runs = 0)
  expect_identical(recover_runs(), kept)
  seen <- NULL
  dynemu(watched, list(x = 1:2), 1)
  expect_equal(seen, 0:9)
})

test_that("a changed model is named by what differs, on either route", {
  rate <- 0.5
  decay <- step_model(function(state, inputs) state * c(0.5, rate))
  starts <- list(a = 1:2, b = 1:2)
  set.seed(1)
  fits <- list(dynemu(decay, starts, 1), dynemu(decay, start = starts, times = 0:3, dt = 1))
  rate <- 0.6
  for (fit in fits) {
    expect_refusal(refine(fit, c(1.5, 1.5), 0:3), "`b` was .*, and is now", "dynemu_error_model")
  }
})

test_that("the steps of an interrupted solve are kept, and outlive a call that finishes none", {
  calls <- 0
  halving <- step_model(function(state, inputs) if ((calls <<- calls + 1) == 14) rlang::interrupt() else state / 2)
  dose <- data.frame(var = "x", time = 2, value = 1, method = "add")
  tryCatch(dynemu(halving, start = list(x = 1:2), times = 0:5, dt = 1, events = dose), interrupt = identity)
  kept <- recover_runs()
  expect_identical(dim(kept$before), c(13L, 1L))
  expect_equal(kept$after, kept$before / 2)
  expect_length(kept$solves, 2)

  broken <- step_model(function(state, inputs) stop("no licence"))
  error <- expect_refusal(dynemu(broken, start = list(y = 1:2), times = 0:5, dt = 1), "an earlier call's runs")
  expect_identical(unique(error$runs$failures$cause), "no licence")
  expect_refusal(dynemu(broken, list(y = 1:2), 1), "no licence")
  expect_identical(recover_runs(), kept)
})
