# The phase plane of a view's two states.

plot_phase <- function(view, ...) {
  on_axes <- function(values) cbind(drawable(values[, 1], view$logged[1]), drawable(values[, 2], view$logged[2]))
  mean <- on_axes(view$mean)
  truth <- if (!is.null(view$truth)) on_axes(view$truth$values)
  axes <- lapply(1:2, band_on_axis, view = view)
  last <- last_telling_row(view, axes)
  band <- swept_band(axes, last, view$logged)
  extent <- rbind(mean, band, truth)
  labels <- state_labels(view)
  open_panel(extent[, 1], extent[, 2], labels[1], labels[2], log = view$log, ...)
  if (!is.null(band)) {
    graphics::polygon(band, col = colours[["band"]], border = NA)
  }
  graphics::lines(mean[last:nrow(mean), , drop = FALSE], col = colours[["vague"]])
  graphics::lines(mean[1:last, , drop = FALSE], col = colours[["mean"]], lwd = 1.8)
  if (!is.null(truth)) {
    draw_truth(truth[, 1], truth[, 2])
  }
  graphics::points(mean[1, , drop = FALSE], pch = 16)
  marked <- findInterval(as.double(view$events$time), as.double(view$times))
  graphics::points(mean[marked, , drop = FALSE], pch = 17, col = colours[["alert"]])
  label <- paste0(band_label(view), if (all(view$thin)) " (thin)")
  vague <- if (last < nrow(mean)) c("band too wide to draw" = "vague")
  add_key(c(key_entries(view, label), vague, start = "start", sub("event", "outside", alert_entry(view))))
}

# The last row before the band says nothing, or would cover the whole picture.
last_telling_row <- function(view, axes) {
  silent <- as.double(view$times) >= min(as.double(view$events$time[view$events$event == "uninformative"]), Inf)
  for (axis in axes) {
    silent <- silent | axis[, "below"] + axis[, "above"] > diff(finite_range(axis[, "mean"]))
  }
  max(1, min(which(silent) - 1, length(silent)))
}

# The outlines of what the bands' ellipse sweeps in each step, parted by NA; NULL if there is no band. Each
# is the rear half of one time's ellipse, joined to the front half of the next one's.
swept_band <- function(axes, last, logged) {
  rows <- which(is.finite(rowSums(axes[[1]] + axes[[2]]))[1:last])
  from <- rows[(rows + 1) %in% rows]
  if (!length(from)) {
    return(NULL)
  }
  from <- from[spread_among(length(from), 20000)]
  # The step's direction, in units in which the ellipse is a circle.
  move <- lapply(axes, function(axis) axis[from + 1, "mean"] - axis[from, "mean"])
  width <- lapply(axes, function(axis) axis[from + 1, "above"] + axis[from + 1, "below"])
  heading <- atan2(move[[2]] * width[[1]], move[[1]] * width[[2]])
  half_turn <- seq(-pi / 2, pi / 2, length.out = 13)
  angles <- outer(c(half_turn + pi, half_turn, NA), heading, "+")
  at <- c(outer(c(0 * half_turn, 0 * half_turn + 1, 0), from, "+"))
  outline <- function(j, unit) {
    axis <- axes[[j]]
    from_axis(axis[at, "mean"] + unit * ifelse(unit > 0, axis[at, "above"], axis[at, "below"]), logged[j])
  }
  cbind(outline(1, cos(c(angles))), outline(2, sin(c(angles))))
}

# A state's mean, and how far its band reaches each way, in the coordinates in which its axis is even.
band_on_axis <- function(j, view) {
  drawn <- lapply(view[c("mean", "lower", "upper")], function(part) to_axis(part[, j], view$logged[j]))
  # A band that reaches zero ends at the lowest value that a log axis shows.
  drawn$lower[is.na(drawn$lower) & !is.na(view$lower[, j])] <- finite_range(c(drawn$mean, drawn$lower))[1]
  cbind(mean = drawn$mean, below = drawn$mean - drawn$lower, above = drawn$upper - drawn$mean)
}
