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

test_that("plots draw a panel and a band for each state, and restore the layout", {
  drawn <- count_drawn({
    plot(path, truth = path$mean, main = "Swing")
    expect_equal(par("mfrow"), c(1, 1))
  })
  expect_equal(c(drawn[["C_plot_new"]], drawn[["C_polygon"]]), c(2, 2))
  expect_equal(count_drawn(plot(path, "phase"))[["C_rect"]], 1)
  expect_equal(count_drawn(plot(swing_fit))[["C_plot_new"]], 2)
  expect_refusal(plot(path, truth = path$mean[1:5, ]), "`truth`")
})

test_that("a band too thin to see is widened, and labelled so", {
  view <- path_view(path, NULL, NULL, "auto")
  expect_gt(max(view$upper[, 1] - view$mean[, 1]) / diff(range(path$mean[, 1])), 0.015)
  expect_match(view$notes, "band x[125]")
  expect_identical(path_view(path, NULL, path$mean, "auto")$notes, c(angle = "", speed = ""))
})

test_that("autoplot() draws the same band", {
  skip_if_not_installed("ggplot2")
  ribbon <- ggplot2::layer_data(ggplot2::autoplot(path, states = "speed", magnify = 1))
  expect_equal(ribbon$ymax, path$upper[, "speed"])
})
