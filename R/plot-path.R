#' Plot a predicted path
#'
#' Draws a panel for each state, or a phase plane. A dotted line marks the time at which the path leaves the
#' runs' region, stops saying anything, or diverges. A good emulator's band is thinner than a line, so by
#' default such a band is drawn wider, and its panel says by how much.
#'
#' @param x,object A `dynemu_path`.
#' @param type `"series"` or `"phase"`.
#' @param states `NULL` or a character vector: the states to draw. A phase plane takes the first two.
#' @param truth `NULL`, or true values to compare with: a matrix, data frame or list with the states' columns
#'   and a row for each of the path's times, or with its own times, like a record or the result of `deSolve::ode()`.
#' @param magnify `"auto"`, or a positive number: the factor by which the band is widened. 1 draws it to scale.
#'   With `"auto"`, bands stay to scale if `truth` is given.
#' @param ... For `plot()`, graphical parameters; otherwise ignored.
#' @return `plot()` returns `x`, invisibly. `autoplot()`, which needs ggplot2, returns a ggplot of the series.
#' @examples
#' swing <- function(t, state, parms) list(c(state[2], -0.2 * state[2] - 9.81 * sin(state[1])))
#' start <- c(angle = 2.5, speed = 0)
#' times <- seq(0, 10, 0.01)
#' set.seed(1)
#' path <- predict(dynemu(swing, list(angle = c(-3, 3), speed = c(-6, 6)), dt = 0.01), start, times)
#' plot(path)
#' plot(path, type = "phase", truth = dyn_solve(swing, times, NULL, start))
#' if (requireNamespace("ggplot2", quietly = TRUE)) ggplot2::autoplot(path)
#' @export
plot.dynemu_path <- function(x, type = "series", states = NULL, truth = NULL, magnify = "auto", ...) {
  check_choice(type, c("series", "phase"), "type")
  view <- path_view(check_path(x, "x"), states, truth, magnify)
  if (type == "phase") {
    plot_phase(view, ...)
  } else {
    with_panels(length(view$states), function(j) plot_series(view, j, ...))
  }
  invisible(x)
}

# The path as it is drawn: the chosen states, their widened bands and the labels of those, and the truth.
path_view <- function(path, states, truth, magnify) {
  all_states <- colnames(path$mean)
  states <- states %||% all_states
  if (!is.character(states) || !length(states) || !all(states %in% all_states)) {
    fail_argument("states", paste("some of", ticked(all_states)), states)
  }
  if (!identical(magnify, "auto")) {
    check_positive(magnify, "magnify")
  } else if (!is.null(truth)) {
    magnify <- 1
  }
  path$notes <- character()
  for (state in states) {
    mean <- path$mean[, state]
    half_width <- path$upper[, state] - mean
    factor <- if (is.numeric(magnify)) magnify else visible_factor(mean, half_width)
    path$lower[, state] <- mean - factor * half_width
    path$upper[, state] <- mean + factor * half_width
    path$notes[state] <- if (factor == 1) {
      ""
    } else {
      paste0("band x", format(factor, big.mark = ",", scientific = factor > 1e6))
    }
  }
  path$states <- states
  path$truth <- if (!is.null(truth)) check_truth(truth, path, states)
  path
}

visible_factor <- function(mean, half_width) {
  share <- max(0, half_width, na.rm = TRUE) / diff(range(mean, na.rm = TRUE))
  if (!is.finite(share) || share == 0 || share > 0.02) {
    return(1)
  }
  round_factors <- c(1, 2, 5) * 10^floor(log10(0.08 / share))
  max(round_factors[round_factors <= 0.08 / share], round_factors[1])
}

check_truth <- function(truth, path, states) {
  if (is.numeric(truth)) {
    truth <- as_rows(truth, if (NCOL(truth) == ncol(path$mean)) colnames(path$mean), "time")
  }
  if (!is.list(truth)) {
    fail_argument("truth", "a matrix, a data frame or a list", truth)
  }
  check_columns(list2DF(as.list(truth)), states, "truth")
  values <- check_table(list2DF(as.list(truth)[states]), states, "truth", finite = FALSE)
  times <- truth[[path$time_column %||% "time"]] %||% truth[["time"]] %||% truth[["times"]]
  if (is.null(times) || any(c("time", "times") %in% states)) {
    times <- path$times
  }
  if (length(times) != nrow(values)) {
    fail(paste0("`truth` must have a row for each of the path's ", length(times), " times, or a column `time`."))
  }
  within <- times >= min(path$times) & times <= max(path$times)
  list(times = times[within], values = values[within, , drop = FALSE])
}

alert_labels <- c(region = "leaves the runs' region", uninformative = "says nothing", diverged = "diverges")

key_entries <- function(view) {
  entries <- c("mean", if (view$method != "mean") "band", if (!is.null(view$truth)) "truth")
  stats::setNames(entries, ifelse(entries == "band", paste(percent(view$level), "band"), entries))
}

plot_series <- function(view, j, ...) {
  state <- view$states[j]
  truth <- view$truth$values[, state]
  label <- if (nzchar(view$notes[state])) paste0(state, " (", view$notes[state], ")") else state
  open_panel(view$times, c(view$mean[, state], view$lower[, state], view$upper[, state], truth), "time", label, ...)
  draw_band(view$times, view$mean[, state], view$lower[, state], view$upper[, state])
  if (!is.null(truth)) {
    draw_truth(view$truth$times, truth)
  }
  graphics::abline(v = view$events$time, col = colours[["alert"]], lty = 3, lwd = 2)
  if (j == 1) add_key(c(key_entries(view), alert_entry(view)))
}

alert_entry <- function(view) {
  if (nrow(view$events)) stats::setNames("event", paste(alert_labels[view$events$event], collapse = ", then "))
}

plot_phase <- function(view, ...) {
  if (length(view$states) < 2) {
    fail("A phase plane needs two states.")
  }
  pair <- view$states[1:2]
  # The band is the union of the boxes that the two states' intervals make, for as long as they say anything.
  last <- findInterval(as.double(view$events$time[view$events$event == "uninformative"]), as.double(view$times))
  rows <- unique(round(seq(1, min(last, length(view$times)), length.out = 5000)))
  extent <- function(state) {
    c(view$mean[, state], view$lower[rows, state], view$upper[rows, state], view$truth$values[, state])
  }
  labels <- ifelse(nzchar(view$notes[pair]), paste0(pair, " (", view$notes[pair], ")"), pair)
  open_panel(extent(pair[1]), extent(pair[2]), labels[1], labels[2], ...)
  graphics::rect(
    view$lower[rows, pair[1]],
    view$lower[rows, pair[2]],
    view$upper[rows, pair[1]],
    view$upper[rows, pair[2]],
    col = colours[["band"]],
    border = NA
  )
  graphics::lines(view$mean[, pair, drop = FALSE], col = colours[["mean"]], lwd = 1.8)
  if (!is.null(view$truth)) {
    draw_truth(view$truth$values[, pair[1]], view$truth$values[, pair[2]])
  }
  graphics::points(view$mean[1, pair, drop = FALSE], pch = 16)
  marked <- findInterval(as.double(view$events$time), as.double(view$times))
  graphics::points(view$mean[marked, pair, drop = FALSE], pch = 17, col = colours[["alert"]])
  add_key(c(key_entries(view), start = "start", sub("event", "outside", alert_entry(view))))
}

#' @rdname plot.dynemu_path
#' @exportS3Method ggplot2::autoplot
autoplot.dynemu_path <- function(object, states = NULL, truth = NULL, # nolint: object_name_linter.
                                 magnify = "auto", ...) {
  view <- path_view(check_path(object, "object"), states, truth, magnify)
  labels <- ifelse(nzchar(view$notes), paste0(view$states, " (", view$notes, ")"), view$states)
  panel <- function(state) factor(state, view$states, labels)
  long <- as.data.frame(view)
  long <- long[long$state %in% view$states & !is.na(long$mean), ]
  long$panel <- panel(long$state)
  mapping <- function(...) do.call(ggplot2::aes, lapply(c(x = "time", ...), as.name))
  true_values <- if (!is.null(truth)) {
    data.frame(
      time = rep(view$truth$times, length(labels)),
      value = c(view$truth$values),
      panel = panel(rep(view$states, each = length(view$truth$times)))
    )
  }
  ggplot2::ggplot(long) +
    list(
      if (view$method != "mean") {
        ggplot2::geom_ribbon(mapping(ymin = "lower", ymax = "upper"), fill = colours[["band"]])
      },
      ggplot2::geom_line(mapping(y = "mean"), colour = colours[["mean"]]),
      if (!is.null(truth)) ggplot2::geom_line(mapping(y = "value"), true_values, linetype = 2, na.rm = TRUE),
      if (nrow(view$events)) {
        ggplot2::geom_vline(xintercept = view$events$time, colour = colours[["alert"]], linetype = 3)
      },
      ggplot2::facet_wrap("panel", ncol = ceiling(length(labels) / 4), scales = "free_y"),
      ggplot2::labs(
        x = "time",
        y = if (view$method == "mean") "mean" else paste("mean and", percent(view$level), "band")
      ),
      if (nrow(view$events)) ggplot2::labs(caption = paste(alert_lines(view$events), collapse = "\n"))
    )
}
