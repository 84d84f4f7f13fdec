# How the model of a record is chosen, and its band.

smooth_noise <- function(rows, keep) c(stats::arima.sim(list(ar = keep), rows)) * sqrt(1 - keep^2)

test_that("an input that acts in its own row is found, and can be asked for", {
  set.seed(1)
  u <- rnorm(180)
  table <- data.frame(u = u, y = c(stats::filter(u + rnorm(180, sd = 0.02), 0.6, "recursive")))
  for (lags in list("auto", list(states = 1, inputs = 0))) {
    fit <- dynemu(table[1:150, ], "y", "u", lags = lags)
    expect_identical(fit$lags$inputs[1], 0)
    path <- quietly(predict(fit, table[1:150, ], 150:180, table[150:180, ]))
    expect_lt(rmse(path, table$y[150:180]), 0.04)
  }
  expect_refusal(dynemu(table, "y", "u", lags = list(states = 0)), "from 1")
})

test_that("noise in the lags does not bias the free run", {
  set.seed(2)
  u <- smooth_noise(700, 0.5)
  clean <- c(stats::filter(0.1 * c(0, u[-700]), c(1.7, -0.8), "recursive"))
  table <- data.frame(u = u, y = clean + rnorm(700, sd = 0.1))
  path <- quietly(predict(dynemu(table[1:400, ], "y", "u"), table[1:400, ], 400:700, table[400:700, ]))
  expect_lt(sqrt(mean((path$mean - clean[400:700])[-(1:30)]^2)), 0.025)
})

test_that("an unstable trend wins only where the record grows", {
  set.seed(3)
  growing <- data.frame(y = c(stats::filter(rnorm(130, 0.1, 0.05), 1.03, "recursive")) - 5)
  expect_no_warning(fit <- dynemu(growing[1:110, , drop = FALSE], "y"))
  path <- quietly(predict(fit, growing[1:110, , drop = FALSE], 110:130))
  expect_equal(path$mean[21], growing$y[130], tolerance = 0.03)

  # A controller holds an unstable plant, whose own equation is then the best for single steps.
  y <- u <- numeric(200)
  for (row in 1:199) {
    u[row] <- -0.4 * y[row] + rnorm(1)
    y[row + 1] <- 1.08 * y[row] + u[row] + rnorm(1, sd = 0.1)
  }
  held <- data.frame(u = u, y = y)
  expect_no_warning(fit <- dynemu(held, "y", "u"))
  expect_lt(max(abs(quietly(predict(fit, held, 0:2000, list(u = 0), "mean"))$mean)), 10 * max(abs(y)))
  stiff <- dynemu_control(nugget = 1e6)
  expect_warning(own <- dynemu(held, "y", "u", lags = 1, control = stiff), "`lags`", class = "dynemu_warning_unstable")
  expect_output(print(own), "unstable")
  expect_output(print(check_fit(own)), "The fit is unstable")
  expect_warning(predict(own, c(y = 0), 0:1, list(u = 0)), class = "dynemu_warning_unstable")
})

test_that("the band of a first-order process is near the theory's", {
  ratio <- function(seed) {
    set.seed(seed)
    y <- data.frame(y = c(stats::arima.sim(list(ar = 0.85), 120)))
    sd <- quietly(predict(dynemu(y, "y", lags = 1), y, 0:20))$sd[-1]
    sd / sqrt((1 - 0.85^(2 * 1:20)) / (1 - 0.85^2))
  }
  # With this seed, a kernel happens to do better over long runs.
  expect_lt(ratio(2)[4], 1.6)
  ratios <- apply(sapply(1:9, ratio), 1, median)
  expect_lt(max(ratios), 1.3)
  expect_gt(min(ratios), 0.9)
})

test_that("neither the series' labels nor the threads change a fit", {
  set.seed(1)
  grow <- function(y) Reduce(function(y, e) y + 0.25 * y * (1 - y / 100) + e, rnorm(34), y, accumulate = TRUE)
  y <- c(grow(20), grow(35), grow(50))
  fit_with <- function(labels, threads) {
    dynemu(data.frame(site = rep(labels, each = 35), y), "y", id = "site", control = dynemu_control(threads = threads))
  }
  expect_identical(fit_with(c("a", "b", "c"), 1)$emulator, fit_with(c("c", "a", "b"), 2)$emulator)
})

test_that("outputs get bands, and do not feed back", {
  table <- driven_record(320)
  table$power <- table$y^2 + 0.5 * table$u + rnorm(320, sd = 0.02)
  table$power[seq(5, 250, 10)] <- NA
  fit <- dynemu(table[1:250, ], "y", "u", "t", lags = 3, outputs = "power")
  ahead <- table[250:320, ]
  follow <- function(fit) quietly(predict(fit, table[1:250, c("t", "u", "y")], ahead$t, ahead))
  path <- follow(fit)
  expect_identical(colnames(path$mean), c("y", "power"))
  expect_equal(path$mean[, "power"], path$mean[, "y"]^2 + 0.5 * ahead$u, tolerance = 0.05)
  expect_gt(mean((ahead$power >= path$lower[, 2] & ahead$power <= path$upper[, 2])[-1]), 0.85)
  alone <- follow(dynemu(table[1:250, ], "y", "u", "t", lags = 3))
  expect_equal(path$mean[, "y"], alone$mean[, "y"])
  expect_equal(path$sd[, "y"], alone$sd[, "y"])
  expect_identical(check_fit(fit)$table$state, c("y", "power"))
  table$power[-(1:5)] <- NA
  expect_refusal(dynemu(table, "y", "u", "t", outputs = "power"), "output `power` has a value in 4")
  expect_refusal(dynemu(table, "y", "u", "t", outputs = "y"), "more than once")
})

test_that("a little noise is never taken for none", {
  noisy <- function(sd) {
    set.seed(1)
    u <- runif(72, 0, 10)
    data.frame(t = 1:72, u, x = c(stats::filter(c(0, u[-72]), 0.5, "recursive")) + rnorm(72, 0, sd))
  }
  # The last rows were fitted, so a kernel that passed through the noise would be sure of them.
  for (case in list(c(sd = 0.05, lags = 2), c(sd = 0.01, lags = 1), c(sd = 1e-5, lags = 1))) {
    table <- noisy(case[["sd"]])
    fit <- quietly(dynemu(table[-20, ], "x", "u", "t", lags = case[["lags"]]))
    sd <- predict(fit, table[21:60, ], 60:72, table[60:72, ])$sd[-1] / case[["sd"]]
    expect_gt(min(sd), 0.7)
    expect_lt(max(sd), 2.5)
  }
})

test_that("a record that repeats its input is judged on what it has not seen in any repeat", {
  set.seed(4)
  u <- c(rep(smooth_noise(120, 0.9), 4), smooth_noise(300, 0.9))
  table <- data.frame(u, y = c(stats::filter(0.2 * c(0, tanh(2 * u[-780])), c(1.5, -0.7), "recursive")))
  table$y <- table$y + rnorm(780, sd = 0.002)
  fit <- dynemu(table[1:480, ], "y", "u", lags = 4)
  path <- quietly(predict(fit, table[1:480, ], 480:780, table[480:780, ]))
  check <- check_fit(fit)
  expect_lte(max(table(check$run)), 30)
  expect_lt(rmse(path, table$y[480:780]), 3 * check$table$rmse)
})

test_that("a path is cut off where the record's sensor saturates", {
  set.seed(5)
  u <- smooth_noise(500, 0.8)
  level <- c(stats::filter(0.1 * c(0, u[-500]), c(1.6, -0.7), "recursive"))
  table <- data.frame(u, y = pmin(level + rnorm(500, sd = 0.005), 0.6))
  expect_no_message(fit <- dynemu(table[1:300, ], "y", "u"))
  path <- quietly(predict(fit, table[1:300, ], 300:500, table[300:500, ]))
  expect_identical(max(path$mean), 0.6)
  expect_lt(rmse(path, table$y[300:500]), 0.015)
  expect_identical(max(quietly(simulate(fit, 5, 1, table[1:300, ], 300:500, table[300:500, ]))), 0.6)
  # A start that has passed the level shows that it no longer holds.
  uncut <- data.frame(u, y = level)
  expect_gt(max(quietly(predict(fit, uncut[1:300, ], 300:500, uncut[300:500, ]))$mean), 0.9)
})

test_that("rare shocks are not taken for a record without noise", {
  for (seed in c(3, 11)) {
    set.seed(seed)
    fit <- dynemu(data.frame(y = cumsum(rbinom(200, 1, 0.05) * rnorm(200))), "y")
    expect_false(fit$record$plain)
    expect_gt(fit$validation$coverage, 0.6)
  }
})
