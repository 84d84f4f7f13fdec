# The direct strategy, against closed forms and deSolve. The contract suite runs every verb on it.

# Relaxation to a level, and what has been lost on the way.
relaxing <- function(level, rate, time = 0:20 / 2) {
  data.frame(time, level, rate, x = level * -expm1(-rate * time), lost = level * (time + expm1(-rate * time) / rate))
}

relaxing_runs <- function(count, times = function() 0:20 / 2) {
  spread <- function(lower, upper) lower + (upper - lower) * (sample(count) - 0.5) / count
  Map(function(level, rate) relaxing(level, rate, times()), spread(1, 3), spread(0.3, 0.9))
}

fit_directly <- function(runs, ...) dynemu(saved_runs(runs), inputs = c("level", "rate"), strategy = "direct", ...)
relaxed <- function(time, level = 2.2, rate = 0.5) as.matrix(relaxing(level, rate, time)[c("x", "lost")])
at_usual <- list(level = 2.2, rate = 0.5)

delayedAssign("relaxing_fit", {
  set.seed(1)
  fit_directly(relaxing_runs(24))
})

test_that("without states, every other numeric column is an output, and no start is needed", {
  set.seed(1)
  runs <- lapply(relaxing_runs(24), cbind, site = "north")
  expect_message(fit <- fit_directly(runs), "`site`")
  expect_identical(fit[c("states", "outputs")], list(states = character(), outputs = c("x", "lost")))
  path <- expect_silent(predict(fit, inputs = at_usual))
  expect_identical(c(fit$strategy, path$strategy), c("direct", "direct"))
  expect_follows(path, relaxed(0:20 / 2), 0.002)
  expect_output(print(fit), "direct, from the whole series")
})

test_that("between its times, the band holds the error of interpolating", {
  times <- c(0, 0:9 + 0.2, 9.9)
  path <- predict(relaxing_fit, times = times, inputs = at_usual)
  expect_follows(path, relaxed(times))

  # A pulse is over within two of the saved times.
  pulse <- function(height, time = 0:10) data.frame(time, height, x = height / (1 + (time - 4.5)^2))
  fit <- dynemu(saved_runs(lapply(1:8, pulse)), inputs = "height", strategy = "direct")
  path <- with_one_warning(predict(fit, times = 0:20 / 2, inputs = list(height = 3)), "dynemu_warning_inaccurate")
  error <- abs(path$mean[, "x"] - pulse(3, 0:20 / 2)$x)
  expect_true(all(error <= 3 * path$sd[, "x"] + 1e-9))
  expect_lt(max(path$sd[c(TRUE, FALSE), "x"]), 1e-3)
})

test_that("what the runs cannot stand for is refused by name", {
  refused <- function(pattern, ...) expect_refusal(quietly(predict(relaxing_fit, ...)), pattern, "dynemu_error_method")
  refused("reach beyond.*runs that go on to the last", times = 0:11, inputs = at_usual)
  refused("begin at another time", times = -1:5, inputs = at_usual)
  refused("`rate` was constant", times = 0:2, inputs = list(level = 2, rate = c(0.5, 0.6, 0.7)))
  set.seed(1)
  runs <- lapply(relaxing_runs(12), cbind, depth = 3, sun = sin(0:20))
  fit <- quietly(dynemu(saved_runs(runs), "x", c("level", "rate", "depth", "sun"), strategy = "direct"))
  ask <- function(...) quietly(predict(fit, inputs = utils::modifyList(c(at_usual, list(sun = sin(0:20))), list(...))))
  expect_lt(max(abs(ask()$mean - relaxed(0:20 / 2)[, "x"])), 0.05)
  expect_refusal(ask(depth = 4), "`depth` was 3 in every run")
  expect_refusal(ask(sun = cos(0:20)), "`sun` took the same course")
  expect_refusal(predict(fit, inputs = c(at_usual, list(sun = sin(0:20))), start_var = 1), "`start_var` needs")
  expect_refusal(fit_directly(relaxing_runs(4)), "Too few runs")
})

test_that("runs may differ in their times and in their lengths", {
  set.seed(1)
  uneven <- fit_directly(relaxing_runs(24, function() c(0, sort(stats::runif(30, 0, 10)), 10)), tolerance = 0.02)
  expect_follows(predict(uneven, times = 0:10, inputs = at_usual), relaxed(0:10))
  cut <- quietly(fit_directly(relaxing_runs(40, function() 0:sample(c(6, 12, 20), 1) / 2)))
  expect_follows(quietly(predict(cut, inputs = at_usual)), relaxed(0:20 / 2))

  # One run alone went on.
  lone <- quietly(fit_directly(c(relaxing_runs(20), list(relaxing(2, 0.6, 0:24 / 2)))))
  path <- with_one_warning(predict(lone, times = 0:12, inputs = at_usual), "dynemu_warning_inaccurate")
  expect_identical(which(is.na(path$mean[, "x"])), 12:13)
})

test_that("forcings that differ are features, and one that is unlike them all warns", {
  filled <- function(inflow, time = 0:30) data.frame(time, inflow, level = cumsum(c(0, inflow[-31]))^1.2)
  ramp <- function(...) stats::runif(1, 1, 2) + stats::runif(1, -0.5, 0.5) * 0:30 / 30
  set.seed(1)
  fit <- dynemu(saved_runs(lapply(lapply(1:30, ramp), filled)), inputs = "inflow", strategy = "direct")
  new <- filled(1.4 + 0.2 * 0:30 / 30)
  expect_follows(expect_silent(predict(fit, inputs = new)), as.matrix(new["level"]))
  quietly(expect_warning(predict(fit, inputs = filled(1.5 + 0.4 * sin(0:30))), "course of `inflow` is unlike"))
})

test_that("validation leaves out a run's replicates, and matches the error on new runs", {
  noisy <- function(rate) data.frame(time = 1:12, rate, x = sin(rate * 1:12) + stats::rnorm(12, sd = 0.01))
  set.seed(1)
  # Nine rates are too few for so many turns, which replicates would hide.
  runs <- lapply(rep(seq(0.5, 3, length.out = 9), 3), noisy)
  fit <- quietly(dynemu(saved_runs(runs), inputs = "rate", strategy = "direct"))
  expect_gt(fit$validation$error, 0.3)

  set.seed(1)
  fit <- quietly(dynemu(saved_runs(lapply(stats::runif(60, 0.5, 1), noisy)), inputs = "rate", strategy = "direct"))
  own <- check_fit(fit, saved_runs(lapply(stats::runif(60, 0.52, 0.98), noisy)))$table
  expect_equal(fit$validation$error / own$relative, 1, tolerance = 0.25)
  expect_equal(own$rmse / 0.01, 1, tolerance = 0.25)
  expect_gt(own$coverage, 0.9)
})

test_that("draws go together over time and between columns, as the errors do", {
  shifted <- function(rate) {
    x <- rate * sqrt(1:15) + stats::rnorm(1, sd = 0.1)
    data.frame(time = 1:15, rate, x = x + 5 * (1:15 %% 2), mirror = 9 * (1:15 %% 2) - x)
  }
  set.seed(1)
  fit <- quietly(dynemu(saved_runs(lapply(1:40 / 40, shifted)), inputs = "rate", strategy = "direct"))
  draws <- quietly(simulate(fit, 300, seed = 1, inputs = list(rate = 0.5)))
  expect_gt(stats::cor(draws[2, "x", ], draws[14, "x", ]), 0.9)
  expect_lt(stats::cor(draws[2, "x", ], draws[2, "mirror", ]), -0.9)
  expect_equal(stats::sd(draws[8, "x", ]) / 0.1, 1, tolerance = 0.5)
})

test_that("a field shares its components, and keeps its total", {
  spreading <- function(mixing, share, time = 0:8) {
    waves <- exp(-mixing * outer(time, (1:3)^2)) %*% (cospi(outer(1:3, 1:200 - 0.5) / 200) * c(1, share, 0.2))
    cbind(time, mixing, share, `colnames<-`(2 + waves, paste0("cell", 1:200)))
  }
  set.seed(1)
  runs <- Map(spreading, sample(seq(0.05, 0.15, length.out = 20)), 1:20 / 40)
  fit <- dynemu(saved_runs(runs), inputs = c("mixing", "share"), strategy = "direct")
  expect_length(fit$emulator$direct$patches, 1)
  path <- predict(fit, inputs = list(mixing = 0.08, share = 0.3))
  expect_lt(max(abs(path$mean - spreading(0.08, 0.3)[, -(1:3)])), 1e-3)
  expect_equal(rowSums(path$mean), rep(400, 9), tolerance = 1e-4)
})

test_that("events at a root and events that read the state are carried out as deSolve does", {
  decay <- function(t, y, parms) list(-parms[["k"]] * y)
  fit_with <- function(...) dynemu(decay, start = c(x = 2), times = 0:24 / 4, inputs = list(k = c(0.3, 0.4)), ...)
  harvest <- list(func = function(t, y, parms) sqrt(y), time = c(1.1, 3))
  set.seed(1)
  fit <- fit_with(events = harvest)
  expect_identical(fit$strategy, "direct")
  expect_follows(predict(fit, inputs = c(k = 0.33)), solved(decay, c(x = 2), 0:24 / 4, c(k = 0.33), events = harvest))
  expect_refusal(predict(fit, events = list()), "`events` differ", "dynemu_error_method")
  expect_refusal(predict(fit, times = 0:7), "end by 6", "dynemu_error_method")
  expect_refusal(fit_with(events = harvest, strategy = "stepwise"), "depends on the state", "dynemu_error_model")

  # The refill moves in time, which no emulator of so few solves can follow.
  refill <- list(func = function(t, y, parms) 2, root = TRUE)
  root <- list(rootfun = function(t, y, parms) y - 0.5)
  fit <- with_one_warning(fit_with(events = refill, ode_args = root, solves = 15), "dynemu_warning_inaccurate")
  expect_length(c(fit$work$pilots, fit$work$unseen), 15)
  path <- with_one_warning(predict(fit, inputs = c(k = 0.33)), "dynemu_warning_inaccurate")
  truth <- solved(decay, c(x = 2), 0:24 / 4, c(k = 0.33), events = refill, rootfun = root$rootfun)
  expect_lt(max(abs(path$mean - truth)[c(1:12, 22:25)]), 0.01)
})

test_that("whole solves are added until the tolerance is met, and refine() adds more", {
  set.seed(1)
  fit_with <- function(...) {
    dynemu(epidemic, start = one_case, times = 0:12 * 10, parms = c(gamma = 0.15), inputs = list(beta = c(0.3, 0.6)),
           strategy = "direct", ...)
  }
  poor <- quietly(fit_with(solves = 9))
  better <- quietly(refine(poor, runs = 15))
  expect_length(better$work$pilots, 24)
  expect_lt(max(better$validation$error), 0.3 * max(poor$validation$error))
  fit <- fit_with()
  path <- predict(fit, inputs = c(beta = 0.4))
  expect_follows(path, solved(epidemic, one_case, 0:12 * 10, c(beta = 0.4, gamma = 0.15)))
  expect_equal(rowSums(path$mean[, 1:3]), rep(1e6, 13), tolerance = 1e-10)

  cases <- solved(epidemic, one_case, 0:12 * 10, c(beta = 0.47, gamma = 0.15))[4:9, "I"]
  data <- data.frame(time = 3:8 * 10, I = cases * exp(stats::rnorm(6, sd = 0.02)))
  post <- quietly(calibrate(poor, data, "lognormal", draws = 400, runs = 30))
  expect_gt(post$runs, 0)
  expect_lt(abs(coef(post)[["beta"]] - 0.47), 0.005)
})

test_that("a damaged direct emulator is an error", {
  broken <- relaxing_fit
  broken$emulator$direct$patches[[1]]$end_row <- 99
  expect_refusal(predict(broken, inputs = at_usual), "damaged", "dynemu_error_fit")
  broken <- relaxing_fit
  broken$emulator$shape$habits <- broken$emulator$shape$habits[1, , drop = FALSE]
  expect_refusal(predict(broken, inputs = at_usual), "damaged", "dynemu_error_fit")
})

test_that("a front that is oblique to eight parameters is learned from 80 runs", {
  front <- function(p) data.frame(time = 0:5, t(p), x = 0:5 * tanh(3 * sum(p - 0.5)))
  draw <- function(count) replicate(count, front(setNames(runif(8), letters[1:8])), simplify = FALSE)
  set.seed(1)
  fit <- quietly(dynemu(saved_runs(draw(80)), inputs = letters[1:8], strategy = "direct"))
  new <- draw(100)
  starts <- do.call(rbind, lapply(new, function(run) run[1, letters[1:8]]))
  truth <- vapply(new, `[[`, numeric(6), "x")
  expect_lt(sqrt(mean((quietly(predict_many(fit, starts))$mean[, "x", ] - truth)^2)) / sd(truth), 0.27)
})
