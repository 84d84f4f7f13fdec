# Accurate steps get a shortcut for the fit's own scenarios, which must answer as they would.

# Three species that displace each other in turn, over so many cycles that a few whole solves cannot foretell them.
cycling <- function(t, y, p) list(p[["rate"]] * y * (y[c(2, 3, 1)] - y[c(3, 1, 2)]))
cycle_start <- c(a = 0.5, b = 0.3, c = 0.2)
cycle_times <- 0:160 / 2
fit_cycles <- function(...) {
  set.seed(1)
  dynemu(cycling, start = cycle_start, times = cycle_times, inputs = list(rate = c(0.6, 1.8)), ...)
}
cycle_fit <- fit_cycles()
by_steps <- cycle_fit
by_steps$emulator$shortcut <- NULL

expect_by_steps <- function(..., fit = cycle_fit) {
  expect_equal(quietly(predict(fit, ...)), quietly(predict(by_steps, ...)), tolerance = 1e-12)
}

test_that("a shortcut is as accurate as its fit claims, keeps totals, and gives one mean in every verb", {
  expect_output(print(cycle_fit), "with a shortcut")
  rates <- c(0.6, 0.77, 1.23, 1.69, 1.8)
  many <- expect_silent(predict_many(cycle_fit, data.frame(rate = rep(rates, 2))))
  for (i in seq_along(rates)) {
    truth <- deSolve::ode(cycle_start, cycle_times, cycling, c(rate = rates[i]), rtol = 1e-11, atol = 1e-12)[, -1]
    path <- expect_silent(predict(cycle_fit, inputs = c(rate = rates[i])))
    expect_lt(rmse(path, truth) / min(cycle_fit$sizes), cycle_fit$tolerance)
    expect_gt(coverage(path, truth), 0.85)
    expect_equal(rowSums(path$mean), rep(1, 161), tolerance = 1e-12)
    expect_equal(many$mean[, , i], path$mean, tolerance = 1e-6)
    expect_gt(max(abs(path$mean - predict(by_steps, inputs = c(rate = rates[i]))$mean)), 1e-11)
  }
  some <- predict(cycle_fit, times = c(0, 7, 30), inputs = c(rate = 1.8), method = "mean")
  expect_equal(some$mean, path$mean[c(1, 15, 61), ], tolerance = 1e-10)
})

test_that("each path that a shortcut was not made for goes by steps", {
  expect_by_steps(inputs = c(rate = 1.85))
  expect_by_steps(start = c(a = 0.49, b = 0.31, c = 0.2))
  expect_by_steps(times = c(0, 0.2, 1))
  expect_by_steps(times = 0:90)
  expect_by_steps(start_var = 1e-6)
  expect_by_steps(inputs = data.frame(time = c(0, 40), rate = c(1, 1.2)))
  expect_by_steps(events = data.frame(var = "a", time = 10, value = 0.99, method = "multiply"))
  rates <- data.frame(rate = c(1.85, 1, 0.58, 1.5))
  mixed <- quietly(predict_many(cycle_fit, rates, method = "path"))
  stepped <- quietly(predict_many(by_steps, rates, method = "path"))
  expect_equal(mixed$sd[, , c(1, 3)], stepped$sd[, , c(1, 3)], tolerance = 1e-12)
  expect_identical(mixed$mean[, , 4], predict(cycle_fit, inputs = c(rate = 1.5))$mean)
})

test_that("a path beyond all that a shortcut has seen goes by steps, which can warn of it", {
  narrow <- cycle_fit
  narrow$emulator$shortcut$series$columns[1, 4] <- 0.45
  expect_by_steps(fit = narrow)
})

test_that("a path goes by steps if the nearest that a shortcut has seen is one that it avoids", {
  rates <- 1.2 + 1.2 * cycle_fit$emulator$shortcut$series$patches[[1]]$maps[[1]]$points[, 1]
  wary <- cycle_fit
  wary$emulator$shortcut$avoided <- which(rates > 1.5) - 1
  edge <- (min(rates[rates > 1.5]) + max(rates[rates <= 1.5])) / 2
  expect_by_steps(fit = wary, inputs = c(rate = edge + 1e-6))
  expect_identical(predict(wary, inputs = c(rate = edge - 1e-6)), predict(cycle_fit, inputs = c(rate = edge - 1e-6)))
})

test_that("a shortcut for four quantities is within the tolerance at each corner, and warns where its steps do", {
  hunt <- function(t, y, p) list(y * c(p[["birth"]] - 0.028 * y[[2]], 0.024 * y[[1]] - p[["death"]]))
  ranges <- list(prey = c(25, 35), hunter = c(3, 6), birth = c(0.45, 0.65), death = c(0.7, 0.9))
  set.seed(1)
  fit <- dynemu(hunt, start = ranges[1:2], times = 0:100 / 5, inputs = ranges[3:4])
  expect_output(print(fit), "with a shortcut")
  stepped <- fit
  stepped$emulator$shortcut <- NULL
  scenarios <- rbind(expand.grid(ranges), lapply(ranges, function(ends) runif(24, ends[1], ends[2])))
  figures <- apply(scenarios, 1, function(point) {
    truth <- deSolve::ode(point[1:2], fit$times, hunt, point[3:4], rtol = 1e-11, atol = 1e-12)[, -1]
    both <- lapply(list(fit, stepped), function(own) with_warnings(predict(own, point[1:2], inputs = point[3:4])))
    expect_identical(both[[1]]$classes, both[[2]]$classes)
    path <- both[[1]]$value
    c(error = max(sqrt(colMeans((path$mean - truth)^2)) / fit$sizes), held = coverage(path, truth))
  })
  expect_lt(max(figures["error", ]), fit$tolerance)
  expect_gt(mean(figures["held", ]), 0.95)
})

test_that("the first and the last cases of an epidemic keep their relative precision", {
  spread <- function(t, y, p) list(c(-1, 1) * p[["beta"]] * y[[1]] * y[[2]] - c(0, p[["gamma"]] * y[[2]]))
  start <- c(S = 1, I = 1e-6)
  set.seed(1)
  fit <- dynemu(spread, start = start, times = 0:200, inputs = list(beta = c(0.3, 0.45), gamma = c(0.12, 0.16)))
  expect_output(print(fit), "with a shortcut")
  for (beta in c(0.31, 0.37, 0.44)) {
    truth <- deSolve::ode(start, 0:200, spread, c(beta = beta, gamma = 0.15), rtol = 1e-11, atol = 1e-16)[, "I"]
    misses <- predict(fit, inputs = c(beta = beta, gamma = 0.15))$mean[, "I"] / truth - 1
    expect_lt(max(abs(misses[truth >= 1e-6])), 0.05)
  }
})

test_that("a posterior comes from the steps where the data can tell them from their shortcut", {
  rough <- cycle_fit
  rough$emulator$shortcut$series$columns[, 5] <- 1e3 * rough$emulator$shortcut$series$columns[, 5]
  truth <- deSolve::ode(cycle_start, 0:8, cycling, c(rate = 1.1))
  sampled <- function(fit) {
    set.seed(1)
    quietly(calibrate(fit, as.data.frame(truth)[-1, 1:2], inputs = list(sd_a = 0.01), draws = 1000))
  }
  posteriors <- lapply(list(rough, by_steps), sampled)
  expect_equal(posteriors[[1]]$strength, posteriors[[2]]$strength, tolerance = 0.3)
  expect_equal(sd(posteriors[[1]]$draws), sd(posteriors[[2]]$draws), tolerance = 0.2)
})

test_that("draws spread as the shortcut's band does, and keep the total", {
  wide <- cycle_fit
  wide$emulator$shortcut$series$columns[, 5] <- 4 * wide$emulator$shortcut$series$columns[, 5]
  draws <- simulate(wide, 400, seed = 1, inputs = c(rate = 1.1))
  expect_draws_fill(draws, predict(wide, inputs = c(rate = 1.1)))
  expect_equal(range(apply(draws, c(1, 3), sum)), c(1, 1), tolerance = 1e-12)
})

test_that("there is no shortcut for steps that were asked for, or refined for one scenario", {
  expect_null(fit_cycles(strategy = "stepwise")$emulator$shortcut)
  expect_null(refine(cycle_fit, inputs = c(rate = 1), runs = 5)$emulator$shortcut)
})

test_that("a damaged shortcut is refused", {
  damaged <- cycle_fit
  damaged$emulator$shortcut$series$ages <- 0:3 + 0
  expect_refusal(predict(damaged), "damaged", "dynemu_error_fit")
  damaged <- cycle_fit
  damaged$emulator$shortcut$avoided <- 1e6
  expect_refusal(predict(damaged), "damaged", "dynemu_error_fit")
})
