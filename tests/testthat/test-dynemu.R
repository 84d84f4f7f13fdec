test_that("the defaults are far more accurate than CRAN's package, and dynemu_GP() is as accurate as that", {
  # The median errors of dynemu 1.0.2 itself, over 20 designs of the default size.
  measured <- c(lotka_volterra = 0.022, duffing = 0.00058)
  for (name in names(measured)) {
    system <- paper_systems[[name]]
    truth <- true_path(system)
    errors <- sapply(1:7, function(seed) {
      fit <- fit_system(system, seed = seed)
      processes <- dynemu_GP(system$model, system$times, NULL, fit$runs$before)
      old <- dynemu_pred(processes, system$times, system$start, trace = FALSE)
      c(rmse(predict(fit, system$start, system$times), truth), rmse(list(mean = old$mu), truth))
    })
    expect_lt(50 * median(errors[1, ]), measured[[name]])
    expect_lt(abs(log(median(errors[2, ]) / measured[[name]])), log(3))
  }
})

test_that("a fit follows set.seed(), whatever the threads", {
  with_threads <- function(threads) fit_system(swing, control = dynemu_control(threads = threads))$emulator
  expect_identical(with_threads(2), with_threads(1))
  expect_identical(with_threads(1), swing_fit$emulator)
  expect_false(identical(fit_system(swing, seed = 2)$runs, swing_fit$runs))
})

test_that("a design is matched by name, and design_points() is the default", {
  set.seed(1)
  design <- design_points(swing$states)
  expect_identical(fit_system(swing, design = design[2:1])$emulator, swing_fit$emulator)
  expect_equal(sort(floor((design$angle + 3) / 6 * 20)), 0:19)
  skip_if_not_installed("tibble")
  expect_identical(fit_system(swing, design = tibble::as_tibble(design))$emulator, swing_fit$emulator)
})

test_that("the order of the runs and repeats of them change nothing", {
  rows <- c(20:1, 3, 3, 7)
  repeated <- dynemu(step_pairs(swing_fit$runs$before[rows, ], swing_fit$runs$after[rows, ]), swing$dt)
  expect_identical(repeated$emulator, swing_fit$emulator)
  expect_equal(nrow(check_fit(repeated)$error), 23)
})

test_that("results do not depend on the units or on the order of the states", {
  for (seed in 1:4) {
    fit <- fit_system(swing, seed = seed)
    path <- predict(fit, swing$start, short_times)
    units <- c(angle = 1e-12, speed = 1e12)
    convert <- function(runs) t(t(runs) * units)[, 2:1]
    other <- predict(
      dynemu(step_pairs(convert(fit$runs$before), convert(fit$runs$after)), swing$dt),
      swing$start * units,
      short_times
    )
    back <- function(values) t(t(values[, 2:1]) / units)
    expect_lt(max(abs(back(other$mean) - path$mean)), 0.1 * max(path$sd))
    expect_equal(back(other$sd) / max(path$sd), path$sd / max(path$sd), tolerance = 0.2)
  }
})

test_that("models in extreme units are solved and fitted alike", {
  for (unit in c(1e-12, 1e12)) {
    set.seed(1)
    fit <- dynemu(function(t, x, parms) list(x * (1 - x / unit)), list(n = c(0, 1.2) * unit), 0.1)
    expect_equal(predict(fit, 0.1 * unit, 0:5)$mean[, 1] / unit, 1 / (1 + 9 * exp(-(0:5))), tolerance = 1e-5)
  }
})

test_that("a linear model and a state that never changes are exact", {
  set.seed(1)
  fit <- dynemu(function(t, x, parms) list(c(-x[1], 0)), square, 0.1)
  for (method in c("path", "moments", "paper", "mc")) {
    path <- predict(fit, c(a = 1, b = 0.5), 0:3, method = method)
    expect_equal(path$mean, cbind(a = exp(-(0:3)), b = 0.5), tolerance = 1e-10)
    expect_lt(max(path$sd), 1e-8)
  }
  expect_output(print(summary(fit)), "accurate")
  expect_true(is.finite(logLik(fit)))
})

test_that("ten states, a thousand runs and a stiff model all work", {
  skip_on_cran()
  skip_if_not_installed("deSolve")
  ten <- new_system(
    function(x) 0.3 * x[c(2:10, 1)]^2 - x,
    setNames(rep(list(c(-1, 1)), 10), letters[1:10]),
    1:10 / 12,
    3
  )
  stiff <- new_system(function(x) c(-x[2], -1e5 * (x[2] - x[1]^2)), list(a = c(0, 1), b = c(0, 1)), c(0.9, 0.2), 3)
  for (case in list(list(ten, NULL, 1e-3), list(swing, 1000, 1e-6), list(stiff, NULL, 1e-3))) {
    path <- predict(fit_system(case[[1]], n = case[[2]]), case[[1]]$start, case[[1]]$times)
    truth <- true_path(case[[1]])
    expect_lt(rmse(path, truth), case[[3]])
    expect_gt(coverage(path, truth), 0.8)
  }
})

test_that("the band holds when the fit takes weak couplings for noise", {
  skip_on_cran()
  skip_if_not_installed("deSolve")
  slopes <- function(x) sin(2 * x[c(2:4, 1)]) - sin(2 * x[c(4, 1:3)]) / 2 - x^3 - x / 2
  ring <- new_system(slopes, setNames(rep(list(c(-1, 1)), 4), letters[1:4]), seq(-0.5, 0.6, length.out = 4), 10)
  truth <- true_path(ring)
  held <- function(seed) coverage(predict(fit_system(ring, n = 200, seed = seed), ring$start, ring$times), truth)
  expect_gt(mean(sapply(1:4, held)), 0.8)
})

test_that("odd names stay as they are, in results and in messages", {
  names <- c("pr\u00e9y {x}", "50% `b`")
  set.seed(1)
  fit <- dynemu(swing$model, setNames(swing$states, names), swing$dt)
  path <- predict(fit, setNames(swing$start, names)[2:1], 0:1)
  expect_equal(unname(path$mean), unname(predict(swing_fit, swing$start, 0:1)$mean))
  expect_identical(unique(as.data.frame(path)$state), names)
  expect_named(suggest_runs(fit, unname(swing$start), 0:1, 2), names)
  expect_error(predict(fit, c(`{stop()}%n` = 1), 0:1), "{stop()}%n", fixed = TRUE, class = "dynemu_error")
})

test_that("the nugget follows a simulator's noise, and the band still holds", {
  runs <- fit_system(swing, n = 40)$runs
  set.seed(1)
  noisy <- dynemu(step_pairs(runs$before, runs$after + rnorm(80, sd = 1e-6)), swing$dt)
  expect_equal(unname(log10(coef(noisy)[, "noise_sd"])), c(-6, -6), tolerance = 0.06)
  truth <- do.call(cbind, dyn_solve(swing$model, swing$times, NULL, swing$start)[-1])
  for (fit in list(noisy, dynemu(step_pairs(runs$before, signif(runs$after, 6)), swing$dt))) {
    path <- predict(fit, swing$start, swing$times)
    expect_lt(rmse(path, truth), 0.02)
    expect_gt(coverage(path, truth), 0.9)
  }
})

test_that("bad arguments are named, with the cause", {
  refit <- function(...) dynemu(swing$model, ...)
  design <- swing_fit$runs$before
  expect_refusal(dynemu("model"), "`model`")
  expect_refusal(refit(dt = 1), "`states` is missing")
  expect_refusal(refit(list(c(0, 1)), 1), "must have a name")
  expect_refusal(refit(list(a = c(1, 1)), 1), "`a` in `states`")
  expect_refusal(refit(list(a = c(0, Inf)), 1), "finite")
  expect_refusal(refit(square, NA), "`dt`")
  expect_refusal(refit(square, 1, inputs = square[1]), "both")
  expect_refusal(refit(square, 1, n = 3), "Too few runs")
  expect_refusal(refit(square, 1, kernel = "linear"), "`kernel`")
  expect_refusal(refit(square, 1, nuget = 1), "`nuget`")
  expect_refusal(refit(square, 1, design = design), "Unknown: `angle`")
  expect_refusal(refit(swing$states, 1, design = replace(design, 22, NA)), "`speed` is NA in row 2")
  expect_refusal(refit(swing$states, 1, design = replace(design, 1:20, 1)), "`angle` of `design` is constant")
  expect_refusal(dynemu_control(nugget = -1), "`nugget`")
  expect_refusal(dynemu_control(theta_bounds = c(2, 1)), "`theta_bounds`")
})

test_that("requests beyond the limits are refused", {
  expect_refusal(fit_system(swing, n = 1e9), "5,000 runs", "dynemu_error_limit")
  expect_refusal(design_points(setNames(rep(square[1], 51), paste0("x", 1:51))), "50 variables", "dynemu_error_limit")
  expect_refusal(predict(swing_fit, swing$start, c(0, 1e12)), "steps", "dynemu_error_limit")
  expect_refusal(simulate(swing_fit, 1e9, start = swing$start, times = 0:9), "numbers", "dynemu_error_limit")
})

test_that("arguments in the order of ode() are refused with the cure", {
  expect_refusal(dynemu(epidemic, one_case, 0:10, c(beta = 0.4, gamma = 0.1)), "by name")
})
