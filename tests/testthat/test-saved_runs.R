# A tank whose level is its whole state.
tank_run <- function(leak, inflow = stats::runif(30), first = 4) {
  step <- function(level, flow) level + flow - leak * sqrt(level)
  level <- Reduce(step, utils::head(inflow, -1), first, accumulate = TRUE)
  data.frame(time = seq_along(inflow) - 1, leak, inflow, level, outflow = leak * sqrt(level))
}

fit_tanks <- function(runs, ...) {
  dynemu(saved_runs(runs), states = "level", inputs = c("leak", "inflow"), outputs = "outflow", n = 100, ...)
}

follow_run <- function(fit, run, ...) predict(fit, start = run[1, ], times = run$time, inputs = run, ...)

run_error <- function(path, run, column) sqrt(mean((path$mean[, column] - run[[column]])^2)) / stats::sd(run[[column]])

epidemic_run <- function(beta, times = 0:60) {
  rates <- function(t, y, parms) list(c(-beta * y[1] * y[2], beta * y[1] * y[2] - 0.15 * y[2], 0.15 * y[2]))
  cbind(deSolve::ode(c(S = 0.999, I = 0.001, R = 0), times, rates, NULL, rtol = 1e-10, atol = 1e-12), beta)
}

set.seed(1)
tanks <- lapply(seq(0.2, 0.4, length.out = 10), tank_run)
tank_fit <- fit_tanks(tanks)
new_tank <- tank_run(0.33)

test_that("a new run is predicted from one row and its own forcing", {
  path <- expect_silent(follow_run(tank_fit, new_tank))
  expect_lt(max(run_error(path, new_tank, "level"), run_error(path, new_tank, "outflow")), 0.01)
  expect_gt(coverage(path, as.matrix(new_tank[c("level", "outflow")])), 0.7)
  expect_equal(tank_fit$validation$state, c("level", "outflow"))
  expect_equal(tank_fit$study$ranges, rbind(lower = c(level = 4, leak = 0.2), upper = c(4, 0.4)))
  by_parts <- predict(tank_fit, c(leak = 0.33), new_tank$time, list(inflow = new_tank$inflow))
  expect_equal(by_parts$mean, path$mean)
  expect_output(print(tank_fit), "10 saved runs")
  expect_lt(max(check_fit(tank_fit)$table$relative), 0.01)
  expect_equal(dim(simulate(tank_fit, 3, 1, new_tank[1, ], new_tank$time, new_tank)), c(30, 2, 3))
})

test_that("a shuffled table gives the fit of the list", {
  table <- saved_runs(tanks)$table
  expect_identical(fit_tanks(table[sample(nrow(table)), ])$emulator, tank_fit$emulator)
})

test_that("predict_many() gives each run its own forcing", {
  table <- saved_runs(list(a = tank_run(0.25), b = new_tank))$table
  many <- predict_many(tank_fit, table[table$time == 0, ], 0:29, table[rev(seq_len(nrow(table))), ])
  expect_equal(c(many$mean[, "level", ]), table$level, tolerance = 1e-3)
})

test_that("a running sum and a lag make up for hidden states", {
  cell_run <- function(...) {
    current <- stats::runif(40, -1, 1)
    before <- c(0, current[-40])
    heat <- as.numeric(stats::filter(before^2, 0.8, "recursive"))
    data.frame(time = 0:39, current, heat, voltage = tanh(cumsum(before) / 5) - 0.3 * before)
  }
  set.seed(2)
  fit <- dynemu(saved_runs(lapply(1:12, cell_run)), "heat", "current", "voltage", n = 120, tolerance = 0.05)
  run <- cell_run()
  expect_lt(run_error(follow_run(fit, run), run, "voltage"), 0.05)
  expect_output(print(fit), "running sum of current")
  expect_warning(predict(fit, run[1, ], 5:20, run), "begin at 5", class = "dynemu_warning_inaccurate")
})

test_that("where a state is hidden, a regression learns from more steps than it has points", {
  # Rain soaks in by an unsaved store, and only then reaches the pond.
  pond_run <- function(leak) {
    rain <- stats::rexp(120) * (stats::runif(120) < 0.5)
    soil <- Reduce(function(soil, rain) (soil + rain) / (1.6 + 0.3 * (soil + rain)), rain[-120], 0, accumulate = TRUE)
    seeping <- soil[-120] + rain[-120] - soil[-1]
    pond <- Reduce(function(pond, flow) pond + flow - leak * pond^1.5, seeping, 2, accumulate = TRUE)
    data.frame(time = 0:119, leak, rain, pond)
  }
  set.seed(5)
  runs <- saved_runs(lapply(seq(0.1, 0.2, length.out = 12), pond_run))
  fit <- dynemu(runs, "pond", c("leak", "rain"), n = 60, tolerance = 0.05)
  expect_gt(fit$study$pairs, 1000)
  expect_lte(nrow(fit$emulator$points), 61)
  run <- pond_run(0.143)
  path <- follow_run(fit, run)
  error <- run_error(path, run, "pond")
  expect_lt(error, 0.03)
  expect_gt(coverage(path, as.matrix(run["pond"])), 0.85)
  expect_lt(mean(path$sd) / stats::sd(run$pond), 3 * error)
  expect_lt(abs(log(fit$validation$error / error)), log(3))
})

test_that("a table with every state gets no lags or filters", {
  expect_null(memory_found(tank_fit))
})

test_that("times may be dates, and a forcing a function of them", {
  dated <- function(run) transform(run, time = as.Date("2020-03-20") + time)
  fit <- fit_tanks(lapply(tanks, dated))
  run <- dated(new_tank)
  path <- predict(fit, run[1, ], run$time, list(inflow = function(day) run$inflow[match(day, run$time)]))
  expect_equal(path$times, run$time)
  expect_lt(run_error(path, run, "level"), 0.01)
  expect_refusal(predict(fit, run[1, ], 0:5, list(inflow = 0.5)), "times")
  set.seed(1)
  seen <- data.frame(time = run$time, level = run$level + stats::rnorm(nrow(run), 0, 0.02))[-1, ]
  post <- quietly(calibrate(fit, seen, inputs = run[c("time", "inflow")], draws = 500))
  expect_equal(coef(post)[["leak"]], run$leak[1], tolerance = 0.03)
  expect_equal(predict(post)$times, seen$time)
  expect_gt(sum(count_drawn(plot(post, "path"))), 10)
})

test_that("`scales` are kept", {
  scales <- c(level = "log", leak = "log", inflow = "linear", outflow = "log")
  fit <- fit_tanks(tanks, scales = scales)
  expect_equal(fitted_scales(fit$emulator, names(scales)), scales)
  expect_lt(run_error(follow_run(fit, new_tank), new_tank, "outflow"), 0.01)
  expect_refusal(fit_tanks(lapply(tanks, transform, level = level - 4), scales = scales), "level")
})

test_that("a calibration has the posterior of the simulator itself", {
  set.seed(6)
  readings <- data.frame(time = new_tank$time, level = new_tank$level + stats::rnorm(30, sd = 0.1))
  post <- calibrate(tank_fit, readings, inputs = new_tank[c("time", "inflow")], draws = 1000)
  leaks <- seq(0.3, 0.36, 1e-4)
  squares <- vapply(leaks, function(leak) sum((tank_run(leak, new_tank$inflow)$level - readings$level)^2), 1)
  # With the noise's sd integrated out under a flat prior.
  expect_posterior(post, grid_moments(data.frame(leak = leaks), -29 / 2 * log(squares)), within = 0.25)
})

test_that("sensitivity indices cover the starts and parameters of the runs", {
  drift_run <- function(first, rate) data.frame(time = 0:10, rate, x = first + rate * 0:10)
  corners <- expand.grid(first = c(0, 3, 6), rate = 1:3)
  fit <- dynemu(saved_runs(Map(drift_run, corners$first, corners$rate)), inputs = "rate", scales = c(rate = "linear"))
  set.seed(7)
  indices <- as.data.frame(sensitivity_indices(fit, times = c(0, 4)))
  late <- indices[indices$time == 4, ]
  expect_equal(late$first[match(c("x", "rate"), late$input)], c(6^2, 8^2) / 100, tolerance = 0.05)
})

test_that("a store is read as a share of its capacity", {
  store_run <- function(capacity) {
    rain <- stats::runif(40)
    step <- function(store, rain) store + capacity * (0.2 * rain - 0.5 * (store / capacity)^4)
    data.frame(time = 0:39, capacity, rain, store = Reduce(step, rain[-40], 0.6 * capacity, accumulate = TRUE))
  }
  set.seed(9)
  fit <- dynemu(saved_runs(lapply(10^seq(0, 1, length.out = 8), store_run)), "store", c("capacity", "rain"), n = 60)
  expect_equal(fit$emulator$step$drivers[1, ], c(7, 1, 1))
  run <- store_run(2.3)
  expect_lt(run_error(follow_run(fit, run), run, "store"), 0.02)
})

test_that("a total is found in printed digits, and kept", {
  runs <- lapply(seq(0.4, 0.6, length.out = 10), function(beta) signif(epidemic_run(beta), 7))
  fit <- dynemu(saved_runs(runs), inputs = "beta", n = 150)
  truth <- as.data.frame(epidemic_run(0.51))
  path <- follow_run(fit, truth)
  expect_output(print(fit), "S + I + R is conserved", fixed = TRUE)
  expect_equal(rowSums(path$mean), rep(1, 61), tolerance = 1e-10)
  expect_lt(run_error(path, truth, "I"), 0.01)
})

test_that("times may be uneven, and differ between runs", {
  decay_run <- function(rate, time = cumsum(c(0, stats::runif(25, 0.05, 0.4)))) {
    data.frame(time, rate, x = 1 / (1 + rate * time))
  }
  set.seed(3)
  fit <- dynemu(saved_runs(lapply(seq(1, 2, length.out = 10), decay_run)), inputs = "rate", n = 120)
  sparse <- decay_run(1.4, c(0, 0.2, 1.7, 4))
  expect_lt(run_error(quietly(follow_run(fit, sparse)), sparse, "x"), 0.01)
})

test_that("a few very short steps do not squeeze the scale of the others' lengths", {
  swing_run <- function(first, time = cumsum(c(0, 1e-6, stats::rexp(40, 4)))) {
    data.frame(time, x = first * cos(time), v = -first * sin(time))
  }
  set.seed(8)
  fit <- dynemu(saved_runs(lapply(seq(1, 2, length.out = 8), swing_run)), n = 80, tolerance = 0.05)
  drivers <- driver_table(fit$emulator)
  expect_gt(drivers$constant[drivers$kind %in% "length"], 0.1)
  run <- swing_run(1.4, 0:30 / 4)
  expect_lt(run_error(follow_run(fit, run), run, "x"), 0.01)
})

test_that("many states go through a reduced basis", {
  rod_run <- function(rate) {
    modes <- exp(-outer(0:20, rate * c(1, 4))) %*% rbind(sinpi(1:30 / 31), 0.5 * sinpi(2 * 1:30 / 31))
    data.frame(time = 0:20, rate, cell = modes)
  }
  fit <- dynemu(saved_runs(lapply(seq(0.05, 0.1, length.out = 8), rod_run)), inputs = "rate", n = 80)
  expect_lt(length(fit$emulator$processes), 10)
  expect_lt(run_error(follow_run(fit, rod_run(0.07)), rod_run(0.07), "cell.9"), 0.01)
})

test_that("failed runs are used as far as they go, and listed", {
  tanks[[2]]$level[11:30] <- Inf
  tanks[[4]] <- tanks[[4]][1:6, ]
  tanks[7] <- list(NULL)
  fit <- with_one_warning(fit_tanks(tanks, tolerance = 0.1), "dynemu_warning_failed_runs")
  expect_equal(fit$failures$steps_used[match(c(2, 4, 7), fit$failures$run)], c(9, 5, 0))
  expect_equal(nrow(fit$study$starts), 9)
})

test_that("an output that few runs have is validated on those", {
  set.seed(1)
  runs <- lapply(stats::runif(120, 0.2, 0.4), tank_run, stats::runif(12))
  runs[-(1:4)] <- lapply(runs[-(1:4)], transform, outflow = NA_real_)
  error <- quietly(fit_tanks(runs))$validation$error[2]
  expect_true(error > 0 && error < 1)
})

test_that("what cannot be learned shows in the validation, and warns", {
  set.seed(4)
  runs <- lapply(seq(0.2, 0.4, length.out = 10), tank_run)
  expect_warning(fit <- dynemu(saved_runs(runs), "level", "leak", n = 40), class = "dynemu_warning_inaccurate")
  expect_gt(fit$validation$error, 0.1)
  expect_warning(follow_run(fit, new_tank, method = "mean"), class = "dynemu_warning")
})

test_that("further runs are suggested where there are none", {
  fit <- fit_tanks(tanks[-(4:7)], tolerance = 0.1)
  suggested <- suggest_runs(fit, runs = 2)
  expect_named(suggested, c("level", "leak"))
  expect_true(all(suggested$level == 4 & suggested$leak > 0.25 & suggested$leak < 0.35))
  shares <- matrix(stats::runif(20, 0.3, 0.7), 1)
  expect_equal(colSums(like_known(rbind(shares, 1 - shares), 5)), rep(1, 5))
})

test_that("predictions unlike the runs warn", {
  expect_warning(predict(tank_fit, c(level = 4.5, leak = 0.3), 0:5, list(inflow = 0.5)), "only at 4")
  expect_warning(predict(tank_fit, c(leak = 0.3), 0:40, list(inflow = 0.6)), "longest saved run")
  expect_warning(predict(tank_fit, c(leak = 0.3), new_tank$time, new_tank), "differs between")
  off_step <- data.frame(time = c(0, 2.5), inflow = c(0.4, 0.6))
  expect_warning(predict(tank_fit, c(leak = 0.3), 0:5, off_step), "within a step")
})

test_that("bad input is refused by name", {
  expect_refusal(saved_runs(1:3), "`table` must be")
  expect_refusal(saved_runs(new_tank), "no column `run`")
  expect_refusal(saved_runs(cbind(new_tank, run = 1)[0, ]), "`table` has no rows")
  expect_refusal(saved_runs(list(new_tank, new_tank[-3])), "no column `inflow`")
  expect_refusal(fit_tanks(tanks[1:2]), "Too few runs")
  expect_refusal(dynemu(saved_runs(tanks), "level", "level"), "only one of")
  expect_refusal(predict(tank_fit, new_tank[1, ], 0:5), "must have `inflow`")
  expect_refusal(predict(tank_fit, c(level = 4), 0:5, list(inflow = 0.5)), "must have `leak`")
  expect_refusal(predict(tank_fit, new_tank, 0:5, new_tank), "one row")
  expect_warning(predict(tank_fit, new_tank[1, ], c(0, 0.5), new_tank), "whole steps")
  expect_refusal(refine(tank_fit), "suggest_runs", "dynemu_error_method")
})

test_that("a table of noise-free runs that is given as a record is pointed here", {
  table <- saved_runs(tanks[c(1, 5, 10)])$table
  expect_message(dynemu(table, "level", c("leak", "inflow"), "time", "run"), "saved_runs", class = "dynemu_message")
})

decay_run <- function(run, time = 0:10) data.frame(run, time, k = run / 20, x = 9 * exp(-run / 20 * time))
decay_runs <- do.call(rbind, lapply(1:8, decay_run))

test_that("rounding, doubled rows and what a file adds leave the runs as they were", {
  read <- function(table) {
    saved <- saved_runs(table)
    suppressMessages(read_saved(saved$table, saved_roles(saved, NULL, "k", NULL, "auto"), TRUE))
  }
  expect_plain <- function(table) {
    found <- read(table)
    expect_identical(c(found$clock$step, nrow(found$failures)), c(1, 0))
    values <- do.call(rbind, lapply(found$runs, `[[`, "values"))
    expect_equal(sort(values[, "x"]), sort(decay_runs$x))
    expect_identical(list(colnames(values), sort(unique(values[, "k"]))), list(c("x", "k"), 1:8 / 20))
  }
  for (time in c(1e-9, 4.999, 5 + 1e-15, 10.001)) {
    expect_plain(rbind(decay_runs, decay_run(2, time)))
  }
  expect_plain(transform(decay_runs, time = time * (1 - (run == 3) * 3e-16), k = k * (1 + (time > 4) * 3e-16)))
  expect_plain(utils::read.csv(text = paste0(utils::capture.output(utils::write.csv(decay_runs)), ",")))
  expect_plain(lapply(1:8, function(run) cbind(decay_run(run), empty = NA)))
  # The row before a jump is no double, and does not change the step either.
  jumped <- read(rbind(decay_runs, transform(decay_run(2, 4.999), x = 1)))
  expect_identical(c(jumped$clock$step, jumped$failures$run), c(1, 2))
  expect_refusal(read(transform(decay_runs, k = NA)), "Column `k` of `table` has no values")
  expect_refusal(read(lapply(1:3, function(run) within(decay_run(run), x <- cbind(x, x)))), "holds 2 columns")
})

test_that("samples between saved steps are interpolated, or refused by their row and date", {
  noon <- as.POSIXct("2021-03-01 12:00", tz = "UTC")
  runs <- saved_runs(transform(decay_runs, time = noon + 86400 * time))
  days <- c(1.5, 4.5)
  data <- data.frame(time = noon + 86400 * days, x = c(6.6, 3.5))
  set.seed(1)
  post <- quietly(calibrate(dynemu(runs, "x", "k", n = 40), data, inputs = list(sd_x = 0.3), draws = 2000))
  k <- seq(0.05, 0.4, 0.001)
  expect_posterior(post, grid_moments(cbind(k), -colSums((data$x - 9 * exp(-outer(days, k)))^2) / 0.18))
  steps <- dynemu(runs, "x", "k", n = 40, strategy = "stepwise")
  expect_refusal(calibrate(steps, data), "Row 1 is at 2021-03-03")
})
