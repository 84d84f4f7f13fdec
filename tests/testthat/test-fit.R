test_that("coef() and logLik() describe the processes in natural units", {
  set.seed(1)
  linear <- dynemu(
    step_model(function(state, inputs) c(1 + 2 * state[[2]], state[[1]] - inputs)),
    square,
    1,
    list(u = c(5, 9))
  )
  expect_equal(
    unname(coef(linear)[, c("(Intercept)", "a", "b", "u")]),
    rbind(c(1, 0, 2, 0), c(0, 1, 0, -1)),
    tolerance = 1e-8
  )

  old <- dynemu_GP(swing$model, swing$times, NULL, swing_fit$runs$before, g = 1e-4)
  fit <- as_dynemu_fit(old)
  expect_equal(unname(coef(fit)[2, 1:7] / unlist(old[[2]][c("beta", "theta", "tau2hat", "g")])), rep(1, 7))
  profile <- function(process) -10 * (log(2 * pi * process$tau2hat) + 1) + c(determinant(process$Ki)$modulus) / 2
  expect_equal(c(logLik(fit)), sum(sapply(old, profile)), tolerance = 1e-8)
})

test_that("check_fit() matches refitting without each run", {
  fixed <- function(runs, rows, theta) {
    # Fixed length-scales are on the unit scale, so the runs that set the ranges stay in.
    dynemu(
      step_pairs(runs$before[rows, ], runs$after[rows, ]),
      swing$dt,
      control = dynemu_control(1e-8, c(theta, theta))
    )
  }
  runs <- swing_fit$runs
  check <- check_fit(fixed(runs, 1:20, 1))
  for (run in setdiff(1:20, c(apply(runs$before, 2, which.min), apply(runs$before, 2, which.max)))) {
    predicted <- quietly(predict(fixed(runs, -run, 1), runs$before[run, ], c(0, swing$dt)))$mean[2, ]
    expect_equal(check$error[run, ] / (runs$after[run, ] - predicted), c(angle = 1, speed = 1), tolerance = 1e-3)
  }
})

test_that("summary() tells a good fit from a bad one", {
  expect_output(print(summary(swing_fit)), "accurate")
  set.seed(1)
  expect_output(
    print(summary(dynemu(step_model(function(state, inputs) sin(40 * state)), square, 1))),
    "Do\\s+not\\s+trust"
  )
})
