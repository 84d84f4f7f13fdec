test_that("the solver agrees with deSolve on the reference systems", {
  for (system in reference_systems) {
    times <- system$times[1:501]
    solution <- dyn_solve(system$model, times, NULL, system$start)
    expect_named(solution, c("times", names(system$start)))
    expect_lt(max(abs(do.call(cbind, solution[-1]) - true_path(system, times))), 1e-7)
    runs <- fit_system(system)$runs
    step <- function(state) true_path(modifyList(system, list(start = state)), c(0, system$dt))[2, ]
    expect_lt(max(abs(t(apply(runs$before, 1, step)) - runs$after)), 1e-10)
  }
})

robertson <- function(t, y, parms) {
  first <- 1e4 * y[2] * y[3] - 0.04 * y[1]
  list(c(first, -first - 3e7 * y[2]^2, 3e7 * y[2]^2), total = sum(y))
}

test_that("the solver agrees with deSolve on Robertson's stiff problem", {
  times <- c(0, 10^(-2:5))
  start <- c(a = 1, b = 0, c = 0)
  truth <- deSolve::radau(start, times, robertson, NULL, rtol = 1e-12, atol = 1e-18, maxsteps = 1e6)[-1, 2:4]
  solution <- do.call(cbind, dyn_solve(robertson, times, NULL, start)[-1])[-1, ]
  expect_lt(max(abs(solution / truth - 1)), 1e-6)
})

test_that("a deSolve method goes to deSolve", {
  decay <- function(t, x, parms) list(-parms * x)
  expect_equal(dyn_solve(decay, 0:2, 0.5, cbind(x = 8), "euler")$x, c(8, 4, 2))
  expect_refusal(dyn_solve(decay, 0:2, 0.5, c(x = 8), "guess"), "`method`")
})

test_that("a model's error keeps its message, percent signs and braces too, and names the state", {
  broken <- function(t, x, parms) stop("100%s of {x} is gone")
  expect_refusal(dyn_solve(broken, 0:1, NULL, c(x = 2)), "x = 2: 100%s of \\{x\\} is gone", "dynemu_error_model")
  expect_refusal(dynemu(broken, list(x = 0:1), 1), "state x = 0\\.[0-9]+: 100%s of \\{x\\}", "dynemu_error_model")
})

test_that("a model's warnings reach the caller", {
  expect_warning(dyn_solve(function(t, x, parms) list(-x + 0 * nchar(warning("mind"))), 0:1, NULL, c(x = 1)), "mind")
})

test_that("wrong derivatives and solver failures are explained", {
  expect_refusal(dynemu(function(t, x, parms) list(1:3), square, 0.1), "2 derivatives")
  expect_refusal(dynemu(function(t, x, parms) -x, square, 0.1), "must return a list")
  expect_refusal(dynemu(function(x) -x, square, 0.1), "three arguments")
  expect_refusal(dyn_solve(function(t, x, parms) list(x^2), c(0, 2), NULL, c(x = 1)), "stopped at time (1|0\\.9999)")
})

test_that("a model that depends on time is refused, and one that only reads it is not", {
  for (forcing in list(sin, function(t) t > 5 & t < 6, function(t) t >= 2030 & t < 2031)) {
    expect_refusal(dynemu(function(t, x, parms) list(forcing(t) - x), list(x = 0:1), 0.1), "an input")
  }
  expect_message(dynemu(function(t, x, parms) list(0 * t - x), list(x = 0:1), 0.1), "reads `t`")
})

test_that("callbacks survive the garbage collector", {
  skip_on_cran()
  decay <- compiler::cmpfun(function(t, x, parms) list(-x))
  gctorture(TRUE)
  withr::defer(gctorture(FALSE))
  solution <- solve_ode(decay, c(x = 1), c(0, 1e-3), NULL, 1, 1e-3, 1e-3)
  gctorture(FALSE)
  expect_equal(solution[2, ], exp(-1e-3), tolerance = 1e-6)

  # The second report of progress stops this endless prediction.
  scenario <- one_scenario(swing_fit, swing$start, c(0, 1e3), NULL)
  request <- for_rust(c(scenario, method_request(swing_fit, "mc", draws = 1e9)))
  reports <- 0
  job <- list(threads = 1, portable = FALSE, report = compiler::cmpfun(function(share) (reports <<- reports + 1) < 2))
  gctorture(TRUE)
  tortured <- rust_predict(request, job)
  gctorture(FALSE)
  expect_equal(list(reports, tortured$failure), list(2, "interrupted"))
})

test_that("a short pulse of forcing is not missed", {
  pulse <- function(t, x, parms) list(10 * (t >= 80 && t < 82) - 0.1 * x)
  solution <- dyn_solve(pulse, 0:100, NULL, c(x = 0))$x
  expect_equal(solution[c(81, 83, 101)], 100 * (1 - exp(-0.2)) * c(0, 1, exp(-1.8)), tolerance = 1e-8)
})

test_that("an input that the model never reads is pointed out", {
  expect_warning(
    dynemu(function(t, x, parms) list(-parms[["r"]] * x), list(x = 0:1), 1, c(r = 1), list(rr = 1:2)),
    "`rr`"
  )
})
