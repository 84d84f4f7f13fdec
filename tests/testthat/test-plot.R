path <- predict(swing_fit, swing$start, swing$times)

# The arguments of each call that a plot makes to one of the graphics engine's routines.
drawn_by <- function(routine, code) {
  withr::local_pdf(NULL)
  grDevices::dev.control("enable")
  force(code)
  calls <- lapply(grDevices::recordPlot()[[1]], function(entry) as.list(entry[[2]]))
  lapply(Filter(function(call) is.list(call[[1]]) && call[[1]]$name == routine, calls), `[`, -1)
}

text_of <- function(code) unlist(lapply(drawn_by("C_text", code), `[[`, 2))

test_that("plots draw a panel for each state, and restore the layout", {
  drawn <- count_drawn({
    plot(path, truth = path$mean, main = "Swing")
    expect_equal(par("mfrow"), c(1, 1))
  })
  expect_equal(drawn[["C_plot_new"]], 2)
  expect_equal(count_drawn(plot(swing_fit))[["C_plot_new"]], 2)
  expect_refusal(plot(path, truth = path$mean[1:5, ]), "`truth`")
})

test_that("a band is drawn to scale, and a thin one has its half-width in a strip", {
  polygons <- drawn_by("C_polygon", plot(path, states = "angle"))
  expect_equal(polygons[[2]][[2]], c(path$lower[, "angle"], rev(path$upper[, "angle"])))
  expect_lt(max(polygons[[1]][[2]]), min(path$lower[, "angle"]))
  expect_match(text_of(plot(spiral_path(0.003), states = "x")), "up to 0.003$", all = FALSE)
  expect_match(text_of(plot(outbreak_path(1.01), states = "I", log = "y")), "up to 1% of the mean", all = FALSE)
  expect_length(drawn_by("C_polygon", plot(spiral_path(0.2), states = "x")), 1)
})

test_that("a single panel takes one place in the user's layout, and keeps its coordinates", {
  withr::local_pdf(NULL)
  par(mfrow = c(2, 2))
  before <- par("mar", "mgp", "mfrow")
  plot(path, states = "angle")
  expect_true(par("usr")[3] < min(path$mean[, "angle"]) && par("usr")[4] > 2.5)
  plot(replace(rod_path(20), "method", "mean"))
  plot(path, states = "angle", ylim = c(-1, 1), yaxs = "i")
  expect_equal(par("usr")[3:4], c(-1, 1))
  expect_equal(par("mfg"), c(2, 1, 2, 2))
  expect_equal(par("mar", "mgp", "mfrow"), before)
})

test_that("a magnified band says so, and each of its sides is widened by itself", {
  view <- path_view(path, NULL, NULL, "auto")
  expect_gt(max(view$upper[, 1] - view$mean[, 1]) / diff(range(path$mean[, 1])), 0.015)
  expect_match(state_labels(view), "band x[125]")
  for (type in c("series", "phase")) {
    expect_match(text_of(plot(path, type, magnify = 20)), "95% band, not to scale", all = FALSE)
  }
  expect_identical(state_labels(path_view(path, NULL, path$mean, "auto")), c("angle", "speed"))

  outbreak <- outbreak_path(2, c(0, 100))
  reach <- function(view) unname(c(view$lower[2, 1], view$upper[2, 1]) / view$mean[2, 1])
  expect_equal(reach(path_view(outbreak, NULL, NULL, 3)), c(1 - 3 / 2, 1 + 3))
  expect_equal(reach(path_view(outbreak, NULL, NULL, 3, "y")), c(1 / 8, 8))
})

test_that("log axes leave out what is not positive, without a warning", {
  withr::local_pdf(NULL)
  outbreak <- outbreak_path(1.01)
  outbreak$lower[10, ] <- -1
  for (log in c("x", "y", "xy")) {
    expect_silent(plot(outbreak, log = log, truth = outbreak$lower))
    expect_silent(plot(outbreak, "phase", log = log))
    expect_silent(plot(rod_path(20), log = log))
  }
  band <- drawn_by("C_polygon", plot(outbreak, states = "I", log = "y", ylim = c(1, 1e6)))[[1]][[2]]
  expect_true(band[10] > 0 && band[10] < 0.5)
  expect_refusal(plot(replace(outbreak, "mean", list(-outbreak$mean)), log = "y"), "none in `I` and `R`")
  expect_refusal(plot(outbreak, log = TRUE), "`log`")
})

test_that("a phase plane's band is the ring that its ellipses sweep, until it says nothing", {
  times <- seq(0, 6, 0.05)
  mean <- cbind(x = cos(times), v = 100 * sin(times))
  half_width <- outer(0 * times + 0.1, c(1, 100))
  ring <- drawn_path(times, mean, mean - half_width, mean + half_width)
  outline <- function(path) drawn_by("C_polygon", plot(path, "phase"))[[1]]
  band <- outline(ring)
  expect_equal(range(sqrt(band[[1]]^2 + (band[[2]] / 100)^2), na.rm = TRUE), c(0.9, 1.1), tolerance = 1e-3)

  # From time 3, the lower half of the ring is missing.
  silent <- replace(ring, "events", list(data.frame(event = "uninformative", time = 3, state = "x")))
  ring$upper[times > 3, "x"] <- 5
  for (cut in list(silent, ring)) {
    expect_equal(min(outline(cut)[[2]], na.rm = TRUE), -10, tolerance = 0.01)
    expect_match(text_of(plot(cut, "phase")), "too wide", all = FALSE)
  }
})

test_that("more than 12 states are images, without the outputs", {
  rod <- rod_path(13)
  expect_equal(count_drawn(plot(rod))[c("C_plot_new", "C_raster")], c(2, 4), ignore_attr = TRUE)
  expect_equal(count_drawn(plot(rod, states = c("T2", "total")))[["C_plot_new"]], 2)
  expect_identical(path_view(rod, paste0("T", 1:12), NULL, 1)$type, "series")
  expect_identical(path_view(rod, NULL, NULL, 1)$states, paste0("T", 1:13))
  expect_message(path_view(rod, colnames(rod$mean), NULL, 1), "`total`")
  expect_silent(count_drawn(plot(rod_path(3), truth = rod_path(3)$mean[, 1:3])))
})

test_that("an image puts uneven times in their places", {
  rod <- rod_path(13, c(0, 1, 10, 100))
  pixels <- view_images(path_view(rod, NULL, NULL, 1))[[1]]$pixels
  expect_equal(pixels[c(1, 4, 26, 30, 274, 277, 500), 4], rod$mean[c(1, 2, 2, 3, 3, 4, 4), 4])
  pixels <- view_images(path_view(rod, NULL, NULL, 1, "x"))[[1]]$pixels
  expect_equal(pixels[c(124, 127, 374, 377), 4], rod$mean[c(2, 3, 3, 4), 4])
})

test_that("no half-width or error is lost where states and times share a pixel", {
  rod <- rod_path(1000, seq(0, 10, length.out = 1201))
  truth <- cbind(time = rod$times, rod$mean)
  truth[702, "T502"] <- truth[702, "T502"] + 3
  rod$lower[101, "T7"] <- rod$upper[101, "T7"] - 10
  second <- function(truth) view_images(path_view(rod, NULL, truth, 1))[[2]]$pixels
  expect_equal(max(second(NULL)), 5)
  expect_equal(sum(second(truth)), 3)
  expect_equal(c(which(second(truth) > 0, arr.ind = TRUE)), ceiling(c(701 / 1200 * 500, 502 / 1000 * 300)))
  truth[, "time"] <- truth[, "time"] + 0.001
  expect_refusal(second(truth), "own times")
})

test_that("paths of one time, or that diverge, can be drawn", {
  withr::local_pdf(NULL)
  for (whole in list(spiral_path(1e-3), rod_path(20))) {
    single <- whole
    single$times <- whole$times[2]
    for (part in c("mean", "sd", "lower", "upper")) {
      single[[part]] <- whole[[part]][2, , drop = FALSE]
      whole[[part]][-(1:9), ] <- NA
    }
    for (odd in list(single, whole)) {
      expect_silent(plot(odd))
      expect_silent(plot(odd, "phase"))
    }
  }
})

test_that("autoplot() draws the same bands and images", {
  skip_if_not_installed("ggplot2")
  series <- ggplot2::autoplot(path, states = "speed")
  expect_equal(ggplot2::layer_data(series)$ymax, path$upper[, "speed"])
  expect_equal(ggplot2::layer_data(series, 3)$y, stats::qnorm(0.975) * path$sd[, "speed"])
  outbreak <- outbreak_path(3)
  ribbon <- ggplot2::layer_data(expect_silent(ggplot2::autoplot(outbreak, "I", log = "y")))
  expect_equal(10^ribbon$ymin, outbreak$lower[, "I"])
  rod <- rod_path(13, 0:10)
  images <- ggplot2::autoplot(rod)$layers
  expect_equal(range(images[[1]]$data$value), range(rod$mean[, 1:13]))
  expect_equal(max(images[[2]]$data$value), max((rod$upper - rod$lower)[, 1:13]) / 2)
})

test_that("plots look as they did", {
  # testthat deletes the snapshots that it has not heard of, and those of a skipped test would be among them.
  for (file in list.files(test_path("_snaps", "plot"), "^[a-z-]+\\.svg$")) {
    announce_snapshot_file(name = file)
  }
  skip_on_cran()
  skip_if_not_installed("vdiffr")
  # Other versions place text and ticks a little differently.
  skip_if_not(getRversion()[, 1:2] == "4.2" && packageVersion("vdiffr") == "1.0.5", "snapshots are of other versions")
  alert <- data.frame(event = "region", time = 4, state = "x")
  plots <- list(
    thin = function() plot(spiral_path(1e-4)),
    wide = function() plot(spiral_path(0.2, events = alert), states = "x", truth = spiral_path(0.1)$upper),
    magnified = function() plot(spiral_path(1e-4), magnify = "auto"),
    log = function() plot(outbreak_path(3), log = "y"),
    phase = function() plot(spiral_path(0.15, seq(0, 10, 0.5), events = alert), "phase"),
    image = function() plot(rod_path(30), log = "x")
  )
  if (requireNamespace("ggplot2", quietly = TRUE) && packageVersion("ggplot2") == "3.4.1") {
    plots[["ggplot-thin"]] <- ggplot2::autoplot(spiral_path(1e-4, events = alert))
    plots[["ggplot-image"]] <- ggplot2::autoplot(rod_path(30))
  }
  for (name in names(plots)) {
    vdiffr::expect_doppelganger(name, plots[[name]])
  }
})

test_that("a truth of some columns is drawn beside those series", {
  path <- spiral_path(0.1)
  seen <- data.frame(time = c(1, 2), v = c(0.5, 0.7))
  expect_equal(unname(path_view(path, NULL, seen, 1)$truth$values), cbind(NA, seen$v))
  expect_silent(count_drawn(plot(path, truth = seen)))
  expect_refusal(plot(path, "phase", truth = seen), "no column `x`")
  expect_refusal(plot(path, states = "x", truth = seen), "no column `x`")
})

test_that("a true value between two gaps is drawn as a point", {
  marks <- function(v) count_drawn(plot(spiral_path(0.1), states = "v", truth = list(time = 1:4, v = v)))[["C_plotXY"]]
  expect_equal(marks(c(NA, 0.5, NA, NA)), marks(c(NA, 0.5, 0.6, NA)) + 1)
})
