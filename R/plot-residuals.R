# The plots that show whether a posterior can be trusted.

draw_residuals <- function(calibration, series, ...) {
  table <- calibration[["residuals"]]
  if (is.null(table)) {
    fail_method("This posterior was saved without its residuals.", i = "Call `calibrate()` again.")
  }
  with_panels(length(series), function(panel) {
    own <- table[table$series == series[panel], ]
    open_panel(own$time, c(own$residual, -3, 3), "time", paste("residual of", series[panel]), ...)
    graphics::abline(h = c(-1.96, 0, 1.96), col = colours[["vague"]], lty = c(3, 1, 3))
    graphics::segments(own$time, 0, own$time, own$residual, col = colours[["band"]])
    style <- key_styles[ifelse(abs(own$residual) > 1.96, "outside", "inside"), ]
    graphics::points(own$time, own$residual, col = style$col, pch = style$pch)
    if (panel == 1) add_key(c(`within 95% of the noise` = "inside", outside = "outside"))
  })
}

draw_waves <- function(calibration, ...) {
  waves <- calibration[["waves"]]
  if (is.null(waves)) {
    fail_method("This posterior was found without waves.", i = "Those need a `run_model()`, or `runs` enough for them.")
  }
  with_panels(2, function(panel) if (panel == 1) draw_search(waves, ...) else draw_wave_errors(waves, ...))
}

draw_search <- function(waves, ...) {
  runs <- seq_along(waves$scores)
  depths <- max(waves$scores) - waves$scores + 1
  failed <- !is.finite(depths)
  deepest <- min(max(depths[!failed]), 1e6)
  defaults <- list(log = "y", ylim = c(1.5 * deepest, 1))
  open_panel(c(0, runs), c(1, deepest), "runs", "1 + fall from best", ..., defaults = defaults)
  style <- key_styles[ifelse(failed, "outside", "inside"), ]
  graphics::points(runs, pmin(depths, deepest), col = style$col, pch = style$pch, cex = 0.6)
  graphics::abline(v = waves$progress$runs + 0.5, col = colours[["vague"]])
  add_key(c(run = "inside", failed = "outside", `a wave begins` = "vague")[c(TRUE, any(failed), TRUE)])
}

draw_wave_errors <- function(waves, ...) {
  progress <- waves$progress
  errors <- drawable(c(progress$expected, progress$found, notable_error), TRUE)
  open_panel(c(0, length(waves$scores)), errors, "runs", "emulator's error", ..., defaults = list(log = "y"))
  graphics::abline(h = notable_error, col = colours[["truth"]], lty = 2)
  graphics::lines(progress$runs, drawable(progress$expected, TRUE), col = colours[["mean"]], lwd = 2, type = "o")
  graphics::points(progress$runs, drawable(progress$found, TRUE), col = colours[["truth"]], pch = 16)
  add_key(c(expected = "mean", `found by the wave` = "start", `limit for a warning` = "truth"))
}
