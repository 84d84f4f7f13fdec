# A panel over time for each state of a view.

plot_series <- function(view, ...) {
  with_panels(length(view$states), function(j) {
    plot_state(view, j, ...)
    if (j == 1) add_key(c(key_entries(view), alert_entry(view)))
  })
}

# The strip lies within the panel, below the data, so that the layout and the coordinates stay the user's.
plot_state <- function(view, j, ...) {
  logged <- view$logged[j]
  times <- drawable(view$times, is_log(view$log, "x"))
  mean <- drawable(view$mean[, j], logged)
  truth <- drawable(view$truth$values[, j], logged)
  heights <- drawable(c(cbind(mean, view$lower[, j], view$upper[, j])[!is.na(times), ], truth), logged)
  label <- state_labels(view)[j]
  if (view$thin[j] && is.null(list(...)[["ylim"]])) {
    ends <- to_axis(finite_range(heights), logged)
    below <- function(share) from_axis(ends[1] - share * diff(ends), logged)
    open_panel(times, c(heights, below(0.36)), "time", label, log = view$log, ..., defaults = list(yaxt = "n"))
    ticks <- grDevices::axisTicks(grDevices::extendrange(ends, f = 0.04), logged, nint = 4)
    draw_axis(2, ticks[ticks >= below(0.04)], TRUE, ...)
    draw_strip(view, j, times, below(0.07))
  } else {
    open_panel(times, heights, "time", label, log = view$log, ...)
  }
  draw_band(times, mean, view$lower[, j], drawable(view$upper[, j], logged))
  if (!is.null(truth)) {
    draw_truth(drawable(view$truth$times, is_log(view$log, "x")), truth)
  }
  draw_alerts(view)
}

# On a log axis the half-width is a share of the mean, as the band's drawn width is.
strip_values <- function(view, j) {
  half_width <- (view$upper[, j] - view$lower[, j]) / 2
  if (view$logged[j]) half_width / drawable(view$mean[, j], TRUE) else half_width
}

# Fills the panel from its foot up to the height `top`.
draw_strip <- function(view, j, times, top) {
  values <- strip_values(view, j)
  known <- which(is.finite(values) & !is.na(times))
  largest <- max(values[known], .Machine$double.xmin)
  height <- function(share) graphics::grconvertY(share * graphics::grconvertY(top, "user", "npc"), "npc")
  sides <- graphics::grconvertX(c(0.002, 1), "npc")
  graphics::rect(sides[1], height(0.01), sides[2], top, col = "grey95", border = NA)
  graphics::polygon(
    times[c(known[1], known, known[length(known)])],
    height(0.01 + 0.55 * c(0, values[known], 0) / largest),
    col = colours[["band"]],
    border = NA
  )
  size <- if (view$logged[j]) paste(percent(signif(largest, 2)), "of the mean") else shown(largest, 2)
  label <- paste("half-width of the band: up to", size)
  room <- graphics::par("pin") * c(0.94, 0.3 * graphics::grconvertY(top, "user", "npc"))
  cex <- min(0.8, room / c(graphics::strwidth(label, "inches"), graphics::strheight(label, "inches")))
  graphics::text(graphics::grconvertX(0.03, "npc"), height(0.79), label, adj = c(0, 0.5), cex = cex, col = "grey25")
}
