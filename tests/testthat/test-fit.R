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

test_that("a saved fit works in a new R process", {
  skip_on_cran()
  skip_if_not_installed("callr")
  file <- withr::local_tempfile()
  saveRDS(swing_fit, file)
  use <- function(file) {
    fit <- readRDS(file)
    list(stats::predict(fit, c(2.5, 0), 0:2), dynemurs::refine(fit, c(2.5, 0), 0:2, runs = 2)$emulator)
  }
  there <- callr::r(
    function(use, file) {
      library(dynemurs)
      use(file)
    },
    list(rlang::set_env(use, globalenv()), file)
  )
  expect_identical(there, use(file))
  expect_identical(there[[1]], predict(swing_fit, c(2.5, 0), 0:2))
})

test_that("fits and paths saved in format 1 give the results that they gave then", {
  saved <- readRDS(test_path("fixtures", "format-1.rds"))
  for (case in saved) {
    path <- do.call(predict, c(list(case$fit), case$arguments))
    expect_lt(max(abs(path$mean - case$path$mean)), 1e-9 + 0.01 * max(case$path$sd))
    expect_equal(path$sd / max(case$path$sd), case$path$sd / max(case$path$sd), tolerance = 0.05)
    expect_output(print(summary(case$fit)), "dynemu_fit")
    expect_equal(nrow(as.data.frame(case$path)), length(path$mean))
  }
  for (case in saved[c("ode", "step")]) {
    expect_equal(
      nrow(do.call(refine, c(list(case$fit, runs = 1), case$arguments))$runs$before),
      nrow(case$fit$runs$before) + 1
    )
  }
})

test_that("a damaged fit, or one in a newer format, is refused", {
  follow <- function(fit) predict(fit, swing$start, 0:1)
  expect_refusal(follow(replace(swing_fit, "format_version", 3)), "newer version", "dynemu_error_fit")
  process <- paste("emulator processes", c("theta", "trend", "weights", "nugget", "variance", "band"))
  parts <- c(
    "format_version",
    "states",
    "dt",
    "limits",
    "runs",
    "emulator",
    paste("emulator", names(swing_fit$emulator)),
    process
  )
  damage <- function(x, keys, harm) {
    if (!length(keys)) {
      return(harm(x))
    }
    x[keys[1]] <- list(
      if (keys[1] == "processes" && length(keys) > 1) {
        lapply(x$processes, damage, keys[-1], harm)
      } else {
        damage(x[[keys[1]]], keys[-1], harm)
      }
    )
    x
  }
  for (keys in strsplit(parts, " ")) {
    for (harm in list(function(x) NULL, function(x) "text", function(x) x[-1], function(x) rep(NaN, length(x)))) {
      expect_refusal(follow(damage(swing_fit, keys, harm)), "damaged", "dynemu_error_fit")
    }
  }
})
