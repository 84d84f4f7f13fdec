withr::local_options(dynemurs.threads = 1)

test_that("waves find the posterior of quadrature from wide ranges, and stop by themselves", {
  calls <- new.env()
  set.seed(1)
  found <- with_warnings(calibrate_decay(decay_model(calls), runs = 400))
  post <- found$value
  expect_posterior(post, decay_posterior())
  expect_length(found$classes, 0)
  expect_equal(post$runs, calls$count)
  expect_lt(post$runs, 350)
  draws <- as.data.frame(post)
  path <- predict(post, c(0, 7))
  expect_equal(path$upper[[2, "x"]], unname(stats::quantile(draws$first * exp(-7 * draws$k), 0.975)), tolerance = 0.02)
  expect_equal(predict(post$fit, inputs = list(k = 0.3, first = 100))$mean[[8]], 100 * exp(-3), tolerance = 0.01)
  held <- predict(post, 2, inputs = list(k = 0.3))
  expect_equal(held$mean[[1]], mean(draws$first) * exp(-0.6), tolerance = 0.01)
  for (type in c("path", "residuals", "waves")) {
    expect_gt(sum(count_drawn(plot(post, type))), 3)
  }
  set.seed(1)
  again <- withr::with_options(list(dynemurs.threads = 2), calibrate_decay(decay_model(), solves = 400))
  expect_identical(again$draws, post$draws)
})

test_that("a budget that ends first is said so, and a larger one carries on from the checkpoint", {
  calls <- new.env()
  folder <- withr::local_tempdir()
  set.seed(1)
  short <- quietly(calibrate_decay(decay_model(calls, checkpoint = folder), runs = 24))
  expect_false(short$waves$settled)
  expect_equal(calls$count, 24)
  post <- quietly(calibrate_decay(decay_model(calls, checkpoint = folder), runs = 300))
  expect_equal(calls$count, post$runs - 24)
  expect_posterior(post, decay_posterior())
  post$waves$progress$found <- 1e3 * post$waves$progress$expected + 1 / post$strength
  post$waves$settled <- FALSE
  expect_match(posterior_diagnostics(post)$dynemu_warning_emulator_error[1], "budget of runs ended")
})

test_that("an interrupted call, made again without a seed, makes just the runs that were left", {
  calls <- new.env()
  folder <- withr::local_tempdir()
  stop_at <- function(p, x) if (calls$count == calls$last) rlang::interrupt() else x
  calls$last <- 0
  set.seed(2)
  whole <- quietly(calibrate_decay(decay_model(calls, stop_at)))
  calls$last <- 31
  set.seed(2)
  tryCatch(calibrate_decay(decay_model(calls, stop_at, folder)), interrupt = function(condition) NULL)
  calls$last <- 0
  resumed <- quietly(calibrate_decay(decay_model(calls, stop_at, folder)))
  expect_equal(calls$count, whole$runs - 30)
  expect_identical(resumed$waves$scores, whole$waves$scores)
  quietly(calibrate_decay(decay_model(calls, stop_at, folder)))
  expect_equal(calls$count, 0)
})

test_that("a call that began from the runs of a fit, made again, makes no run either", {
  calls <- new.env()
  folder <- withr::local_tempdir()
  set.seed(1)
  quietly(dynemu(decay_model(calls, checkpoint = folder), solves = 20))
  first <- quietly(calibrate_decay(decay_model(calls, checkpoint = folder)))
  expect_gt(calls$count, 0)
  again <- quietly(calibrate_decay(decay_model(calls, checkpoint = folder)))
  expect_equal(calls$count, 0)
  expect_identical(again$waves$progress, first$waves$progress)
})

test_that("two equal modes get equal shares", {
  grow <- function(p) data.frame(time = 0:10, x = 25 * exp(-((p[["heat"]] - 20) / 8)^2) * -expm1(-p[["k"]] * 0:10))
  set.seed(1)
  data <- grow(c(heat = 14, k = 0.4))[-1, ]
  data$x <- data$x + stats::rnorm(10, 0, 0.05)
  model <- run_model(grow, list(heat = c(5, 32), k = c(0.1, 1)))
  post <- quietly(calibrate(model, data, inputs = list(sd_x = 0.05), runs = 400))
  heat <- post$draws[, , "heat"]
  expect_equal(mean(heat > 20), 0.5, tolerance = 0.15)
  expect_lt(max(abs(abs(heat - 20) - 6)), 0.3)
  expect_output(print(post), "It has modes with")
  expect_null(posterior_diagnostics(post)$dynemu_warning_modes)
  post$modes[] <- 1 + col(post$modes) %% 2
  expect_match(posterior_diagnostics(post)$dynemu_warning_modes[1], "2 modes, and their weights are uncertain")
})

test_that("failed runs are kept and passed by, and those that cut the posterior are warned of", {
  far <- function(p, x) if (p[["k"]] > 3 || stats::runif(1) < 0.1) stop("It crashed.") else x
  set.seed(1)
  post <- quietly(calibrate_decay(decay_model(spoil = far), runs = 300))
  expect_posterior(post, decay_posterior(), 0.15)
  expect_match(post$failures[[ncol(post$failures)]], "It crashed.")
  near <- function(p, x) if (p[["k"]] > 0.3) stop("It blew up.") else x
  found <- with_warnings(calibrate_decay(decay_model(spoil = near), runs = 300))
  expect_true("dynemu_warning_failed_runs" %in% found$classes)
  expect_posterior(found$value, decay_posterior(allowed = function(grid) grid$k < 0.3), 0.8)
  calls <- new.env()
  expect_refusal(calibrate_decay(decay_model(calls, function(p, x) stop("No licence."))), "No licence")
  expect_lt(calls$count, 10)
})

test_that("a random simulator's scatter joins the likelihood", {
  walk <- function(p, x) x * exp(cumsum(stats::rnorm(8, 0, 0.1)))
  set.seed(1)
  model <- decay_model(spoil = walk)
  expect_message(post <- suppressWarnings(calibrate_decay(model, runs = 400)), "simulator is random")
  exact <- decay_posterior(diag(0.07^2, 7) + 0.01 * outer(2:8, 2:8, pmin))
  expect_gt(min(exact$sd / decay_posterior()$sd), 2)
  expect_posterior(post, exact, 0.5)
})

test_that("waves are the same on workers, even for a random simulator", {
  skip_on_cran()
  skip_if_not_installed("future")
  run <- function(p) data.frame(time = 0:10, x = p[["first"]] * exp(-p[["k"]] * 0:10 + stats::rnorm(11, 0, 0.02)))
  environment(run) <- globalenv()
  draws <- function() {
    set.seed(1)
    quietly(calibrate_decay(run_model(run, list(k = c(0.1, 1), first = c(10, 500))), runs = 30))$draws
  }
  here <- draws()
  withr::defer(future::plan("sequential"))
  future::plan("multisession", workers = 2)
  expect_identical(draws(), here)
})

test_that("groups share their noise, results may have their inputs' names, and times may lie between", {
  run <- function(p) {
    data.frame(site = rep(c("north", "south"), each = 9), time = 0:8, x = p[["x"]] + p[["rate"]] * c(0:8, 2 * 0:8))
  }
  data <- data.frame(site = c("south", "north"), time = c(1, 1, 2.5, 4, 6, 8), x = c(5.1, 3.8, 8.3, 6.9, 15.2, 11.1))
  set.seed(1)
  model <- run_model(run, list(x = c(-50, 50), rate = c(-20, 20)), by = "site")
  post <- quietly(calibrate(model, cbind(data, sd_x = 0.2), draws = 2000))
  design <- cbind(x = 1, rate = data$time * c(2, 1))
  exact <- list(mean = qr.solve(design, data$x), sd = 0.2 * sqrt(diag(solve(crossprod(design)))))
  expect_posterior(post, exact)
  new <- as.data.frame(predict(post, 8, "observations"))
  expect_equal(new$mean[new$site == "south"], sum(exact$mean * c(1, 16)), tolerance = 0.01)
  expect_gt(sum(count_drawn(plot(post, "path", "x"))), 5)
  expect_refusal(calibrate(model, replace(data, "site", "east")), "east]`, which the model lacks")
  expect_refusal(calibrate(model, data[-1]), "`site`")
  expect_refusal(calibrate(model, data, runs = 5), "`runs`")
})

test_that("results too coarse for the data's times are warned of", {
  wave <- function(p, time = 0:8) data.frame(time, x = p[["height"]] * sin(2.2 * time))
  set.seed(1)
  data <- wave(c(height = 3), 1:8 - 0.4)
  model <- run_model(wave, list(height = c(0, 10)))
  post <- quietly(calibrate(model, data, inputs = list(sd_x = 0.02), draws = 400))
  expect_match(posterior_diagnostics(post)$dynemu_warning_emulator_error[1], "too far apart")
})

test_that("a poor fit of an ode() call follows the posterior, and then answers for other events", {
  skip_on_cran()
  clear <- function(t, state, parms) list(-parms[["k"]] * state)
  set.seed(1)
  ranges <- list(k = c(1e-4, 1e3))
  fit <- quietly(dynemu(clear, start = list(x = c(1e-2, 1e6)), times = 0:10, inputs = ranges, solves = 8, n = 20))
  priors <- list(k = "loguniform", x = "loguniform")
  post <- quietly(calibrate(fit, decay_data, "lognormal", priors, list(sd_x = 0.07), draws = 2000, runs = 150))
  expect_posterior(post, lapply(decay_posterior(), stats::setNames, c("k", "x")))
  expect_lte(post$runs, 150)
  dose <- data.frame(var = "x", time = 5, value = 50, method = "add")
  draws <- as.data.frame(post)
  exact <- mean(draws$x * exp(-10 * draws$k) + 50 * exp(-5 * draws$k))
  expect_equal(quietly(predict(post, 10, events = dose))$mean[[1]], exact, tolerance = 0.02)
})

test_that("the runs that a posterior suggests sharpen a fit to saved runs", {
  run <- function(k, first) data.frame(time = c(0, decay_times), k, first, x = first * exp(-k * c(0, decay_times)))
  noisy <- function(k, first) transform(run(k, first), x = x + 0.02 * first * sin(40 * k) * (time > 0))
  set.seed(1)
  runs <- Map(noisy, stats::runif(12, 0.1, 1), stats::runif(12, 50, 200))
  fit_to <- function(runs) quietly(dynemu(saved_runs(runs), inputs = c("k", "first"), outputs = "x"))
  data <- noisy(0.3, 100)[-1, c("time", "x")]
  posterior <- function(runs) quietly(calibrate(fit_to(runs), data, inputs = c(sd_x = 1)))
  before <- posterior(runs)
  wave <- suggest_runs(before, runs = 25)
  expect_equal(dim(wave), c(25, 2))
  # For runs from the whole range, this is 0.25.
  expect_lt(median(abs(wave$k - 0.3)), 0.1)
  expect_lt(posterior(c(runs, Map(noisy, wave$k, wave$first)))$strength, before$strength / 2)
})
