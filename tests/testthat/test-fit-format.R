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
    function(use, file, portable) {
      library(dynemurs)
      options(dynemurs.portable = portable)
      use(file)
    },
    list(rlang::set_env(use, globalenv()), file, getOption("dynemurs.portable"))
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

read_release <- function(version) {
  release <- readRDS(test_path("fixtures", paste0("release-", version, ".rds")))
  list(cases = c(readRDS(test_path("fixtures", release$format)), release$cases), results = release$results)
}
releases <- lapply(stats::setNames(nm = c("0.2.0", "0.3.0")), read_release)

# A band's variance is a difference that is no less than its nugget and noise, and is rounded at some tens of epsilons
# of the prior's. So another processor may move the smoothest fits by a good share of their sd, and others hardly.
rounding_share <- function(x) {
  if (!is.list(x)) {
    return(0)
  }
  band <- x[["band"]]
  own <- if (is.list(band)) 20 * .Machine$double.eps / (band$nugget + band$noise / band$variance)
  min(max(0, own, vapply(unclass(x), rounding_share, 1), na.rm = TRUE), 0.25)
}

# The floor is for a fit that is exact.
expect_same_path <- function(now, then, rounding, mean_share = 0.01) {
  largest <- function(x) apply(abs(x), 2, max)
  allowed <- function(share) 1e-9 * largest(then$mean) + (share + rounding) * largest(then$sd)
  testthat::expect_identical(dimnames(now$mean), dimnames(then$mean))
  testthat::expect_lte(max(largest(now$mean - then$mean) / allowed(mean_share)), 1)
  testthat::expect_lte(max(largest(now$sd - then$sd) / allowed(0.02)), 1)
}

# How the result of each verb is compared, unless it must be equal.
comparisons <- list(
  predict = expect_same_path,
  moments = expect_same_path,
  predict_many = expect_same_path,
  # Each median of 200 draws has a standard error of 0.09 sds.
  simulate = function(now, then, rounding) expect_same_path(now, then, rounding, mean_share = 0.7),
  check_fit = function(now, then, rounding) {
    expect_identical(now$state, then$state)
    expect_lte(max(abs(now$relative - then$relative) - (0.02 + rounding) * then$relative), 1e-9)
  },
  # Rounding sends a chain elsewhere. With 500 effective draws, two means differ by about 0.06 sds.
  calibrate = function(now, then, rounding) {
    expect_identical(now$variable, then$variable)
    expect_lt(max(abs(now$mean - then$mean) / then$sd), 0.3)
    expect_lt(max(abs(log(now$sd / then$sd))), log(1.5))
  },
  sensitivity_indices = function(now, then, rounding) {
    expect_identical(now[c("time", "state", "input")], then[c("time", "state", "input")])
    gaps <- abs(now[c("first", "total")] - then[c("first", "total")])
    expect_lt(max(gaps - 6 * then[c("first_se", "total_se")]), 1e-3)
  }
)

test_that("each release's fixtures have every kind of fit that it had, and the newest every strategy", {
  is_fit <- function(x) inherits(x, "dynemu_fit")
  fits <- lapply(releases, function(release) Filter(is_fit, lapply(release$cases, `[[`, "fit")))
  newest <- fits[[length(fits)]]
  expect_setequal(vapply(fits[["0.2.0"]], `[[`, "", "source"), setdiff(names(fit_sources), "run"))
  expect_setequal(vapply(newest, `[[`, "", "source"), names(fit_sources))
  expect_setequal(unlist(lapply(newest, `[[`, "strategy")), c("stepwise", "direct", "blend"))
  expect_false(is.null(newest$shortcut$emulator$shortcut))
  for (release in releases) {
    expect_named(release$results, names(release$cases))
  }
})

expect_released_results <- function(case, then) {
  verbs <- verbs_for(case)
  # 0.2.0 computed a second error beside the fit's own.
  if (!is.null(then$check_fit) && case$fit$format_version < 3) {
    then$check_fit$relative <- case$fit[["validation"]]$error %||% then$check_fit$relative
  }
  for (verb in names(Filter(length, then))) {
    compare <- comparisons[[verb]] %||% function(now, then, ...) expect_equal(now, then, tolerance = 1e-6)
    compare(use_case(verbs[[verb]], case), then[[verb]], rounding_share(case$fit))
  }
}

for (version in names(releases)) {
  release <- releases[[version]]
  for (name in names(release$cases)) {
    test_that(paste0("`", name, "`, as saved by ", version, ", gives the results that it gave then"), {
      expect_released_results(release$cases[[name]], release$results[[name]])
    })
  }
}

test_that("a damaged fit, or one in a newer format, is refused", {
  follow <- function(fit) predict(fit, swing$start, 0:1)
  expect_refusal(follow(replace(swing_fit, "format_version", format_version + 1)), "newer version", "dynemu_error_fit")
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

test_that("an older fit to a box is opened with one emulator, which has its outputs, and with its assessment", {
  old <- releases[["0.2.0"]]$cases$box_with_outputs$fit
  for (fit in list(open_fit(old), quietly(refine(old, 1.5, 0:2, runs = 2)))) {
    expect_identical(grep("emulator", names(fit), value = TRUE), "emulator")
    expect_identical(fit$format_version, format_version)
    expect_equal(predict(fit, 1.5, 0:2)$mean[, "twice"], 3 * exp(-(0:2)), tolerance = 1e-3)
  }
  oldest <- readRDS(test_path("fixtures", "format-1.rds"))$step$fit
  expect_equal(open_fit(oldest)$trust$miss, check_fit(oldest)$table$relative)
})
