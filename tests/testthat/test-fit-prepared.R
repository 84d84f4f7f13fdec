copy_of <- function(x) unserialize(serialize(x, NULL))

# Sets an element of a vector without copying it, for all who hold it.
set_in_place <- function(vector, place, value) {
  table <- structure(list(x = vector), class = c("data.table", "data.frame"))
  data.table::set(table, place, "x", value)
}

test_that("times that are changed in place are read anew, be they the user's or a path's", {
  skip_if_not_installed("data.table")
  follow <- function(times) predict(dosing_fit, times = times, inputs = c(k = 0.3))
  right <- follow(c(0, 1, 7))$mean
  times <- c(0, 1, 2)
  follow(times)
  set_in_place(times, 3L, 7)
  expect_identical(follow(times)$mean, right)
  set_in_place(follow(c(0, 1, 7))$times, 3L, 4)
  expect_identical(follow(c(0, 1, 7))$times, c(0, 1, 7))
  expect_identical(follow(c(0, 1, 4))$times, c(0, 1, 4))
})

test_that("a fit that is changed in place is read anew, and its unchanged twin is not affected", {
  skip_if_not_installed("data.table")
  fit <- copy_of(dosing_fit)
  first <- predict(fit)
  set_in_place(fit$emulator$processes[[1]]$trend, 1L, 0.5)
  expect_gt(max(abs(quietly(predict(fit))$mean - first$mean), na.rm = TRUE), 0.1)
  expect_identical(predict(dosing_fit), first)

  fit <- copy_of(dosing_fit)
  predict(fit)
  set_in_place(fit$study$usual, 3L, 0.21)
  expect_identical(predict(fit), predict(dosing_fit, inputs = c(k = 0.21)))
  set_in_place(fit$tolerance, 1L, NA)
  expect_refusal(predict(fit), "damaged", "dynemu_error_fit")
})

test_that("equal fits share a handle, of which neither they nor their scenarios keep a trace", {
  before <- serialize(swing_fit$emulator, NULL)
  predict(swing_fit, swing$start, 0:1)
  expect_false(is.null(prepare_emulator(copy_of(swing_fit$emulator))$pointer))
  expect_identical(serialize(open_fit(swing_fit, deep = TRUE)$emulator, NULL), before)
  request <- c(one_scenario(swing_fit, swing$start, 0:1, NULL), method = "path")
  expect_identical(call_rust(rust_predict, copy_of(request)), call_rust(rust_predict, request))
})

test_that("the handles stay within their bounds, and one that is dropped is made again", {
  first <- predict(swing_fit, swing$start, 0:1)
  lapply(1:20, prepare_emulator)
  expect_length(the$prepared, most_prepared[["handles"]])
  handle <- prepare_emulator(20L)
  handle$bytes <- 2 * most_prepared[["bytes"]]
  expect_identical(predict(swing_fit, swing$start, 0:1), first)
  expect_length(the$prepared, 1)
})
