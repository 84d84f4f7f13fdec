filling <- function(t, y, parms) list(parms[[1]] - parms[[2]] * y)
filled <- function(inflow, k, times = 0:6) cbind(inflow / k + (1 - inflow / k) * exp(-k * times))

fit_filling <- function(model = filling, inputs = list(inflow = 2, k = c(0.2, 0.4)), ...) {
  set.seed(1)
  dynemu(model, start = c(x = 1), times = 0:6, inputs = inputs, ...)
}

test_that("generated calls give deSolve's result within the band, and few of them warn", {
  skip_on_cran()
  verdicts <- vapply(101:120, function(seed) withr::with_seed(seed, judge_call(generated_call())), "")
  expect_identical(which(verdicts == "wrong"), integer())
  expect_lte(sum(verdicts == "warned"), 3)
})

test_that("inputs keep their order, whether they vary or not", {
  inputs <- list(inflow = c(1, 3), k = 0.3)
  expect_follows(predict(fit_filling(inputs = inputs), inputs = c(inflow = 1.4)), filled(1.4, 0.3))
  step <- step_model(function(x, p) p[[1]] / p[[2]] + (x - p[[1]] / p[[2]]) * exp(-p[[2]]))
  expect_follows(predict(fit_filling(step, dt = 1), inputs = c(k = 0.25)), filled(2, 0.25))
})

test_that("a further argument may have any name that is not the solver's", {
  for (name in c("s", "t", "a", "m", "mass", "model")) {
    model <- function(time, y, parms) NULL
    formals(model)[name] <- 0
    body(model) <- bquote(list(.(as.name(name)) - parms[["k"]] * y))
    further <- stats::setNames(list(3), name)
    expect_follows(predict(fit_filling(model, ode_args = further)), filled(3, 0.3))
  }
  model <- function(time, y, parms, t) list(t - 0.3 * y)
  box <- dynemu(model, list(x = c(0, 10)), 1, ode_args = list(t = 3))
  expect_equal(predict(box, 1, 0:6)$mean, filled(3, 0.3), tolerance = 1e-3, ignore_attr = TRUE)
})

test_that("a method may be a function, an rkMethod or an abbreviation", {
  own <- function(y, times, func, parms, ...) deSolve::ode(y, times, func, parms, method = "euler", ...)
  for (method in list(deSolve::euler, deSolve::lsode, own, deSolve::rkMethod("rk2"), "eul")) {
    truth <- deSolve::ode(c(x = 1), 0:6, filling, c(2, 0.3), method = method)[, "x"]
    expect_equal(c(predict(fit_filling(ode_args = list(meth = method)))$mean), truth, tolerance = 1e-3)
  }
})

test_that("outputs without a name are called by their place", {
  model <- function(t, y, parms) c(filling(t, y, parms), list(2 * y[[1]], half = y[[1]] / 2, y[[1]] + 1))
  path <- predict(fit_filling(model))
  x <- filled(2, 0.3)
  expect_identical(colnames(path$mean), c("x", "2", "half", "4"))
  expect_follows(path, cbind(x, 2 * x, x / 2, x + 1))
})

test_that("a compiled model's outputs are deSolve's where a stepwise forcing changes", {
  native <- list(dllname = "deSolve", initfunc = "scocpar", initforc = "scocforc", nout = 2)
  native <- c(native, list(forcings = cbind(c(0, 2, 4, 9), c(1, 3, 0.5, 2)), fcontrol = list(method = "constant")))
  for (method in c("lsoda", "ode45")) {
    truth <- do.call(solved, c(list("scocder", c(x = 1), 0:6, 0.3, method = method), native))
    expect_follows(predict(fit_filling("scocder", list(k = c(0.2, 0.4)), ode_args = c(native, method = method))), truth)
  }
})

test_that("an input is idle only if it changes no solve", {
  idle <- function(model, ...) {
    warnings <- capture_warnings(fit_filling(model, list(a = c(-1, 1)), n = 0, solves = 8, ...))
    any(grepl("does not change", warnings))
  }
  expect_true(idle(function(t, y, parms) list(-y)))
  expect_false(idle(function(t, y, parms) list(-parms[["a"]]^2 * y)))
  pulse <- function(t, y, parms) list(parms[["a"]] * (t > 5.2 && t < 5.8) - y)
  expect_false(idle(pulse, ode_args = list(hmax = 0.2)))
  map <- function(t, y, parms) list(y + parms[["a"]] * deSolve::timestep())
  expect_false(idle(map, ode_args = list(method = "iteration")))
  even <- function(t, y, parms) list(-parms[["a"]]^2 * y)
  design <- expand.grid(x = 0:4 / 4, a = -2:2 / 2)
  expect_silent(dynemu(even, list(x = 0:1), 0.1, inputs = list(a = c(-1, 1)), design = design))
})

test_that("a fit and its paths keep their own copies of what data.table may change", {
  skip_if_not_installed("data.table")
  table <- data.table::data.table(time = 0:6 + 0, rate = rep(2, 7))
  model <- function(t, y, parms, rate) list(parms$rate[1] + rate[1] - parms$k * y)
  set.seed(1)
  fit <- dynemu(
    model,
    start = c(x = 1),
    times = table$time,
    parms = list(rate = table$rate),
    inputs = list(k = c(0.2, 0.4)),
    ode_args = list(rate = table$rate)
  )
  path <- predict(fit, times = table$time)
  data.table::set(table, 7L, "time", 60)
  data.table::set(table, 1L, "rate", 20)
  expect_identical(path$times, 0:6 + 0)
  expect_follows(predict(refine(fit, runs = 5)), filled(4, 0.3))
})

test_that("solves and predictions that are too large are refused before they begin", {
  never <- function(t, y, parms) stop("called")
  start <- rep(1, 1e4)
  expect_refusal(dynemu(never, start = start, times = 1:1e5, inputs = list(k = 0:1)), "12 solves", "dynemu_error_limit")
  step <- step_model(function(state, inputs) stop("called"))
  expect_refusal(dynemu(step, start = start, times = c(0, 1e4), dt = 1, inputs = list(k = 0:1)), "12 solves")
  expect_refusal(predict(dosing_fit, times = 0:21e6), "fewer times", "dynemu_error_limit")
  greedy <- function(t, y, parms) list(sum(numeric(2^50)))
  expect_refusal(fit_filling(greedy), "not enough memory", "dynemu_error_limit")
})

test_that("a pulse that only some inputs switch on is in their solves", {
  model <- function(t, y, parms) list(if (parms[["k"]] > 0.35) 5 * (t > 40.2 && t < 41.4) else 0)
  set.seed(1)
  fit <- quietly(dynemu(model, start = list(x = 1:2), times = 0:60, inputs = list(k = c(0.2, 0.4)), n = 0, solves = 8))
  for (solve in recover_runs()$solves) {
    expect_equal(solve$x[nrow(solve)] - solve$x[1], 6 * (solve$k[1] > 0.35), tolerance = 1e-4)
  }
})
