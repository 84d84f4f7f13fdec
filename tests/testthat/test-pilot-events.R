draining <- function(t, y, parms, ...) list(-parms[["k"]] * y)

fit_draining <- function(events, ...) {
  set.seed(1)
  dynemu(draining, start = c(x = 5), times = 0:8, inputs = list(k = c(0.2, 0.4)), events = events, ...)
}

expect_drains <- function(path, events, k = 0.3, ...) {
  expect_follows(path, solved(draining, c(x = 5), 0:8, c(k = k), events = events, ...))
}

test_that("tied events are averaged as in deSolve, or act in turn if they are `ordered`", {
  tied <- data.frame(var = "x", time = c(2, 2, 5, 5), value = c(1, 3, 2, 4), method = c("add", "add", "mult", "rep"))
  expect_message(fit <- fit_draining(list(data = tied)), "several events at time 2.*ordered")
  expect_drains(predict(fit), list(data = tied))
  ordered <- list(data = tied, ties = "ordered")
  expect_drains(predict(expect_silent(fit_draining(ordered))), ordered)
  expect_drains(quietly(predict(fit, events = tied[1:2, ])), list(data = tied[1:2, ]))
  tied$method <- c(1, 2, 2, 3)
  expect_drains(quietly(predict(fit, events = tied)), list(data = tied))
})

test_that("an event function may have `times`, and gets the further arguments", {
  events <- list(func = function(t, y, parms, amount) y + amount, times = c(5, 2.5))
  fit <- fit_draining(events, ode_args = list(amount = 2), strategy = "stepwise")
  expect_drains(predict(fit), events, amount = 2)
})

test_that("event times that deSolve treats in a way of its own are named", {
  give <- function(t, y, parms) y + 1
  fit <- with_one_warning(fit_draining(list(func = give, time = c(2, 2, 4))), "dynemu_warning_input")
  expect_drains(predict(fit), list(func = give, time = c(2, 4)))
  expect_warning(fit_draining(list(func = give, time = c(-1, 4))), "before the first of `times`")
})

test_that("a threshold that only real paths meet leaves the event to deSolve", {
  # It acts only within a window that no probe falls in.
  window <- list(func = function(t, y, parms) if (y > 1.2 && y < 3.6) y + 4 else y, time = 3)
  fit <- expect_silent(fit_draining(window))
  expect_identical(fit$strategy, "direct")
  expect_drains(predict(fit), window)
  expect_refusal(fit_draining(window, strategy = "stepwise"), "time 3 depends on the state", "dynemu_error_event")

  sinking <- function(t, y, parms) list(-parms[["k"]])
  floor <- list(func = function(t, y, parms) pmax(y, 0), time = 6)
  fit <- dynemu(sinking, start = c(x = 1), times = 0:8, inputs = list(k = c(0.2, 0.4)), events = floor)
  expect_equal(predict(fit, inputs = c(k = 0.3))$mean[[9]], -0.6, tolerance = 1e-3)
})

test_that("so does one in a corner of the ranges that no pilot reaches", {
  corner <- list(func = function(t, y, parms) y + (parms[["k"]] > 0.39999), time = 3)
  expect_refusal(fit_draining(corner, strategy = "stepwise"), "depends on the state or on an input")
  expect_warning(fit_draining(corner, solves = 20), class = "dynemu_warning_inaccurate")
})

test_that("a threshold that no path meets costs nothing, until a prediction meets it", {
  capped <- function(amount) list(func = function(t, y, parms) if (y > 5e4) y else y + amount, time = c(2, 4))
  fit <- fit_draining(capped(1), strategy = "stepwise")
  expect_drains(quietly(predict(fit, events = capped(0.5))), capped(0.5))
  window <- list(func = function(t, y, parms) if (y > 2.7 && y < 2.8) 0 else y, time = 2)
  expect_refusal(predict(fit, events = window), "time 2 depends on the state", "dynemu_error_event")
  expect_refusal(predict_many(fit, cbind(k = c(0.2, 0.3)), events = window), "depends on the state")
})

test_that("a step model's event function is tried on its paths too", {
  shrink <- step_model(function(state, inputs) 0.5 * state - 1)
  floor <- list(func = function(t, y, parms) pmax(y, 0), time = 3)
  expect_refusal(dynemu(shrink, start = list(x = 1:2), times = 0:5, dt = 1, events = floor), "depends on the state")
})

test_that("an input that only an event reads is not called idle", {
  dose <- list(func = function(t, y, parms) y + parms[["dose"]], time = 2)
  set.seed(1)
  fit <- expect_silent(
    dynemu(draining, start = c(x = 5), times = 0:8, parms = c(k = 0.3), inputs = list(dose = 1:2), events = dose)
  )
  truth <- solved(draining, c(x = 5), 0:8, c(k = 0.3, dose = 1.2), events = dose)
  expect_follows(predict(fit, inputs = c(dose = 1.2)), truth)
})

test_that("events that change a method's own steps are left to deSolve", {
  events <- list(data = data.frame(var = "x", time = 3, value = 2, method = "add"))
  fit <- fit_draining(events, ode_args = list(method = "euler", hini = 0.7))
  truth <- deSolve::ode(c(x = 5), 0:8, draining, c(k = 0.3), method = "euler", hini = 0.7, events = events)
  expect_equal(c(predict(fit)$mean), truth[, "x"], tolerance = 1e-3)
})

test_that("an event just before a time has acted by then", {
  early <- function(gap) list(data = data.frame(var = "x", time = 4 - gap, value = 2, method = "add"))
  after <- 5 * exp(-1.2) + 2
  expect_equal(predict(fit_draining(early(1e-10)))$mean[[5]], after, tolerance = 1e-3)
  expect_equal(quietly(predict(fit_draining(early(0)), events = early(1e-9)))$mean[[5]], after, tolerance = 1e-3)
})

test_that("a function's amounts keep their digits on any scale", {
  for (amount in c(1e-13, 1e9)) {
    events <- list(func = function(t, y, parms) y / 3 + amount, time = c(0, 4))
    set.seed(1)
    inputs <- list(k = c(0.2, 0.4))
    fit <- dynemu(draining, start = c(x = 0), times = 0:5, inputs = inputs, events = events, strategy = "stepwise")
    expect_equal(predict(fit)$mean[[6]] / amount, (exp(-1.2) / 3 + 1) * exp(-0.3), tolerance = 1e-3)
  }
})
