test_that("runs are added until the tolerance is met or the budget is spent", {
  log <- new.env()
  set.seed(1)
  fit <- expect_silent(dynemu(logged_model(log), tolerance = 1e-3))
  expect_lt(nrow(log$points), 60)
  expect_follows(predict(fit, inputs = decay_case), decay_truth, 2e-3)
  expect_equal(c(predict(fit, times = c(3, 7), inputs = decay_case)$mean), decay_truth[c(4, 8)], tolerance = 2e-3)
  expect_refusal(predict(fit, inputs = list(hieght = 1)), "`hieght`")

  log <- new.env()
  expect_warning(fit <- dynemu(logged_model(log), solves = 20, tolerance = 1e-12), "misses the tolerance")
  expect_identical(nrow(log$points), 20L)
  expect_null(fit$validation$noise)
  quietly(refine(fit, runs = 7, inputs = decay_case))
  expect_identical(nrow(log$points), 27L)
  expect_equal(log$points[21, ], unlist(decay_case))
})

test_that("a run gets its inputs in order, a folder and a seed of its own, and decades are filled evenly", {
  seen <- list()
  run <- function(p, seed, dir) {
    seen[[length(seen) + 1]] <<- list(p = p, seed = seed, dir = dir, empty = dir.exists(dir) && !length(dir(dir)))
    setwd(dir)
    file.create("output")
    cbind(time = 0:3, x = log(p[[3]]) * 0:3 + p[[1]] * p[[2]])
  }
  set.seed(1)
  home <- getwd()
  dynemu(run_model(run, list(b = c(0, 1), a = 7, k = c(1e-6, 1))))
  part <- function(name) sapply(seen, `[[`, name)
  expect_identical(rownames(part("p")), c("b", "a", "k"))
  expect_true(all(part("empty")) && !any(dir.exists(part("dir"))) && identical(getwd(), home))
  expect_true(is.integer(part("seed")) && !anyDuplicated(part("seed")) && !anyDuplicated(part("dir")))
  expect_lt(abs(mean(part("p")["k", ] < 1e-3) - 0.5), 0.2)
})

test_that("groups have their own columns and times, and come back in long form", {
  both <- function(p) {
    rbind(
      cbind(decay_table(p, 0:10), site = "north", dose = 1),
      transform(cbind(decay_table(p, c(0, 0.5, 2, 4, 5.5)), site = "south", dose = 3), x = 3 * x)
    )
  }
  set.seed(1)
  fit <- dynemu(run_model(both, decay_ranges, by = c("dose", "site")))
  path <- quietly(predict(fit, inputs = decay_case))
  expect_identical(colnames(path$mean), c("x[1,north]", "x[3,south]"))
  long <- as.data.frame(path)
  expect_identical(is.na(long$mean), long$site == "south" & long$time > 5.5)
  error <- stats::na.omit(abs(long$mean - long$dose * decay_table(decay_case, long$time)$x))
  expect_lt(max(error), 0.01)
  expect_identical(unique(long$state), "x")

  # A pulse of one group falls on a time that only the other has.
  pulsed <- function(p) {
    pulse <- function(time, site) data.frame(time, site, x = p[["height"]] / (1 + (time - 5)^2))
    rbind(pulse(0:10, "a"), pulse(c(0:5 * 2), "b"))
  }
  path <- quietly(predict(dynemu(run_model(pulsed, decay_ranges["height"], by = "site")), inputs = decay_case[1]))
  expect_gt(path$sd[6, "x[b]"], 100 * max(path$sd[5, "x[b]"], path$sd[6, "x[a]"]))
})

test_that("dates, deSolve's results and states are taken", {
  set.seed(1)
  days <- as.Date("2024-03-01") + 0:12
  fit <- dynemu(run_model(function(p) data.frame(day = days, x = decay_table(p)$x), decay_ranges, time = "day"))
  expect_follows(predict(fit, times = days, inputs = decay_case), decay_truth)

  solve <- function(p) deSolve::ode(c(x = 1), 0:12, function(t, y, p) list(-p[["rate"]] * y), p, rtol = 1e-10, atol = 0)
  fit <- dynemu(run_model(solve, decay_ranges["rate"]), states = "x")
  expect_setequal(names(fit$strategies), c("direct", "stepwise"))
  later <- quietly(predict(fit, c(x = 0.5), 0:5, inputs = list(rate = 0.2)))
  expect_identical(later$strategy, "stepwise")
  expect_equal(c(later$mean), 0.5 * exp(-0.2 * 0:5), tolerance = 0.01)
})

test_that("failed runs are kept with their messages, avoided, and warned of", {
  log <- new.env()
  ranges <- c(decay_ranges, list(idle1 = 0:1, idle2 = 0:1))
  refuse <- function(table, p, call) if (p[["rate"]] > 0.4) stop("too {fast} 100%s") else table
  model <- logged_model(log, refuse, ranges)
  set.seed(1)
  fit <- quietly(dynemu(model, solves = 60, tolerance = 1e-9))
  fit$tolerance <- 0.01
  expect_identical(nrow(fit$failures), sum(log$points[, "rate"] > 0.4))
  expect_identical(unique(fit$failures$cause), "too {fast} 100%s")
  expect_lt(mean(log$points[-(1:16), "rate"] > 0.42), 0.08)
  expect_warning(predict(fit, inputs = list(rate = 0.47)), "too \\{fast\\}", class = "dynemu_warning_failed_runs")
  expect_silent(predict(fit, inputs = decay_case))
  expect_lt(max(suggest_runs(fit, runs = 5)$rate), 0.43)
})

test_that("every kind of fit warns where its runs failed", {
  failed <- function(code) expect_warning(quietly_but(code, "dynemu_warning_failed_runs"), "failed near here")
  unfailed <- function(code) expect_silent(quietly_but(code, "dynemu_warning_failed_runs"))
  grow <- function(t, y, p) if (p[["r"]] > 0.65) stop("not valid") else list(p[["r"]] * y * (1 - y / 100))
  set.seed(1)
  fit <- quietly(dynemu(grow, start = c(N = 5), times = 0:10, inputs = list(r = c(0.3, 0.8))))
  failed(predict(fit, inputs = list(r = 0.78)))
  unfailed(predict(fit, inputs = list(r = 0.4)))

  box <- quietly(dynemu(step_model(function(x, i) if (x > 0.7) NA else 1.1 * x), list(x = 0:1), 1, n = 20))
  failed(predict(box, 0.5, 0:6))
  unfailed(predict(box, 0.3, 0:4))

  run <- function(rate, time = 0:12) data.frame(time, rate, x = ifelse(rate > 0.4 & time > 5, NA, exp(-rate * time)))
  saved <- quietly(dynemu(saved_runs(lapply(seq(0.1, 0.5, length.out = 15), run)), "x", "rate", n = 60))
  failed(predict(saved, inputs = list(rate = 0.47)))
  unfailed(predict(saved, inputs = list(rate = 0.2)))
})

test_that("an unsound result fails its own run, with its cause", {
  faults <- list(
    "must be a data frame" = function(table) table$x,
    "no column `time`" = function(table) table["x"],
    "no numeric column `x`, which most" = function(table) stats::setNames(table, c("time", "y")),
    "`x`.*not text.*\\*\\*\\*" = function(table) replace(table, "x", list(replace(table$x, 3, "***"))),
    "missing or not finite in `x`" = function(table) replace(table, "x", list(replace(table$x, 3, Inf))),
    "too few rows" = function(table) table[1:5, ],
    "time 2 twice" = function(table) table[c(1:13, 3), ],
    "0 rows" = function(table) table[0, ]
  )
  fault <- function(table, p, call) if (call %% 2 && call < 16) faults[[(call + 1) / 2]](table) else table[13:1, 2:1]
  set.seed(1)
  fit <- quietly(dynemu(logged_model(change = fault), solves = 30, tolerance = 1e-9))
  expect_length(fit$failures$cause, length(faults))
  Map(expect_match, fit$failures$cause, names(faults))
  expect_follows(quietly(predict(fit, inputs = decay_case)), decay_truth)
})

test_that("a simulator that always fails stops the fit early, with its own message", {
  log <- new.env()
  broken <- logged_model(log, function(...) stop("no licence"))
  expect_refusal(dynemu(broken, solves = 100), "no licence", "dynemu_error_runs")
  expect_identical(nrow(log$points), 6L)
  expect_refusal(dynemu(logged_model(time = "day")), "no column `day`", "dynemu_error_model")
  expect_refusal(dynemu(logged_model(), outputs = "y"), "`y`, which is no numeric result")
  expect_identical(dim(recover_runs()), c(78L, 5L))
  expect_refusal(run_model(decay_table, list(height = 1)), "Nothing varies")
  expect_refusal(run_model(decay_table, list(height = 2:1)), "lower < upper")
  expect_refusal(dynemu(logged_model(), solves = 3), "at least 6")
})

test_that("a random simulator's scatter is told from the emulator's error, and changes with time and inputs", {
  drifting <- function(p) data.frame(time = 0:15, x = cumsum(c(0, stats::rnorm(15, p[["speed"]]^2, p[["wobble"]]))))
  set.seed(1)
  model <- run_model(drifting, list(speed = c(0, 1), wobble = c(0.1, 0.6)))
  expect_message(fit <- suppressWarnings(dynemu(model, solves = 150)), "is random")
  expect_equal(fit$validation$noise * fit$sizes, sqrt(mean(seq(0.1, 0.6, 0.01)^2) * 7.5), tolerance = 0.25)
  expect_lt(fit$validation$error, 0.5 * fit$validation$noise)
  at <- function(wobble) list(speed = 0.5, wobble = wobble)
  draws <- function(wobble) quietly(simulate(fit, 400, seed = 1, inputs = at(wobble)))[, "x", ]
  sds <- c(apply(draws(0.5)[c(3, 16), ], 1, stats::sd), stats::sd(draws(0.17)[16, ]))
  expect_lt(max(abs(log(sds / c(0.5 * sqrt(c(2, 15)), 0.17 * sqrt(15))))), log(1.7))
  expect_equal(stats::cor(draws(0.5)[9, ], draws(0.5)[16, ]), sqrt(8 / 15), tolerance = 0.25)
  mean <- quietly(predict(fit, inputs = at(0.5), noise = FALSE))
  expect_lt(mean$sd[16], 0.5 * sds[2])
  expect_lt(abs(mean$mean[16] - 0.25 * 15), 4 * mean$sd[16])
})

test_that("calibration adds runs where the posterior lies", {
  set.seed(1)
  fit <- quietly(dynemu(logged_model(), solves = 7, tolerance = 1e-9))
  data <- data.frame(time = 0:12, x = decay_truth + stats::rnorm(13, sd = 0.001))
  post <- quietly(calibrate(fit, data, draws = 400, runs = 40))
  expect_true(post$runs > 0 && post$runs <= 40)
  expect_equal(coef(post)[c("height", "rate")], unlist(decay_case), tolerance = 0.003)
})

test_that("a result's times and groups that differ only by rounding are the same", {
  run <- function(p) {
    time <- c(0:6 / 10, cumsum(c(0, rep(0.1, 6))), 0.3) * if (p[["k"]] > 1.8) 1 - 3e-16 else 1
    data.frame(time, dose = c(rep(0.6, 7), rep(0.1 * 6, 8)) * rep(1:2, 7:8), x = exp(-p[["k"]] * time))
  }
  set.seed(1)
  expect_no_warning(fit <- dynemu(run_model(run, list(k = c(1, 2)), by = "dose"), solves = 16))
  expect_equal(fit$times, 0:6 / 10)
  expect_equal(predict(fit, inputs = c(k = 1.5))$mean[, "x[1.2]"], exp(-0.15 * 0:6), tolerance = 1e-3)
  padded <- utils::read.csv(text = "time,x,\n0,4,\n1,3,")
  expect_named(read_result(padded, list(time = "time"), c(k = 1)), c("time", "x"))
  respelt <- data.frame(time = 1:4, site = c("Inn", "inn", "inn", "inn"), x = 1:4)
  expect_warning(read_result(respelt, list(time = "time", by = "site"), c(k = 1)), "taken as different series")
})
