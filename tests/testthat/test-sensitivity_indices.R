drift <- drift_fit()

test_that("indices over time are those of a sum, at any times", {
  times <- c(0.5, 2, 6)
  found <- sensitivity_indices(drift, times)
  expect_named(found, c("time", "state", "input", "first", "total", "first_se", "total_se"))
  of_rate <- (2.5 * found$time)^2 / ((2.5 * found$time)^2 + 8^2)
  exact <- ifelse(found$input == "rate", of_rate, 1 - of_rate)
  expect_equal(nrow(found), 12)
  expect_lt(max(abs(c(found$first, found$total) - exact)), 0.02)
  expect_gt(sum(count_drawn(plot(found))), sum(count_drawn(plot(found, "x"))))
})

test_that("a summary's interactions are told from its main effects, within the standard errors", {
  product <- function(path) c(product = (path[[1, "x"]] - 5) * (path[[2, "x"]] - path[[1, "x"]]))
  set.seed(1)
  found <- sensitivity_indices(drift, 0:1, summarise = product, n = 2048)
  alone <- 1.75^2 / (1.75^2 + 2.5^2 / 12)
  expect_equal(found$time, c(NA_real_, NA_real_))
  expect_lt(
    max(abs(found$first - c(0, alone)) / found$first_se, abs(found$total - c(1 - alone, 1)) / found$total_se),
    4
  )
  expect_lt(max(found$first_se, found$total_se), 0.01)
})

test_that("what does not vary has no index, and threads change nothing", {
  on_threads <- function(threads) {
    withr::local_options(dynemurs.threads = threads)
    set.seed(1)
    quietly(sensitivity_indices(drift, start = c(x = 2), n = 256))
  }
  found <- on_threads(1)
  expect_equal(is.na(found$total[found$state == "x"]), 0:6 == 0)
  expect_identical(on_threads(2), found)
})

test_that("bad requests are refused by name", {
  expect_refusal(sensitivity_indices(drift, start = c(y = 1)), "`y`")
  expect_refusal(sensitivity_indices(drift, start = c(x = 2), inputs = c(rate = 1)), "Nothing is left")
  expect_refusal(sensitivity_indices(drift, -1:2), "before the start")
  expect_refusal(sensitivity_indices(drift, summarise = function(path) stop("100%s off")), "100%s off")
  expect_refusal(sensitivity_indices(drift, summarise = function(path) c(late = NA)), "`late` is NA")
  expect_refusal(sensitivity_indices(drift, summarise = function(path) "a"), "named numbers")
  expect_refusal(sensitivity_indices(swing_fit), "`times` is missing")
})

test_that("what varies less than the emulator's error has no index, and a milder case only warns", {
  # `idle` decays alike whatever the rate.
  model <- function(t, y, parms) list(c(-parms[["k"]] * y[[1]], -sin(y[[2]])))
  set.seed(1)
  fit <- dynemu(model, list(x = c(0, 1), idle = c(0, 2)), 0.5, inputs = list(k = c(0.5, 1)))
  indices <- function(fit, ...) sensitivity_indices(fit, 0:4, start = c(x = 1, idle = 1.5), n = 256, ...)
  expect_message(found <- expect_no_warning(indices(fit)), "`idle` \\(4 times, 1 to 4", class = "dynemu_message")
  expect_equal(is.na(found$total), found$state == "idle" | found$time == 0)
  expect_equal(rowSums(is.na(found[4:7])), 4 * is.na(found$total), ignore_attr = TRUE)
  ends <- quietly(indices(fit, summarise = function(path) path[5, ]))
  expect_equal(is.na(ends$first), c(FALSE, TRUE))
  for (each in list(found, ends)) {
    expect_gt(count_drawn(plot(each, "idle"))[["C_text"]], count_drawn(plot(each, "x"))[["C_text"]])
  }

  last <- predict_many(fit, data.frame(x = 1, idle = 1.5, k = seq(0.5, 1, 0.02)), 0:4, method = "path")
  share <- sqrt(mean(last$sd[5, "x", ]^2)) / sd(last$mean[5, "x", ])
  fit$emulator$margins <- cbind(c(0.35 / share, 1), 0)
  blurred <- with_one_warning(indices(fit, summarise = function(path) path[5, "x"]), "dynemu_warning_emulator_error")
  expect_false(anyNA(blurred$total))
})

test_that("two numbers in `inputs` are a narrower range, at any number of times", {
  for (times in list(4, c(0, 4), 2:4)) {
    indices <- quietly(sensitivity_indices(drift, times, list(rate = c(1, 2))))
    expect_equal(indices$total[indices$state == "x" & indices$time == 4], c(4, 8)^2 / 80, tolerance = 0.02)
  }
  expect_refusal(sensitivity_indices(drift, 4, list(rate = c(1, 4))), "must lie within 0.5 to 3")
  expect_refusal(sensitivity_indices(drift, 4, list(rate = c(2, 1))), "The range of `rate`")
  expect_refusal(sensitivity_indices(drift, 2:4, list(rate = 1:3)), "has no value for the start")
  expect_refusal(sensitivity_indices(drift, 86400), "14400 times as far")
})

test_that("a rare event's indices are within their standard errors, or are said to be unknown", {
  # The event needs both unknowns in the top 3% of their ranges.
  rare <- function(path) c(rare = path[[1, "x"]] > 8.76 && path[[2, "x"]] - path[[1, "x"]] > 2.925)
  for (seed in 1:12) {
    set.seed(seed)
    told <- capture_messages(indices <- sensitivity_indices(drift, 0:1, summarise = rare, n = 512))
    if (anyNA(indices$total)) {
      expect_match(told, "`rare`", all = FALSE)
    } else {
      expect_lte(max(abs(indices$total - 1 / 1.03) - 3 * indices$total_se), 0)
    }
  }
})

test_that("a large offset changes neither a result's path nor its indices", {
  set.seed(1)
  model <- function(t, y, p) list(p[["rate"]], level = 1e9 + sin(t) * y[[1]])
  fit <- dynemu(model, start = list(x = c(1, 9)), times = 0:4, inputs = list(rate = c(0.5, 3)))
  path <- predict(fit, c(x = 2), inputs = c(rate = 1))
  expect_equal(path$mean[, "level"] - 1e9, sin(0:4) * (2 + 0:4), tolerance = 0.02)
  expect_message(indices <- sensitivity_indices(fit, 4), "`level`")
  expect_equal(indices$total[indices$state == "level"], c(10, 8)^2 / 164, tolerance = 0.03)
})

test_that("narrow panels keep their key legible, and name every bar", {
  rows <- expand.grid(time = 1:3, state = paste0("x", 1:9), input = paste0("uptake", 1:6), stringsAsFactors = FALSE)
  indices <- cbind(rows, first = 0.1, total = 0.2, first_se = 0, total_se = 0)
  class(indices) <- c("dynemu_sensitivity", "data.frame")
  written <- function(x, text) {
    file <- withr::local_tempfile()
    withr::with_pdf(file, plot(x), compress = FALSE, useKerning = FALSE)
    grep(paste0("(", text), readLines(file, warn = FALSE), value = TRUE, fixed = TRUE, useBytes = TRUE)
  }
  expect_gte(as.numeric(sub(".* Tf ([0-9.]+) .*", "\\1", written(indices, "total"))), 6)
  expect_length(written(indices[indices$time == 1, ], "uptake"), 9 * 6)
})
