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
