# The calls that `use` makes of the model that it is given.
count_calls <- function(model, use) {
  calls <- 0
  use(function(t, x, parms) {
    calls <<- calls + 1
    model(t, x, parms)
  })
  calls
}

kinetics <- function(t, y, parms) {
  flow <- c(0.04 * y[[1]], 1e4 * y[[2]] * y[[3]], 3e7 * y[[2]]^2)
  list(c(flow[2] - flow[1], flow[1] - flow[2] - flow[3], flow[3]))
}

# A short step goes to the core's solver, and several times to lsoda.
for_each_solver <- function(check) {
  check(0:1)
  check(0:3)
}

test_that("dyn_solve() calls the model at most three times as often as lsoda", {
  forced <- function(t, x, parms) list(c(x[[2]], cos(t) - sin(x[[1]]) - x[[2]] / 2))
  problems <- list(
    list(kinetics, c(a = 1, b = 0, c = 0), c(0, 10^(-1:9))),
    list(forced, c(angle = 1, speed = 0), seq(0, 30, 0.01))
  )
  for (problem in problems) {
    ours <- count_calls(problem[[1]], function(model) dyn_solve(model, problem[[3]], NULL, problem[[2]]))
    lsoda <- function(model) deSolve::lsoda(problem[[2]], problem[[3]], model, NULL, 1e-11, 1e-13)
    expect_lt(ours, 3 * count_calls(problem[[1]], lsoda))
  }
})

test_that("the runs of a stiff fit cost about what lsoda's do, and are accurate", {
  set.seed(1)
  box <- list(a = 0:1, b = c(0, 4e-5), c = 0:1)
  design <- design_points(box, n = 12)
  after <- NULL
  ours <- count_calls(kinetics, function(model) after <<- quietly(dynemu(model, box, 1, design = design))$runs$after)
  steps <- function(model, solver = deSolve::lsoda, tolerance = 1e-10) {
    step <- function(x) solver(x, 0:1, model, NULL, rtol = tolerance, atol = tolerance * c(1, 4e-5, 1))[2, -1]
    t(apply(design, 1, step))
  }
  expect_lt(ours, 2 * count_calls(kinetics, steps))
  expect_lt(max(abs(after / steps(kinetics, deSolve::radau, 1e-14) - 1)), 1e-9)
})

test_that("a tiny step takes about two dozen calls", {
  step <- function(model) solve_ode(model, swing$start, c(0, swing$dt), NULL, c(6, 12), 1e-13, 1e-13)
  expect_lte(count_calls(swing$model, step), 24)
})

test_that("a model may itself call deSolve, stiff or not, even if it hides deSolve's errors", {
  one <- function() deSolve::lsoda(0, 0:1, function(t, x, parms) list(1), NULL)[[2, 2]]
  for (rate in c(1, 1e7)) {
    for (factor in list(one, function() tryCatch(one(), error = function(condition) 2))) {
      model <- function(t, x, parms) list(c(-factor() * x[[1]], rate * (x[[1]] - x[[2]]) - x[[1]]))
      solution <- expect_silent(dyn_solve(model, c(0, 0.5, 1), NULL, c(x = 1, y = 1)))
      expect_equal(c(solution$x, solution$y), rep(exp(-c(0, 0.5, 1)), 2), tolerance = 1e-10)
    }
  }
})

test_that("dyn_solve() may be called by a model that is being solved", {
  outer <- function(t, y, parms) list(dyn_solve(function(t, x, parms) list(-x), 0:3, NULL, c(x = 1))$x[4])
  expect_equal(deSolve::ode(c(y = 0), 0:1, outer, NULL)[[2, "y"]], exp(-3))
  expect_equal(dyn_solve(outer, 0:2, NULL, c(y = 0))$y, 0:2 * exp(-3))
})

test_that("lsoda's complaints stay off the console, and the model's own output does not", {
  sinks <- sink.number()
  expect_silent(expect_refusal(dyn_solve(function(t, x, parms) list(x^2), 0:2, NULL, c(x = 0.8)), "time 1\\.2[45]"))
  expect_silent(expect_refusal(dyn_solve(function(t, x, parms) list(NaN), 0:2, NULL, c(x = 1)), "not finite"))
  jump <- function(t, x, parms) list(1e3 * (t > 1e3 + 0.3))
  expect_equal(expect_silent(dyn_solve(jump, c(0, 1e3, 2e3), NULL, c(x = 0)))$x[3], 999700, tolerance = 1e-12)
  for_each_solver(function(times) {
    chatty <- function(t, x, parms) list(-x + length(if (x < 0.5) cat("half")))
    expect_output(dyn_solve(chatty, times, NULL, c(x = 1)), "half")
  })
  expect_equal(sink.number(), sinks)
})

test_that("a model's conditions reach the caller with their classes and fields", {
  for_each_solver(function(times) {
    solve <- function(signal, kind) {
      condition <- structure(list(message = "dry", call = NULL, depth = 7), class = c("drought", kind, "condition"))
      model <- function(t, x, parms) {
        if (x < 0.5) signal(condition)
        list(-x)
      }
      tryCatch(dyn_solve(model, times, NULL, c(x = 1)), drought = identity)
    }
    expect_equal(solve(warning, "warning")$depth, 7)
    expect_equal(solve(message, "message")$depth, 7)
    expect_equal(solve(signalCondition, NULL)$depth, 7)
    failure <- solve(stop, "error")
    expect_s3_class(failure, "dynemu_error_model")
    expect_match(conditionMessage(failure), "state x = 0\\.[0-9]+: dry")
    expect_equal(failure$depth, 7)
  })
})

test_that("a time limit reaches the caller as it is", {
  skip_on_cran()
  withr::defer(setTimeLimit())
  for_each_solver(function(times) {
    endless <- function(t, x, parms) {
      if (x < 0.5) {
        setTimeLimit(elapsed = 0.01)
        repeat Sys.sleep(0.01)
      }
      list(-x)
    }
    failure <- tryCatch(dyn_solve(endless, times, NULL, c(x = 1)), error = identity)
    setTimeLimit()
    expect_true(is_time_limit(failure))
    expect_false(inherits(failure, "dynemu_error"))
  })
})

test_that("pulses shorter than the gaps between even or uneven times are not missed", {
  dose <- function(from, length) function(t, x, parms) list((t >= from && t < from + length) / length)
  for (from in 6 + 1:5 / 7) {
    expect_equal(dyn_solve(dose(from, 1 / 24), 0:10, NULL, c(x = 1))$x[11], 2, tolerance = 1e-9)
  }
  expect_equal(dyn_solve(dose(80.002, 0.005), c(0, 80, 80.01, 200), NULL, c(x = 1))$x[4], 2, tolerance = 1e-9)
})

test_that("the model is not called beyond the times, however late they are", {
  for (origin in c(0.1, 1.7e9)) {
    rain <- stats::approxfun(origin + c(0, 60), c(2, 2))
    solution <- dyn_solve(function(t, x, parms) list(rain(t) - x / 60), origin + 0:3 * 20, NULL, c(x = 0))
    expect_equal(solution$x, 120 * (1 - exp(-(0:3) / 3)), tolerance = 1e-10)
  }
})
