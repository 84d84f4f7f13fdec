test_that("refinement beats one design of the same size, and records its rounds", {
  skip_if_not_installed("deSolve")
  system <- reference_systems$van_der_pol
  truth <- true_path(system)
  error <- function(fit) rmse(quietly(predict(fit, system$start, system$times)), truth)
  refined <- lapply(1:5, function(seed) refine(fit_system(system, seed = seed), system$start, system$times, 10))
  expect_lt(
    2 * median(sapply(refined, error)),
    median(sapply(1:5, function(seed) error(fit_system(system, n = 30, seed = seed))))
  )
  rounds <- refined[[1]]$refinement
  expect_equal(rounds$runs, 20:30)
  expect_equal(prod(rounds$gain[-1]), rounds$half_width[1] / rounds$half_width[11])
})

test_that("a first fit that diverges is mended, outside its box", {
  logistic <- function(t, x, parms) list(x * (1 - (x / 4)^8))
  set.seed(1)
  fit <- dynemu(logistic, list(x = c(0, 0.5)), 0.1, n = 5)
  fit$emulator$processes[[1]]$weights[] <- 0
  fit$emulator$processes[[1]]$trend <- c(0.1, 0.2)
  expect_warning(predict(fit, 0.2, 0:40), class = "dynemu_warning_diverged")
  path <- expect_silent(predict(refine(fit, 0.2, 0:40, runs = 30), 0.2, 0:40))
  expect_equal(path$mean[, 1], dyn_solve(logistic, 0:40, NULL, c(x = 0.2))$x, tolerance = 1e-3)
})

test_that("no run is repeated or added beyond `runs`, at an equilibrium or among failures", {
  calls <- new.env()
  fragile <- function(state, inputs) if (abs(state[1] - 0.5) < 0.1) stop("no") else euler_swing(state)
  set.seed(1)
  fit <- quietly(dynemu(counting_model(fragile, calls), square, 0.05))
  quietly(refine(refine(fit, c(0, 0), 0:5, runs = 7), c(1, 0), 0:20, runs = 13))
  expect_equal(nrow(calls$points), 40)
  expect_equal(anyDuplicated(signif(calls$points, 8)), 0)
})

test_that("refinement stops at the tolerance", {
  refined <- refine(swing_fit, swing$start, swing$times, runs = 16, tolerance = 2e-4)
  expect_lt(nrow(refined$runs$before), 36)
  expect_identical(horizon(predict(refined, swing$start, swing$times), 2e-4), c(angle = Inf, speed = Inf))
  expect_identical(refine(swing_fit, swing$start, swing$times, 5, tolerance = 10)$emulator, swing_fit$emulator)
  expect_warning(
    expect_message(refine(swing_fit, swing$start, swing$times, 1, tolerance = 1e-20), "ran out"),
    "not converged",
    class = "dynemu_warning_inaccurate"
  )
})

test_that("suggest_runs() closes the loop for a simulator outside R, with inputs", {
  outside <- function(points) with(points, data.frame(x = x + 0.2 * (u - sqrt(x))))
  set.seed(1)
  before <- design_points(list(x = c(0.05, 2)), list(u = c(0.2, 1.4)))
  fit <- dynemu(step_pairs(before, outside(before)), dt = 1)
  inputs <- list(u = function(t) 0.8 + 0.4 * sin(t / 5))
  expect_refusal(refine(fit, 1, 0:60, 5, inputs), "suggest_runs")
  more <- suggest_runs(fit, 1, 0:60, 10, inputs)
  better <- dynemu(c(fit$runs, step_pairs(more, outside(more))), dt = 1)
  truth <- Reduce(function(x, t) outside(list(x = x, u = inputs$u(t)))$x, 0:59 + 0.5, 1, accumulate = TRUE)
  expect_lt(5 * rmse(predict(better, 1, 0:60, inputs), truth), rmse(predict(fit, 1, 0:60, inputs), truth))
})

test_that("a model that has changed since the fit is refused, whatever it reads", {
  rate <- 1
  file <- withr::local_tempfile(lines = "1")
  set.seed(1)
  fits <- list(
    ode = dynemu(function(t, x, parms) list(-rate * x^2), list(x = c(0, 2)), 0.1),
    step = dynemu(step_model(function(state, inputs) state / (1 + 0.1 * rate * state)), list(x = c(0, 2)), 0.1),
    noisy = dynemu(step_model(function(state, inputs) state * rate + rnorm(1, sd = 1e-4)), list(x = c(0, 2)), 0.1),
    file = dynemu(step_model(function(state, inputs) state / (1 + scan(file, quiet = TRUE))), list(x = c(0, 2)), 0.1)
  )
  rate <- 1.1
  writeLines("1.1", file)
  for (fit in fits) {
    expect_refusal(refine(fit, 2, 0:2), "no longer gives its earlier runs", "dynemu_error_model")
  }
  expect_refusal(refine(fits$step, 2, 0:2), "Changed since the fit: `rate`")
  rm(rate)
  expect_refusal(refine(fits$step, 2, 0:2), "now fails.*rate")
})

test_that("neither noise nor a counter of calls is taken for a change", {
  calls <- 0
  label <- "first"
  noisy <- step_model(function(state, inputs) {
    calls <<- calls + 1
    structure(0.5 * state + rnorm(1, sd = 1e-3), label = label)
  })
  set.seed(1)
  fit <- dynemu(noisy, list(x = c(0, 2)), 1)
  calls <- 0
  expect_silent(refine(fit, 2, 0:10, 5))
  expect_equal(calls, 5)
  label <- "second"
  expect_equal(nrow(expect_silent(refine(fit, 2, 0:10, 5))$runs$before), 15)
})

test_that("no run crosses the zero that bounds a range", {
  for (sign in c(1, -1)) {
    uptake <- function(t, x, parms) list(-0.4 * x / (0.1 + sign * x))
    set.seed(1)
    fit <- dynemu(uptake, list(x = sort(sign * c(0, 8))), 1)
    expect_lt(min(sign * quietly(predict(fit, sign * 7, 0:40))$mean), 0)
    runs <- quietly(refine(fit, sign * 7, 0:40, 8))$runs$before
    expect_identical(c(min(sign * runs), length(unique(runs))), c(0, 18))
    expect_gte(min(sign * suggest_runs(fit, sign * 7, 0:40, 8)), 0)
  }
})

test_that("a threshold that refinement cannot resolve leaves a warning on the fit", {
  tank <- step_model(function(state, inputs) if (state < 0.21) 0.8 else 0.98 * state)
  fit <- dynemu(tank, list(x = c(0.2, 1)), 1, design = cbind(x = 3:10 / 10))
  for (runs in c(2, 5, 15)) {
    refined <- with_one_warning(refine(fit, 1, 0:300, runs), "dynemu_warning_inaccurate")
    expect_match(attr(refined, "warning"), "not converged.*start = , times = ")
    expect_warning(predict(refined, 1, 0:3), "not converged", class = "dynemu_warning_inaccurate")
    expect_output(print(refined), "not converged")
  }
})

test_that("true steps expose what lies between the runs, although the band meets the tolerance", {
  jolt <- function(x) 0.02 + 0.05 * exp(-((x - 0.5) / 0.03)^2)
  design <- cbind(x = c(0:3, 7:10) / 10)
  for (model in list(step_model(function(state, inputs) state + jolt(state)), function(t, x, parms) list(jolt(x)))) {
    fit <- dynemu(model, list(x = 0:1), 1, design = design)
    expect_lt(max(expect_silent(predict(fit, 0, 0:40))$sd), 1e-6)
    expect_warning(suppressMessages(refine(fit, 0, 0:40, 3, tolerance = 0.1)), "not converged")
  }
})

test_that("a path that true steps confirm is trusted, although the rest of the box is not", {
  kinked <- step_model(function(state, inputs) 0.9 * state + 0.8 * max(state - 1.8, 0))
  set.seed(1)
  fit <- dynemu(kinked, list(x = c(0, 2)), 1, n = 12, kernel = "matern52")
  expect_warning(predict(fit, 0.8, 0:20), class = "dynemu_warning_inaccurate")
  refined <- expect_silent(refine(fit, 0.8, 0:20, 10))
  expect_equal(expect_silent(predict(refined, 0.8, 0:10))$mean[, 1], 0.8 * 0.9^(0:10), tolerance = 1e-3)
  expect_warning(predict(refined, 1.5, 0:20), class = "dynemu_warning_inaccurate")
})

test_that("only runs beside the path can speak against it", {
  before <- cbind(x = 0:40 / 40)
  fit <- dynemu(step_pairs(before, 0.9 * before + 0.05 * (before == 0.9)), 1)
  expect_match(rough_near(fit, cbind(x = 0.91)), "the run from x = 0.9 is missed")
  expect_null(rough_near(fit, cbind(x = 0.5)))
})

test_that("jumps among the runs hide no threshold, whatever the seed and the rounding", {
  skip_on_cran()
  expect_held_or_warned <- function(step, range, start, steps, runs, seed) {
    truth <- Reduce(step, seq_len(steps), start, accumulate = TRUE)
    set.seed(seed)
    fit <- quietly(dynemu(step_model(step), list(x = range), 1))
    held <- tryCatch(
      coverage(predict(refine(fit, start, 0:steps, runs), start, 0:steps), truth),
      dynemu_warning = function(condition) 1
    )
    expect_gt(held, 0.8)
  }
  refilled <- function(state, inputs) if (state * exp(-0.01) < 0.5) 1 else state * exp(-0.01)
  firing <- function(state, inputs) if (state > 1) 0.2 else state + 0.03 * (1.3 - state)
  for (portable in c(FALSE, TRUE)) {
    withr::local_options(dynemurs.portable = portable)
    for (seed in c(1:6, 10, 19, 21)) {
      expect_held_or_warned(refilled, c(0.5, 2.15), 2, 1000, NULL, seed)
      expect_held_or_warned(firing, c(0, 1.02), 0.1, 300, 25, seed)
    }
  }
})

test_that("a miss is measured by the path's own steps, not by jumps elsewhere", {
  before <- cbind(x = c(1:8 / 10, 2, 2.001))
  fit <- dynemu(step_pairs(before, ifelse(before > 1, 0, before + 0.01)), 1)
  expect_equal(typical_change(fit, list(before = cbind(x = 0.5), after = cbind(x = 0.52))), c(x = 0.02))
})

test_that("a random simulator has not changed, unless it moves by far more than its scatter", {
  inflow <- 1
  noisy <- step_model(function(state, inputs) state / 2 + inflow + stats::rnorm(1, 0, 0.01))
  set.seed(1)
  fit <- quietly(dynemu(noisy, start = list(x = c(4, 8)), times = 0:5, dt = 1, n = 20, strategy = "stepwise"))
  path <- quietly(predict(refine(fit, runs = 10), c(x = 6)))
  expect_equal(c(path$mean), 2 + 4 / 2^(0:5), tolerance = 0.02)
  inflow <- 2
  expect_refusal(refine(fit, runs = 10), "has changed.*random", "dynemu_error_model")
})

test_that("an option that a step model reads is part of the model", {
  withr::local_options(test.share = 0.5)
  fit <- dynemu(step_model(function(state, inputs) state * getOption("test.share")), list(x = 1:2), 1)
  options(test.share = 0.6)
  expect_refusal(refine(fit, 2, 0:1, runs = 2), "Changed since the fit: `test.share`")
})
