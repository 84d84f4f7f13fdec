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
  expect_message(refine(swing_fit, swing$start, swing$times, 1, tolerance = 1e-20), "ran out")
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
