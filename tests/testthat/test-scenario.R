forced <- function(t, state, parms) {
  list(c(state[2], parms[["force"]] - parms[["drag"]] * state[2] - state[1] - state[1]^3))
}
set.seed(1)
forced_fit <- dynemu(forced, list(x = c(-1.5, 1.5), v = c(-1.5, 1.5)), 0.01, c(drag = 0.3), list(force = c(-0.5, 0.5)))
force <- function(t) 0.5 * cos(1.2 * t)

test_that("a forcing drives every method, and draws, like the continuous model", {
  times <- seq(0, 30, 0.1)
  solution <- dyn_solve(
    function(t, state, parms) forced(t, state, c(force = force(t), drag = 0.3)),
    times,
    NULL,
    c(x = 1, v = 0)
  )
  for (method in c("path", "moments", "paper", "mc", "mean")) {
    path <- predict(forced_fit, c(1, 0), times, list(force = force), method = method, draws = 10)
    expect_lt(rmse(path, cbind(solution$x, solution$v)), 1e-4)
  }
  expect_lt(max(abs(simulate(forced_fit, 2, 1, c(1, 0), times, list(force = force))[, "x", ] - solution$x)), 1e-3)
})

test_that("a vector is held until the next time, and a function need not be vectorised", {
  follow <- function(force) predict(forced_fit, c(1, 0), c(0, 1, 3), list(force = force))$mean
  expect_identical(follow(c(0.2, -0.4, 0)), follow(function(t) if (t < 1) 0.2 else -0.4))
  expect_identical(follow(0.2), follow(function(t) 0.2))
})

test_that("an input outside its range warns, and a bad one is an error that names it", {
  follow <- function(inputs) predict(forced_fit, c(0, 0), 0:2, inputs)
  expect_silent(follow(list(force = 0.4)))
  expect_warning(follow(list(force = 0.6)), "`force` reaches 0.6", class = "dynemu_warning_input")
  expect_refusal(follow(NULL), "Missing: `force`")
  expect_refusal(follow(list(force = 1:2 / 10)), "`force` must have one value, or one for each")
  expect_refusal(follow(list(force = c(0, NA, 0))), "`force` must be finite")
  expect_refusal(follow(list(force = function(t) stop("no data"))), "no data")
  expect_refusal(follow(list(force = 0, rain = 1)), "Unknown: `rain`")
})

test_that("calibration over the emulator lands where it does over the ODE", {
  prey <- function(t, x, parms) {
    list(c(parms$r * x[1] * (1 - x[1] / 10) - 1.5 * x[1] * x[2], x[2] * (1.5 * x[1] - parms$m)))
  }
  days <- seq(0, 6, 0.5)
  solved <- function(parms) do.call(cbind, dyn_solve(prey, days, as.list(parms), c(P = 1, C = 2))[-1])
  set.seed(1)
  counts <- solved(c(r = 1.5, m = 2)) + rnorm(26, sd = 0.05)
  fit <- dynemu(prey, list(P = c(0, 5), C = c(0, 5)), 0.01, list(), list(r = 1:2, m = c(1.5, 2.5)))
  calibrate <- function(model) optim(c(r = 1.4, m = 2.1), function(parms) sum((model(parms) - counts)^2))$par
  expect_equal(
    calibrate(function(parms) predict(fit, c(1, 2), days, parms, "mean")$mean),
    calibrate(solved),
    tolerance = 0.005
  )
})
