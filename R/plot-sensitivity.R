#' Plot Sobol indices
#'
#' Draws a panel for each state, with each input's indices over time: solid for the total index, and dashed for the
#' first-order one. The shade between them is what the input does only together with others. For summaries, or a single
#' time, it draws bars with two standard errors to each side. Of more than eight inputs, the eight that matter most are
#' shown.
#'
#' Grey marks where a result has no indices, because it varies less than the emulator's own error, or not at all.
#'
#' @param x The result of [sensitivity_indices()], or some of its rows.
#' @param states `NULL`, or a character vector of the states, outputs or summaries to show. The default is the first 12.
#' @param ... Graphical parameters for each panel.
#' @return `x`, invisibly.
#' @inherit sensitivity_indices examples
#' @export
plot.dynemu_sensitivity <- function(x, states = NULL, ...) {
  check_columns(x, c("time", "state", "input", "first", "total", "first_se", "total_se"), "x")
  states <- choose_panels(states, unique(x$state), "states")
  rows <- as_rows(x)[x$state %in% states, ]
  weights <- vapply(split(rows$total, factor(rows$input, unique(rows$input))), function(x) max(0, x, na.rm = TRUE), 1)
  inputs <- names(weights)[rank(-weights, ties.method = "first") <= 8]
  draw <- if (length(unique(rows$time)) > 1) draw_index_lines else draw_index_bars
  with_panels(length(states), function(panel) {
    key <- draw(rows[rows$state == states[panel] & rows$input %in% inputs, ], inputs, ...)
    if (panel == 1) do.call(key_above, c(key, across = panels_across(length(states))))
  })
  invisible(x)
}

# These two draw a panel, and return the arguments of its key.
draw_index_lines <- function(rows, inputs, ...) {
  palette <- unname(grDevices::palette.colors(9, "Okabe-Ito"))[c(6, 7, 4, 8, 2, 3, 1, 9)]
  symbols <- c(16, 17, 15, 18, 1, 2, 0, 5)
  open_panel(rows$time, c(0, 1), "time", share_label(rows$state[1]), ...)
  rows <- rows[order(rows$time), ]
  times <- unique(rows$time)
  for (gap in stretches(times %in% rows$time[is.na(rows$total)])) {
    draw_no_index(range(times[gap]))
  }
  for (k in seq_along(inputs)) {
    own <- rows[rows$input == inputs[k], ]
    known <- stretches(!is.na(own$total))
    shade <- grDevices::adjustcolor(palette[k], 0.15)
    for (at in known) {
      graphics::polygon(own$time[c(at, rev(at))], c(own$first[at], rev(own$total[at])), col = shade, border = NA)
    }
    graphics::lines(own$time, own$total, col = palette[k], lwd = 2)
    graphics::lines(own$time, own$first, col = palette[k], lty = 2)
    # A line leaves out a value between two gaps.
    marked <- c(unlist(known)[spread_among(sum(lengths(known)), 7)], unlist(known[lengths(known) == 1]))
    graphics::points(own$time[marked], own$total[marked], col = palette[k], pch = symbols[k])
  }
  used <- seq_along(inputs)
  list(
    c(inputs, "total", "first-order"),
    col = c(palette[used], "black", "black"),
    pch = c(symbols[used], NA, NA),
    lty = c(used * 0, 1, 2),
    lwd = c(used * 0 + 1, 2, 1)
  )
}

draw_index_bars <- function(rows, inputs, ...) {
  at <- match(rows$input, inputs)
  label <- share_label(rows$state[1])
  open_panel(c(0.5, length(inputs) + 0.5), c(0, 1), "", label, ..., defaults = list(xaxt = "n"))
  # An axis drops the names that would touch, so long ones take two lines in turn.
  crowded <- is.null(list(...)[["las"]]) && max(graphics::strwidth(paste0(inputs, "m"))) > 1
  lowered <- crowded & seq_along(inputs) %% 2 == 0
  for (own in split(seq_along(inputs), lowered)) {
    draw_axis(1, own, inputs[own], ..., padj = if (lowered[own[1]]) 1.5 else NA)
  }
  if (all(is.na(rows$total))) {
    draw_no_index(graphics::par("usr")[1:2])
  }
  bars <- function(centre, index, se, colour) {
    graphics::rect(centre - 0.17, 0, centre + 0.17, index, col = colour, border = NA)
    graphics::segments(centre, index - 2 * se, centre, index + 2 * se)
  }
  bars(at - 0.18, rows$first, rows$first_se, colours[["band"]])
  bars(at + 0.18, rows$total, rows$total_se, colours[["mean"]])
  list(c("first-order", "total"), col = colours[c("band", "mean")], pch = 15, pt.cex = 1.6)
}

# The places of each unbroken stretch of TRUE.
stretches <- function(flags) {
  unname(split(which(flags), cumsum(!flags)[flags]))
}

# The reason is written across the grey, or else up it, if there is room.
draw_no_index <- function(ends) {
  graphics::rect(ends[1], 0, ends[2], 1, col = "grey92", border = NA)
  reason <- "varies less than the\nemulator's error"
  size <- c(graphics::strwidth(reason, "inches"), graphics::strheight(reason, "inches"))
  room <- 0.9 * c(diff(graphics::grconvertX(ends, "user", "inches")), graphics::par("pin")[2])
  cex <- pmin(0.85, c(min(room / size), min(rev(room) / size)))
  if (max(cex) > 0.5) {
    graphics::text(mean(ends), 0.5, reason, cex = max(cex), srt = 90 * (cex[2] > cex[1]), col = "grey35")
  }
}

# In a low panel, the long label would lose the state's name.
share_label <- function(state) {
  label <- paste("share of the variance of", state)
  if (graphics::strwidth(label, "inches") < graphics::par("pin")[2]) label else paste(state, "(share)")
}
