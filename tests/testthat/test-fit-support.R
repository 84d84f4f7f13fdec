# Requests that lie within the ranges, but in a gap that every held-out run shares.

# A store with an inflow that is any function of its two inputs, each of which may be a forcing.
storing <- function(a, b, inflow, start = 1) {
  run <- data.frame(time = 0:15, a, b)
  run$x <- Reduce(function(x, flow) 0.75 * x + flow, inflow(run$a, run$b)[-16], start, accumulate = TRUE)
  run
}

fit_store <- function(a, b, inflow, ...) {
  runs <- Map(storing, a, b, list(inflow), seq(1, 3, length.out = length(a))[sample(length(a))])
  quietly(dynemu(saved_runs(runs), "x", c("a", "b"), n = 80, ...))
}

follow_store <- function(fit, run) predict(fit, run[1, ], run$time, inputs = run[c("time", saved_forcings(fit))])
saturating <- function(a, b) a / (0.15 + a) + b

# What is wrong in a gap may draw other warnings too.
expect_gap <- function(code, pattern) suppressWarnings(expect_warning(code, pattern, class = "dynemu_warning_region"))

test_that("a parameter at two levels is right at them, and warns between them in every verb", {
  set.seed(1)
  fit <- fit_store(rep(0:1, 7), runif(14), saturating)
  at_level <- storing(1, 0.5, saturating, 2)
  expect_follows(expect_silent(follow_store(fit, at_level)), as.matrix(at_level["x"]), 0.01)
  between <- storing(0.3, 0.5, saturating, 2)
  expect_gap(path <- follow_store(fit, between), "`a` only at or near 2 levels")
  expect_gt(max(abs(path$mean - between$x)), 1)
  expect_gap(predict_many(fit, data.frame(x = 2, a = c(0, 0.3, 0.6, 1), b = 0.5)), "2 of the 4 paths")
  expect_gap(simulate(fit, 2, start = between[1, ]), "`a`")
  expect_gap(suppressMessages(sensitivity_indices(fit, times = 15, n = 256)), "`a`")
  between$x <- between$x + rnorm(16, 0, 0.1)
  posterior <- function() calibrate(fit, between[c("time", "x")], inputs = c(b = 0.5), start = c(x = 2), draws = 400)
  expect_gap(posterior(), "`a`")
})

test_that("levels that are blurred a little leave the same gap", {
  set.seed(1)
  fit <- fit_store(rep(0:1, 7) + runif(14, 0, 0.004), runif(14), saturating)
  expect_gap(follow_store(fit, storing(0.4, 0.5, saturating, 2)), "2 levels")
})

test_that("three levels bridge a straight response, but not a curved one", {
  set.seed(1)
  straight <- function(a, b) a + b
  new <- storing(0.2, 0.5, straight, 2)
  # On a log scale, which the search may choose, the response would not be straight.
  fit <- fit_store(rep(0:2 / 2, 5), runif(15), straight, scales = c(x = "linear", a = "linear", b = "linear"))
  path <- expect_silent(follow_store(fit, new))
  expect_follows(path, as.matrix(new["x"]), 0.01)
  curved <- fit_store(rep(0:2 / 2, 5), runif(15), saturating)
  expect_gap(follow_store(curved, new), "3 levels")
})

test_that("inputs that were varied one at a time, or in step, warn only off their lines", {
  set.seed(1)
  crossed <- function(a, b) 1 + a + b + 3 * (a - 0.5) * (b - 0.5)
  fit <- fit_store(c(0:6 / 6, rep(0.5, 7)), c(rep(0.5, 7), 0:6 / 6), crossed)
  expect_silent(follow_store(fit, storing(0.9, 0.5, crossed, 2)))
  expect_gap(follow_store(fit, storing(0.9, 0.1, crossed, 2)), "`a` and `b` together")
  fit <- fit_store(0:11 / 11, 1 - 0:11 / 11, crossed)
  expect_silent(follow_store(fit, storing(0.3, 0.7, crossed, 2)))
  expect_gap(follow_store(fit, storing(0.3, 0.3, crossed, 2)), "`a` and `b` together")
})

test_that("a forcing warns where it is between on and off, lasts longer, or changes faster than in the runs", {
  set.seed(1)
  courses <- function(draw) replicate(12, draw(), simplify = FALSE)
  switched <- fit_store(courses(function() rbinom(16, 1, 0.5)), runif(12), saturating)
  expect_gap(follow_store(switched, storing(rep(c(0, 1, 0.4, 1), 4), 0.5, saturating, 2)), "2 levels")
  added <- function(a, b) a + b
  noisy <- fit_store(courses(function() rep(0:1, 8) + runif(16, -0.4, 0.4)), runif(12), added)
  expect_silent(follow_store(noisy, storing(rep(c(0.1, 0.8), 8), 0.5, added, 2)))
  expect_gap(follow_store(noisy, storing(1.2, 0.5, added, 2)), "`a` never stays")
  slow <- fit_store(courses(function() sin(runif(1, 0, 7) + 0:15 / 5)), runif(12), added)
  expect_gap(follow_store(slow, storing(rep(c(-0.5, 0.5), 8), 0.5, added, 2)), "`a` never changes as fast")
})

test_that("starts at two levels are a gap for whole series, but not for steps that pass between them", {
  set.seed(1)
  runs <- Map(storing, runif(14), runif(14), list(function(a, b) 0.2 * (a + b)), rep(c(1, 5), 7))
  fit <- function(strategy) quietly(dynemu(saved_runs(runs), "x", c("a", "b"), strategy = strategy, n = 80))
  expect_silent(predict(fit("stepwise"), c(x = 3, a = 0.5, b = 0.5)))
  expect_gap(predict(fit("direct"), c(x = 3, a = 0.5, b = 0.5)), "`x` only at or near 2 levels")
})

test_that("single steps from elsewhere have gaps too", {
  set.seed(1)
  before <- data.frame(x = runif(20, 0, 5), a = rep(0:1, 10))
  fit <- dynemu(step_pairs(before, data.frame(x = 0.75 * before$x + saturating(before$a, 0))), dt = 1)
  expect_silent(predict(fit, c(x = 2), 0:5, inputs = c(a = 1)))
  expect_gap(predict(fit, c(x = 2), 0:5, inputs = c(a = 0.3)), "2 levels")
})

test_that("random designs of any size raise no alarm", {
  set.seed(1)
  for (runs in c(6, 10, 20, 60)) {
    solves <- Map(storing, rlnorm(runs), runif(runs), list(saturating), runif(runs))
    roles <- list(states = "x", inputs = c("a", "b"))
    solves <- lapply(solves, function(run) as_solve(list(times = run$time + 0, values = as.matrix(run)), roles, NULL))
    spots <- find_support(solves, list(direct = TRUE))$direct$blind_spots
    expect_true(all(lengths(lapply(spots, `[[`, "levels")) >= 3))
  }
})

test_that("a path near a tipping point is within its band, or warns, though the fit is accurate", {
  # It escapes past x = 1 if `push` is above zero, after a wait that grows without bound as `push` falls.
  tipping <- function(t, y, p) list((p[["push"]] + (y - 1)^2) * (3 - y) / 2)
  set.seed(1)
  fit <- quietly(dynemu(tipping, start = c(x = 0), times = 0:100, inputs = list(push = c(-0.6, 0.01))))
  for (push in seq(0.0008, 0.002, 0.0002)) {
    truth <- deSolve::ode(c(x = 0), 0:100, tipping, c(push = push), rtol = 1e-10)[, "x"]
    path <- tryCatch(predict(fit, inputs = c(push = push)), dynemu_warning = function(warning) NULL)
    expect_true(is.null(path) || sqrt(mean((path$mean - truth)^2)) < 0.1 * fit$sizes)
  }
  # Whatever this fit's own errors are, a band of ten times the tolerance must speak.
  wide <- function(times) warn_of_wide_band(fit, list(strategy = "stepwise"), times * fit$tolerance * fit$sizes)
  expect_silent(wide(2))
  expect_warning(wide(10), "as near a tipping point", class = "dynemu_warning_inaccurate")
})
