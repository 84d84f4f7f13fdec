# What the base plots share. The colours are Okabe and Ito's, and each also has its own line or symbol.

colours <- c(mean = "#0072B2", band = "#A6D4F2", truth = "black", alert = "#D55E00", vague = "#999999")

key_styles <- data.frame(
  row.names = c("mean", "band", "truth", "event", "inside", "outside", "start", "vague"),
  col = colours[c("mean", "band", "truth", "alert", "mean", "alert", "truth", "vague")],
  lty = c(1, 1, 2, 3, NA, NA, NA, 1),
  lwd = c(2, 8, 1, 2, NA, NA, NA, 1),
  pch = c(NA, NA, NA, NA, 16, 17, 16, NA)
)

most_panels <- 12

panels_across <- function(count) {
  ceiling(min(count, most_panels) / 4)
}

# A single panel leaves the layout alone, so that users can add to it or place it among others.
with_panels <- function(count, draw, right_margin = 0.8) {
  if (count > 1) {
    page <- min(count, most_panels)
    columns <- panels_across(count)
    saved <- graphics::par(
      mfrow = c(ceiling(page / columns), columns),
      mar = c(3.4, 3.6, 1.7, right_margin),
      mgp = c(2.2, 0.7, 0)
    )
    on.exit(graphics::par(saved))
  }
  for (panel in seq_len(count)) {
    draw(panel)
  }
}

# Users' graphical parameters win over the defaults.
open_panel <- function(x, y, x_label, y_label, ..., defaults = list()) {
  ours <- list(x = finite_range(x), y = finite_range(y), type = "n", xlab = x_label, ylab = y_label, bty = "l")
  do.call(graphics::plot, utils::modifyList(c(ours, defaults), list(...)))
}

finite_range <- function(values) {
  if (any(is.finite(values))) range(values[is.finite(values)]) else c(0, 0)
}

# Whether `log`, as for `plot.default()`, names this axis.
is_log <- function(log, axis) {
  grepl(axis, log, fixed = TRUE)
}

# The values, with NA for those that a log axis has no place for.
drawable <- function(values, logged) {
  if (logged) replace(values, which(values <= 0), NA) else values
}

# To and from the coordinates in which an axis is even.
to_axis <- function(values, logged) {
  if (logged) log10(drawable(values, TRUE)) else values
}

from_axis <- function(values, logged) {
  if (logged) 10^values else values
}

# An axis with chosen ticks, in the style that the user's graphical parameters ask for.
draw_axis <- function(side, at, labels, ...) {
  given <- list(...)
  if (!isFALSE(given[["axes"]])) {
    styles <- c("las", "cex.axis", "col.axis", "font.axis", "mgp", "padj", "tcl", "xaxt", "yaxt")
    do.call(graphics::axis, c(list(side, at, labels), given[intersect(names(given), styles)]))
  }
}

draw_band <- function(x, mean, lower, upper) {
  if (graphics::par("ylog")) {
    # A band that reaches zero runs off the foot of a log axis.
    lower <- pmax(lower, graphics::grconvertY(-0.1, "npc"))
  }
  known <- is.finite(x) & is.finite(lower) & is.finite(upper)
  graphics::polygon(
    c(x[known], rev(x[known])),
    c(lower[known], rev(upper[known])),
    col = colours[["band"]],
    border = colours[["band"]]
  )
  graphics::lines(x, mean, col = colours[["mean"]], lwd = 1.8, type = if (length(x) > 1) "l" else "p")
}

draw_truth <- function(x, y) {
  graphics::lines(x, y, col = colours[["truth"]], lty = 2)
  # A line leaves out a value between two gaps.
  lone <- !is.na(y) & is.na(c(y[-1], NA)) & is.na(c(NA, y[-length(y)]))
  if (any(lone)) {
    graphics::points(x[lone], y[lone], col = colours[["truth"]], pch = 16, cex = 0.5)
  }
}

# `entries` are rows of `key_styles`, named by their labels.
add_key <- function(entries) {
  do.call(key_above, c(list(names(entries)), key_styles[entries, ]))
}

# A key above the panel, clear of the data, in the styles that `legend()` takes. A long one may reach `across` so many
# panels, of which this is the first.
key_above <- function(labels, ..., across = 1) {
  corner <- if (across > 1) "bottomleft" else "bottomright"
  style <- list(corner, paste0(labels, "   "), inset = c(0, 1), horiz = TRUE, bty = "n", xpd = NA, text.width = NA, ...)
  draw <- function(cex, plot) do.call(graphics::legend, c(style, cex = cex, plot = plot))
  room <- diff(graphics::par("usr")[1:2]) * (1 + (across - 1) / diff(graphics::par("plt")[1:2]))
  draw(0.85 * min(1, room / draw(0.85, FALSE)$rect$w), TRUE)
}

choose_panels <- function(chosen, known, arg) {
  if (!length(known)) {
    fail("There is nothing to plot.")
  }
  check_some_of(chosen %||% utils::head(known, most_panels), known, arg)
}
