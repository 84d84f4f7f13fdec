path <- predict(swing_fit, swing$start, swing$times)

test_that("a path turns into a long table and a summary", {
  long <- as.data.frame(path)
  expect_named(long, c("time", "state", "mean", "sd", "lower", "upper"))
  expect_identical(long$upper[long$state == "speed" & long$time == 1], path$upper[[101, "speed"]])
  expect_equal(summary(path)$highest, unname(apply(path$mean, 2, max)))
})

test_that("horizon() is the first time that the half-width passes the tolerance", {
  half_width <- path$upper[, "angle"] - path$mean[, "angle"]
  tolerance <- max(half_width) / 3
  expect_identical(
    horizon(path, c(speed = 10, angle = tolerance)),
    c(angle = swing$times[half_width > tolerance][1], speed = Inf)
  )
  expect_refusal(horizon(predict(swing_fit, swing$start, 0:1, method = "mean"), 1), "no band")
  expect_refusal(horizon(path, 0), "positive")
})

test_that("change points are those of changepoint 2.3", {
  expect_identical(change_points(seq(0, 8, length.out = 300)), c(60L, 120L, 180L, 240L))
  expect_identical(change_points(seq(0, 8, length.out = 300), "AMOC"), 150L)
  expect_identical(change_points(path), list(angle = numeric(), speed = numeric()))
  path$sd[-(1:500), "speed"] <- 3
  expect_identical(change_points(path)$speed, swing$times[500])
  expect_refusal(change_points(c(1, NA)), "`x\\[2\\]` is NA")
})

test_that("a summary's half-width rests on both sides of the band", {
  expect_equal(summary(outbreak_path(3, 100))$half_width[2], 1e6 * stats::plogis(12.5) * (3 - 1 / 3) / 2)
})

test_that("a path of many states prints briefly, with its outputs and its widest band", {
  rod <- rod_path(2000)
  rod$upper[5, "T1234"] <- rod$lower[5, "T1234"] + 14
  printed <- capture.output(print(rod))
  expect_lt(length(printed), 15)
  for (part in c("total", "1,995 more rows", "2,000 states", "is 7, in `T1234`")) {
    expect_match(printed, part, all = FALSE)
  }
  expect_match(capture.output(print(rod_path(12))), "T12", all = FALSE)
})
