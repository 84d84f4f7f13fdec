#' Plot a predicted path
#'
#' Draws a panel for each state, an image of many states, or a phase plane. A dotted line marks the time at
#' which the path leaves the runs' region, stops saying anything, or diverges.
#'
#' Bands are drawn to scale. A good emulator's band is thinner than a line, and then a strip below the panel
#' shows its half-width. A `ylim` of your own is kept as it is, and leaves the strip out. A plot of one panel
#' does not change the layout, so you can add to it or place it among others.
#'
#' More than 12 states are drawn as an image over time and state. A second image shows the band's half-width,
#' or with `truth` the size of the error. Where states or times share a pixel, the first image shows their
#' average and the second their largest value. Outputs are left out: choose them with `states`.
#'
#' In a phase plane, the band is the area swept by an ellipse whose axes are the two states' bands. It ends
#' where it says nothing, or is wider than the whole path, and from there on the mean is grey.
#'
#' @param x,object A `dynemu_path`.
#' @param type `"series"` or `"phase"`.
#' @param states `NULL` or a character vector: the states and outputs to draw. A phase plane takes the first two.
#' @param truth `NULL`, or true values to compare with: a matrix, data frame or list with some of the path's columns
#'   and a row for each of the path's times, or with its own times, like a record or the result of `deSolve::ode()`.
#' @param magnify A positive number, the factor by which the band is widened, or `"auto"` for a factor that makes
#'   each thin band visible unless `truth` is given. The key and the panel say so. Images are never magnified.
#' @param ... For `plot()`, graphical parameters; otherwise ignored.
#' @param log `""`, `"x"`, `"y"` or `"xy"`: the axes with a log scale, on which values of zero or less are left
#'   out. In an image, `"y"` stands for the colours.
#' @return `plot()` returns `x`, invisibly. `autoplot()`, which needs ggplot2, returns a ggplot of the series
#'   or the images.
#' @examples
#' swing <- function(t, state, parms) list(c(state[2], -0.2 * state[2] - 9.81 * sin(state[1])))
#' start <- c(angle = 2.5, speed = 0)
#' times <- seq(0, 10, 0.01)
#' set.seed(1)
#' path <- predict(dynemu(swing, list(angle = c(-3, 3), speed = c(-6, 6)), dt = 0.01), start, times)
#' plot(path)
#' plot(path, states = "angle", magnify = "auto")
#' plot(path, type = "phase", truth = dyn_solve(swing, times, NULL, start))
#' if (requireNamespace("ggplot2", quietly = TRUE)) ggplot2::autoplot(path)
#' @export
plot.dynemu_path <- function(x, type = "series", states = NULL, truth = NULL, magnify = 1, ..., log = "") {
  check_choice(type, c("series", "phase"), "type")
  view <- path_view(check_path(x, "x"), states, truth, magnify, log, type)
  switch(view$type, series = plot_series(view, ...), phase = plot_phase(view, ...), image = plot_images(view, ...))
  invisible(x)
}

#' @rdname plot.dynemu_path
#' @exportS3Method ggplot2::autoplot
autoplot.dynemu_path <- function(object, states = NULL, truth = NULL, # nolint: object_name_linter.
                                 magnify = 1, ..., log = "") {
  view <- path_view(check_path(object, "object"), states, truth, magnify, log)
  ggplot2::ggplot() +
    (if (view$type == "image") image_layers(view) else series_layers(view)) +
    alert_layers(view) +
    (if (is_log(log, "x")) ggplot2::scale_x_log10())
}
