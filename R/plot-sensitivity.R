#' Plot Sobol indices
#'
#' Draws a panel for each state, with each input's indices over time: solid for the total index, and dashed for the
#' first-order one. The shade between them is what the input does only together with others. For summaries, or a single
#' time, it draws bars with two standard errors to each side. Of more than eight inputs, the eight that matter most are
#' shown.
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
    draw(rows[rows$state == states[panel] & rows$input %in% inputs, ], inputs, panel == 1, ...)
  })
  invisible(x)
}

choose_panels <- function(chosen, known, arg) {
  if (!length(known)) {
    fail("There is nothing to plot.")
  }
  if (is.null(chosen)) {
    return(utils::head(known, most_panels))
  }
  if (!is.character(chosen) || !length(chosen) || !all(chosen %in% known)) {
    fail_argument(arg, paste("some of", ticked(known)), chosen)
  }
  chosen
}

draw_index_lines <- function(rows, inputs, with_key, ...) {
  palette <- unname(grDevices::palette.colors(9, "Okabe-Ito"))[c(6, 7, 4, 8, 2, 3, 1, 9)]
  symbols <- c(16, 17, 15, 18, 1, 2, 0, 5)
  open_panel(rows$time, c(0, 1), "time", share_label(rows$state[1]), ...)
  for (k in seq_along(inputs)) {
    own <- rows[rows$input == inputs[k] & !is.na(rows$total), ]
    own <- own[order(own$time), ]
    shade <- grDevices::adjustcolor(palette[k], 0.15)
    graphics::polygon(c(own$time, rev(own$time)), c(own$first, rev(own$total)), col = shade, border = NA)
    graphics::lines(own$time, own$total, col = palette[k], lwd = 2)
    graphics::lines(own$time, own$first, col = palette[k], lty = 2)
    marked <- spread_among(nrow(own), 7)
    graphics::points(own$time[marked], own$total[marked], col = palette[k], pch = symbols[k])
  }
  if (with_key) {
    used <- seq_along(inputs)
    key_above(
      c(inputs, "total", "first-order"),
      col = c(palette[used], "black", "black"),
      pch = c(symbols[used], NA, NA),
      lty = c(used * 0, 1, 2),
      lwd = c(used * 0 + 1, 2, 1)
    )
  }
}

draw_index_bars <- function(rows, inputs, with_key, ...) {
  at <- match(rows$input, inputs)
  label <- share_label(rows$state[1])
  open_panel(c(0.5, length(inputs) + 0.5), c(0, 1), "", label, ..., defaults = list(xaxt = "n"))
  draw_axis(1, seq_along(inputs), inputs, ...)
  bars <- function(centre, index, se, colour) {
    graphics::rect(centre - 0.17, 0, centre + 0.17, index, col = colour, border = NA)
    graphics::segments(centre, index - 2 * se, centre, index + 2 * se)
  }
  bars(at - 0.18, rows$first, rows$first_se, colours[["band"]])
  bars(at + 0.18, rows$total, rows$total_se, colours[["mean"]])
  if (with_key) {
    key_above(c("first-order", "total"), col = colours[c("band", "mean")], pch = 15, pt.cex = 1.6)
  }
}

# In a low panel, the long label would lose the state's name.
share_label <- function(state) {
  label <- paste("share of the variance of", state)
  if (graphics::strwidth(label, "inches") < graphics::par("pin")[2]) label else paste(state, "(share)")
}

# Like `add_key()`, for styles that `key_styles` does not have.
key_above <- function(labels, ...) {
  style <- list(
    "bottomright",
    paste0(labels, "   "),
    inset = c(0, 1),
    horiz = TRUE,
    bty = "n",
    xpd = NA,
    text.width = NA,
    ...
  )
  draw <- function(cex, plot) do.call(graphics::legend, c(style, cex = cex, plot = plot))
  draw(0.85 * min(1, diff(graphics::par("usr")[1:2]) / draw(0.85, FALSE)$rect$w), TRUE)
}
