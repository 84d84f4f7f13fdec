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
