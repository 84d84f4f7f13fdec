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

test_that("each kind of fit saved in format 2, and a posterior, give the results that they gave then", {
  saved <- readRDS(test_path("fixtures", "format-2.rds"))
  fits <- lapply(saved[names(saved) != "calibration"], `[[`, "fit")
  expect_setequal(vapply(fits, `[[`, "", "source"), names(fit_sources))
  for (case in saved) {
    path <- do.call(predict, c(list(case$fit), case$arguments))
    expect_lt(max(abs(path$mean - case$path$mean)), 1e-7 + 0.01 * max(case$path$sd))
    expect_lt(max(abs(path$sd - case$path$sd)), 1e-7 + 0.05 * max(case$path$sd))
    expect_output(print(case$fit), "^<dynemu_")
    expect_equal(nrow(as.data.frame(case$path)), length(path$mean))
  }
  for (fit in fits) {
    expect_output(print(summary(fit)), "dynemu_fit")
  }
  for (fit in fits[c("ode_call", "step_call")]) {
    expect_gt(nrow(refine(fit, runs = 5)$runs$before), nrow(fit$runs$before))
  }
  expect_equal(nrow(suggest_runs(fits$saved_runs, runs = 2)), 2)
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
