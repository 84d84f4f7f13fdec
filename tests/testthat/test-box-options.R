test_that("a box takes further arguments and outputs, and keeps them through refine()", {
  spring <- function(t, y, parms, stiffness) {
    list(c(y[[2]], -stiffness * y[[1]]), energy = stiffness * y[[1]]^2 + y[[2]]^2)
  }
  set.seed(1)
  fit <- dynemu(spring, square, 0.1, ode_args = list(stiffness = 4), outputs = "energy")
  truth <- cbind(a = cos(2 * 0:5) / 2, b = -sin(2 * 0:5), energy = 1)
  for (each in list(fit, quietly(refine(fit, c(0.5, 0), 0:5, runs = 4)))) {
    expect_equal(predict(each, c(0.5, 0), 0:5)$mean, truth, tolerance = 1e-3)
  }
  expect_equal(dim(predict_many(fit, rbind(c(0.5, 0), c(0.2, 0.1)), 0:5)$mean), c(6, 3, 2))
  expect_output(print(fit), "Outputs: energy")
  expect_refusal(predict(fit, c(0.5, 0), 0:5, parms = c(stiffness = 2)), "go in `inputs`")
  expect_refusal(dynemu(spring, square, 0.1, events = doses), "start")
})

test_that("a log scale lets a box follow growth over decades", {
  gompertz <- function(t, y, parms) list(-0.3 * y * log(y / 100))
  set.seed(1)
  fit <- dynemu(gompertz, list(N = c(1e-4, 120)), 0.5, scales = c(N = "log"))
  expect_lt(median(fit$runs$before), 1)
  path <- expect_silent(predict(fit, c(N = 1e-3), 0:20))
  expect_equal(log(path$mean[, 1]), log(100) + log(1e-5) * exp(-0.3 * 0:20), tolerance = 1e-6)
  expect_lt(check_fit(fit)$table$relative, 1e-6)
})

test_that("calibrate() adds runs to a box that has outputs", {
  growth <- function(t, y, parms) list(parms[["r"]] * y * (1 - y), twice = 2 * y[[1]])
  set.seed(1)
  fit <- dynemu(growth, list(x = c(0.05, 1)), 1, inputs = list(r = c(0.3, 1.5)), outputs = "twice", n = 8)
  data <- data.frame(time = 0:6, twice = 2 / (1 + 4 * exp(-0.8 * 0:6)) + stats::rnorm(7, 0, 1e-3))
  prior <- list(sd_twice = function(x) stats::dlnorm(x, log(1e-3), 0.01, log = TRUE))
  post <- quietly(calibrate(fit, data, priors = prior, start = 0.2, draws = 500, runs = 30))
  expect_gt(post$runs, 0)
  expect_equal(coef(post)[["r"]], 0.8, tolerance = 0.01)
})
