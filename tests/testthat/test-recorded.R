record <- driven_record(400)
record_fit <- dynemu(record, "y", "u", "t")
fresh <- driven_record(300, seed = 2)
run_freely <- function(fit, ...) quietly(predict(fit, fresh[1:50, ], fresh$t[50:300], fresh[50:300, ], ...))

test_that("a noisy record with a hidden state runs freely, and its band holds new observations", {
  path <- run_freely(record_fit)
  expect_gt(length(record_fit$lags$states), 1)
  linear <- coef(lm(y[3:400] ~ 0 + y[2:399] + y[1:398] + u[2:399], record))
  linear_run <- stats::filter(linear[3] * fresh$u[50:299], linear[1:2], "recursive", init = fresh$y[50:49])
  expect_lt(rmse(path, fresh$y[50:300]), 0.6 * sqrt(mean((linear_run - fresh$y[51:300])^2)))
  expect_gt(coverage(path, fresh$y[50:300]), 0.85)
  expect_lt(median(path$sd), 3 * rmse(path, fresh$y[50:300]))
})

test_that("check_fit() shows the held-out runs", {
  check <- check_fit(record_fit)
  expect_identical(check$observed[, "y"], record$y[match(check$times, record$t)])
  expect_output(print(summary(record_fit)), "4 free runs")
  expect_equal(count_drawn(plot(check))[["C_polygon"]], 4)
})

test_that("simulate() and predict_many() agree with predict(), and other methods say that they do not apply", {
  times <- fresh$t[50:70]
  inputs <- fresh[50:70, ]
  path <- predict(record_fit, fresh[1:50, ], times, inputs)
  draws <- simulate(record_fit, 600, 1, fresh[1:50, ], times, inputs)
  expect_lt(max(abs(apply(draws[-1, 1, ], 1, sd) / path$sd[-1] - 1)), 0.25)
  many <- predict_many(record_fit, rep(list(record[1:60, ], fresh[1:50, ]), 5), times, inputs)
  expect_equal(many$mean[, , 10], path$mean[, 1])
  for (method in c("moments", "paper", "mc")) {
    expect_refusal(run_freely(record_fit, method = method), "does not apply", "dynemu_error_method")
  }
  expect_refusal(refine(record_fit, fresh, times, 3, inputs), "do not apply", "dynemu_error_method")
})

test_that("a linear process keeps the linear trend, with least-squares coefficients", {
  set.seed(1)
  series <- arima.sim(list(ar = c(1.2, -0.5)), 400)
  fit <- dynemu(series, lags = 2)
  expect_identical(fit$record$kind, "linear")
  lagged <- embed(series, 3)
  expect_equal(unname(coef(fit)[, 1:3]), unname(coef(lm(lagged[, 1] ~ lagged[, 2:3]))), tolerance = 1e-6)
  expect_identical(dynemu(series, lags = c(4, 2))$lags$states, c(1, 2, 4))
})

test_that("a noise-free record of the full state gets the fit of step_pairs()", {
  skip_if_not_installed("deSolve")
  solution <- deSolve::ode(
    swing$start,
    0:150 / 10,
    function(...) c(swing$model(...), extra = 1),
    NULL,
    rtol = 1e-12,
    atol = 1e-12
  )
  fit <- dynemu(solution)
  expect_identical(fit$emulator, dynemu(step_pairs(solution[-151, 2:3], solution[-1, 2:3]), 0.1)$emulator)
  expect_equal(dynemu(solution[1:100, 1:3])[c("states", "dt")], fit[c("states", "dt")])
  expect_lt(rmse(predict(fit, solution[1, ], 0:150 / 10, method = "moments"), solution[, 2:3]), 1e-4)
})

test_that("a conserved total and a constant state do no harm", {
  sir <- function(t, x, parms) list(c(-0.5 * x[1] * x[2], 0.5 * x[1] * x[2] - 0.2 * x[2], 0.2 * x[2], 0))
  table <- as.data.frame(dyn_solve(sir, 0:80, NULL, c(S = 0.99, I = 0.01, R = 0, N = 7)))
  path <- predict(dynemu(table, c("S", "I", "R", "N"), time = "times"), table[1, ], 0:80)
  expect_lt(rmse(path, as.matrix(table[-1])), 1e-4)
})

test_that("a long record is fitted on few points, and uses every row", {
  skip_on_cran()
  fit <- dynemu(driven_record(6000), "y", "u", "t", lags = 4)
  expect_lte(nrow(fit$emulator$points), 256)
  expect_equal(fit$record$pairs, 5996)
  expect_lt(rmse(run_freely(fit), fresh$y[50:300]), 0.15 * sd(fresh$y))
})

test_that("a long record gets more points where they follow its map better", {
  skip_on_cran()
  set.seed(1)
  table <- data.frame(u = runif(3400, -1, 1), v = runif(3400, -1, 1), w = runif(3400, -1, 1))
  push <- with(table, sin(4 * u) * cos(4 * v) * sin(3 * w))
  table$y <- c(stats::filter(c(0, push[-3400]), 0.5, "recursive")) + rnorm(3400, sd = 0.05)
  points <- function(rows) nrow(dynemu(table[rows, ], "y", c("u", "v", "w"), lags = 1)$emulator$points)
  expect_identical(c(points(1:2000), points(1:3400)), c(128L, 256L))
})

test_that("a start must reach as far back as the lags, and end at the first time", {
  fit <- dynemu(record, "y", "u", "t", lags = 3)
  follow <- function(start, times = fresh$t[50:52]) predict(fit, start, times, list(u = 0))
  expect_identical(follow(fresh[c(50, 48, 49), ]), follow(fresh[1:50, c("y", "u")]))
  expect_refusal(follow(fresh[49:50, ]), "latest 3 rows")
  expect_refusal(follow(fresh[c(1:48, 50), ]), "no gap")
  expect_refusal(follow(rbind(fresh[1:49, c("u", "y")], NA)), "no NA")
  expect_identical(
    predict(fit, fresh[1:50, ], fresh$t[50:52], fresh[300:1, ]),
    predict(fit, fresh[1:50, ], fresh$t[50:52], list(u = fresh$u[50:52]))
  )
  expect_refusal(predict(fit, fresh[1:50, ], fresh$t[50:52], fresh[51:53, ]), "none for 100")
  expect_refusal(follow(fresh[1:51, ]), "time of the last row")
  expect_refusal(follow(fresh[1:50, c("t", "y")]), "no column `u`")
})

test_that("an exact cycle whose values repeat gets the lags that it needs", {
  cycle <- data.frame(y = rep(c(1, 1, 2, 2), 50))
  expect_equal(predict(dynemu(cycle, "y"), cycle, 0:4)$mean[, 1], c(2, 1, 1, 2, 2), tolerance = 1e-4)
})
