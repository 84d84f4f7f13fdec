#' @rdname check_fit
#' @export
plot.dynemu_check <- function(x, ...) {
  shown <- shown_columns(x)
  draw <- switch(x$kind, unseen = plot_unseen, `held-out` = plot_held_out, plot_left_out)
  with_panels(length(shown), function(panel) draw(x, shown[panel], panel == 1, ...))
  invisible(x)
}

plot_left_out <- function(check, j, with_key, ...) {
  change <- check$change[, j]
  error <- ifelse(check$error[, j] == 0, 0, check$error[, j] / check$sd[, j])
  half_width <- stats::qnorm(0.975)
  x_label <- paste("change in", colnames(check$error)[j], "over one step")
  open_panel(change, c(error, -3, 3), x_label, "left-out error / sd", ...)
  edges <- graphics::par("usr")
  graphics::rect(edges[1], -half_width, edges[2], half_width, col = colours[["band"]], border = NA)
  outside <- abs(error) > half_width
  graphics::points(change, error, pch = ifelse(outside, 17, 16), col = colours[ifelse(outside, "alert", "mean")])
  if (with_key) add_key(c("95% interval" = "band", inside = "inside", outside = "outside"))
}

plot_held_out <- function(check, j, with_key, ...) {
  several <- length(unique(check$series)) > 1
  x <- if (several) seq_along(check$run) else check$times
  heights <- c(check$observed[, j], check$lower[, j], check$upper[, j])
  open_panel(x, heights, if (several) "held-out row" else "time", colnames(check$mean)[j], ...)
  for (rows in split(seq_along(x), check$run)) {
    draw_band(x[rows], check$mean[rows, j], check$lower[rows, j], check$upper[rows, j])
    draw_truth(x[rows], check$observed[rows, j])
    graphics::abline(v = x[rows[1]], col = "grey70", lty = 3)
  }
  if (with_key) add_key(c("held-out free run" = "mean", "95% band" = "band", observed = "truth"))
}

# The errors themselves, since a good fit's paths would lie on top of the truth.
plot_unseen <- function(check, j, with_key, ...) {
  error <- 100 * check$error[, j] / check$scale[j]
  half_width <- 100 * stats::qnorm(0.975) * check$sd[, j] / check$scale[j]
  open_panel(
    check$times,
    c(error, half_width, -half_width),
    "time",
    paste("error in", colnames(check$error)[j], "(% of sd)"),
    ...
  )
  runs <- split(seq_along(error), check$run)
  for (rows in runs) {
    draw_band(check$times[rows], NA * rows, -half_width[rows], half_width[rows])
  }
  for (rows in runs) {
    graphics::lines(check$times[rows], error[rows], col = colours[["mean"]])
  }
  if (with_key) add_key(c("an unseen run" = "mean", "95% bands" = "band"))
}
