methods <- c("path", "moments", "paper", "mc", "mean")

test_that("every method and kernel gives a whole path that begins at the start", {
  truth <- do.call(cbind, dyn_solve(swing$model, short_times, NULL, swing$start)[-1])
  for (fit in list(swing_fit, fit_system(swing, n = 40, kernel = "matern52"))) {
    for (method in methods) {
      path <- predict(fit, swing$start, short_times, method = method, correlated = method == "mc", draws = 50)
      expect_identical(path$mean[1, ], swing$start)
      expect_lt(rmse(path, truth), 0.01)
      expect_true(if (method == "mean") all(is.na(c(path$sd, path$lower, path$upper))) else all(path$sd >= 0))
    }
  }
})

test_that("the band holds the truth without being merely wide", {
  skip_if_not_installed("deSolve")
  scores <- sapply(c(reference_systems[c(2, 4, 6)], saturating_systems[1:2]), function(system) {
    truth <- true_path(system)
    paths <- lapply(1:6, function(seed) quietly(predict(fit_system(system, seed = seed), system$start, system$times)))
    ratios <- sapply(paths, function(path) median(path$sd / abs(path$mean - truth), na.rm = TRUE))
    c(mean(sapply(paths, coverage, truth), na.rm = TRUE), median(ratios))
  })
  expect_gt(mean(scores[1, ]), 0.9)
  expect_gt(min(scores[1, ]), 0.7)
  expect_lt(exp(mean(log(scores[2, ]))), 4)
})

test_that("an unknown constant in the start gives the analytic long-run variance", {
  set.seed(1)
  fit <- dynemu(function(t, x, parms) list(c(x[2] - 2 * x[1], 0)), square, 0.01)
  for (method in c("path", "moments")) {
    path <- predict(fit, c(0, 0), c(0, 20), method = method, start_var = c(b = 0.1, a = 0))
    expect_equal(path$sd[[2, "a"]]^2, 0.025, tolerance = 1e-6)
  }
})

test_that("a start's covariance is carried as by the model's own Jacobian, singular ones too", {
  rotate <- matrix(c(cos(1), -sin(1), sin(1), cos(1)), 2)
  set.seed(1)
  fit <- dynemu(function(t, x, parms) list(c(x[2], -x[1])), square, 0.01)
  for (case in 1:10) {
    root <- matrix(rnorm(2 * (1 + case %% 2), sd = 0.1), 2)
    expected <- diag(rotate %*% tcrossprod(root) %*% t(rotate))
    for (method in c("path", "moments")) {
      path <- predict(fit, c(0, 0), 0:1, method = method, start_var = tcrossprod(root))
      expect_equal(unname(path$sd[2, ]^2), expected, tolerance = 1e-6)
    }
  }
})

test_that("covariances stay positive semi-definite in a nonlinear map", {
  # The third state is the last step's a - b, whose sd obeys the triangle inequality only if |correlation| <= 1.
  set.seed(1)
  step <- step_model(function(state, inputs) c(euler_swing(state[1:2]), state[[1]] - state[[2]]))
  fit <- dynemu(step, c(square, list(gap = c(-4, 4))), 1)
  for (case in 1:20) {
    root <- matrix(rnorm(3 * (1 + case %% 3), sd = 10^runif(1, -5, -0.5)), 3)
    for (method in c("path", "moments")) {
      sd <- predict(fit, c(runif(2, -1, 1), 0), 0:20, method = method, start_var = tcrossprod(root))$sd
      gap <- sd[-1, "gap"]
      sd <- sd[-21, ]
      expect_true(all(gap <= (sd[, "a"] + sd[, "b"]) * (1 + 1e-6) & gap >= abs(sd[, "a"] - sd[, "b"]) * (1 - 1e-6)))
    }
  }
})

test_that("times may skip steps and start anywhere, and the level sets the band", {
  all <- predict(swing_fit, swing$start, short_times)
  some <- predict(swing_fit, swing$start, 2026 + c(0, 0.07, 2), level = 0.5)
  expect_identical(some$sd, all$sd[c(1, 8, 201), ])
  expect_equal(some$upper - some$mean, qnorm(0.75) * some$sd)
  expect_identical(predict(swing_fit, swing$start, 5)$mean, t(swing$start))
})

test_that("a start on a run or at an equilibrium works", {
  run <- which.min(rowSums(swing_fit$runs$before^2))
  for (method in methods[1:4]) {
    expect_equal(
      predict(swing_fit, swing_fit$runs$before[run, ], c(0, 0.01), method = method)$mean[2, ],
      swing_fit$runs$after[run, ],
      tolerance = 1e-6
    )
    expect_lt(max(abs(predict(swing_fit, c(0, 0), short_times, method = method, draws = 20)$upper)), 0.01)
  }
})

test_that("leaving the region warns once, and grazing it does not", {
  set.seed(1)
  fit <- dynemu(function(t, x, parms) list(c(1, 0)), square, 0.1)
  expect_silent(predict(fit, c(0, 0), c(0, 2.2)))
  path <- with_one_warning(predict(fit, c(0.05, 0), 0:9), "dynemu_warning_region")
  expect_match(attr(path, "warning"), "`a`.*time 2\\.4.*refine\\(\\)")
  expect_output(print(path), "`a` leaves")
})

test_that("a chaotic path stays finite, and says from when it says nothing", {
  lorenz <- paper_systems$lorenz
  path <- with_one_warning(predict(fit_system(lorenz, n = 60), lorenz$start, 0:1000), "dynemu_warning_uninformative")
  expect_true(all(is.finite(c(path$lower, path$upper))) && max(path$sd) < 50)
  expect_gt(path$events$time[path$events$event == "uninformative"], 5)
})

test_that("a path that diverges warns, and keeps its finite part", {
  set.seed(1)
  fit <- dynemu(function(t, x, parms) list(x), list(x = 0:1), 1)
  for (method in methods) {
    path <- with_one_warning(predict(fit, 0.5, 0:1000, method = method), "dynemu_warning_diverged")
    expect_equal(path$mean[1:11], 0.5 * exp(0:10), tolerance = 1e-6)
    expect_true(is.na(path$mean[1001]) && !any(is.infinite(path$mean) | is.nan(path$mean)))
  }
})

test_that("the portable code is other code than the vector code, and agrees with it", {
  portable <- withr::with_options(list(dynemurs.portable = TRUE), predict(swing_fit, swing$start, short_times))
  vector <- withr::with_options(list(dynemurs.portable = FALSE), predict(swing_fit, swing$start, short_times))
  expect_lt(max(abs(portable$mean - vector$mean)), 0.01 * max(portable$sd))
  # Fused multiply-adds round differently.
  skip_if_not(startsWith(rust_instruction_set(), "avx"))
  expect_false(identical(portable$mean, vector$mean))
})

test_that("a fit that is altered between two predictions is read anew", {
  fit <- unserialize(serialize(swing_fit, NULL))
  follow <- function() quietly(predict(fit, swing$start, short_times))
  anew <- function() quietly(predict(unserialize(serialize(fit, NULL)), swing$start, short_times))
  first <- follow()
  fit$emulator$processes[[1]]$trend[1] <- 0.01
  expect_gt(max(abs(follow()$mean - first$mean)), 0.1)
  expect_identical(follow(), anew())
  second <- follow()
  fit$emulator$processes[[2]]$band$nugget <- 1e-4
  expect_gt(max(follow()$sd / second$sd, na.rm = TRUE), 2)
  fit$states <- NULL
  expect_refusal(follow(), "damaged")
})

test_that("bad arguments are named, with the cause", {
  follow <- function(start = swing$start, times = 0:1, ...) predict(swing_fit, start, times, ...)
  expect_refusal(follow(c(angle = 1, sped = 0)), "Unknown: `sped`")
  expect_refusal(follow(c(1, NA)), "`speed` is NA")
  expect_refusal(follow(1:3), "`start`")
  expect_refusal(follow(diag(2)), "2 rows")
  expect_refusal(follow(times = c(0, 0.01, 0.025)), "`times\\[3\\] - times\\[2\\]` is 0.015")
  expect_refusal(follow(times = 1:0), "must increase")
  expect_refusal(follow(times = c(0, Inf)), "finite")
  expect_refusal(follow(method = "exact"), "`method`")
  expect_refusal(follow(level = 95), "`level`")
  expect_refusal(follow(start_var = c(1, -1)), "negative")
  expect_refusal(follow(start_var = matrix(c(1, 2, 2, 1), 2)), "semi-definite")
  expect_refusal(follow(inputs = list(u = 1)), "no inputs")
})

test_that("no argument, however odd, gets past the checks to panic or give a bare error", {
  odd <- list(
    NULL,
    NA,
    NaN,
    -1,
    0,
    1e308,
    "a",
    list(),
    list(1, "a"),
    sum,
    matrix(0, 0, 2),
    data.frame(),
    factor(1:2),
    c(1e300, -1e300),
    TRUE,
    1i
  )
  good <- list(
    object = swing_fit,
    start = swing$start,
    times = 0:1,
    inputs = NULL,
    method = "moments",
    start_var = NULL,
    level = 0.9,
    correlated = TRUE,
    draws = 9
  )
  for (arg in names(good)[-1]) {
    for (value in odd) {
      outcome <- tryCatch(quietly(do.call(predict, replace(good, arg, list(value)))), error = identity)
      expect_true(
        inherits(outcome, c("dynemu_path", "dynemu_error")) && !inherits(outcome, "dynemu_error_internal"),
        label = paste(arg, deparse(value)[1])
      )
    }
  }
})
