# The layers that `autoplot()` makes of a view.

# ggplot2's aesthetics from the names of columns, with time across.
time_against <- function(...) {
  do.call(ggplot2::aes, lapply(c(x = "time", ...), as.name))
}

# If any band is too thin to see, each state has a facet below its own with the half-width.
series_layers <- function(view) {
  logged <- view$logged[1]
  labels <- state_labels(view)
  strips <- if (any(view$thin)) paste0(view$states, ": half-width", if (logged) " / mean")
  long <- function(times, panels, ...) {
    table <- data.frame(
      time = rep(unname(times), length(panels)),
      state = rep(view$states, each = length(times)),
      panel = factor(rep(panels, each = length(times)), rbind(labels, strips)),
      lapply(list(...), function(values) drawable(as.vector(values), logged))
    )
    table[!is.na(table[[4]]) & !is.na(drawable(table$time, is_log(view$log, "x"))), ]
  }
  path <- long(view$times, labels, mean = view$mean, lower = view$lower, upper = view$upper)
  if (logged) {
    # A band that reaches zero ends at the lowest value that its facet shows.
    foot <- stats::ave(pmin(path$mean, path$lower, na.rm = TRUE), path$state, FUN = min)
    path$lower <- ifelse(is.na(path$lower), foot, path$lower)
  }
  list(
    if (view$method != "mean") {
      ggplot2::geom_ribbon(time_against(ymin = "lower", ymax = "upper"), path, fill = colours[["band"]])
    },
    ggplot2::geom_line(time_against(y = "mean"), path, colour = colours[["mean"]]),
    if (!is.null(view$truth)) {
      truth <- long(view$truth$times, labels, value = view$truth$values)
      ggplot2::geom_line(time_against(y = "value"), truth, linetype = 2)
    },
    if (length(strips)) {
      half_widths <- vapply(seq_along(strips), strip_values, numeric(length(view$times)), view = view)
      ggplot2::geom_line(time_against(y = "value"), long(view$times, strips, value = half_widths), colour = "grey35")
    },
    if (length(strips)) {
      ggplot2::facet_wrap("panel", nrow = 2 * ceiling(sqrt(length(labels) / 2)), scales = "free_y", dir = "v")
    } else {
      ggplot2::facet_wrap("panel", ncol = ceiling(length(labels) / 4), scales = "free_y")
    },
    if (logged) ggplot2::scale_y_log10(),
    ggplot2::labs(x = "time", y = if (view$method == "mean") "mean" else paste("mean and", band_label(view)))
  )
}

# A ggplot has one scale of fill, so the second image varies its opacity instead.
image_layers <- function(view) {
  images <- view_images(view)
  titles <- vapply(images, `[[`, "", "title")
  centres <- function(count, ends) ends[1] + (seq_len(count) - 0.5) / count * diff(ends)
  long <- function(image) {
    data.frame(
      time = axis_times(view, rep(centres(nrow(image$pixels), image$ends), ncol(image$pixels))),
      state = rep(centres(ncol(image$pixels), c(0, length(view$states)) + 0.5), each = nrow(image$pixels)),
      value = from_axis(c(image$pixels), view$logged[1]),
      panel = factor(image$title, titles)
    )
  }
  scale <- function(make, ...) make(..., trans = if (view$logged[1]) "log10" else "identity")
  list(
    ggplot2::geom_raster(time_against(y = "state", fill = "value"), long(images[[1]])),
    scale(ggplot2::scale_fill_gradientn, name = "mean", colours = images[[1]]$palette, na.value = "grey80"),
    if (length(images) > 1) {
      list(
        ggplot2::geom_raster(time_against(y = "state", alpha = "value"), long(images[[2]]), fill = colours[["alert"]]),
        scale(
          ggplot2::scale_alpha_continuous,
          name = if (is.null(view$truth)) "half-width" else "error",
          range = 0:1,
          na.value = 0
        )
      )
    },
    ggplot2::scale_y_continuous(breaks = state_ticks(view), labels = view$states[state_ticks(view)]),
    ggplot2::facet_wrap("panel", ncol = 1),
    ggplot2::guides(fill = ggplot2::guide_colourbar(order = 1)),
    ggplot2::coord_cartesian(expand = FALSE),
    ggplot2::theme(panel.background = ggplot2::element_blank(), panel.grid = ggplot2::element_blank()),
    ggplot2::labs(x = "time", y = "state")
  )
}

alert_layers <- function(view) {
  if (nrow(view$events)) {
    list(
      ggplot2::geom_vline(xintercept = view$events$time, colour = colours[["alert"]], linetype = 3),
      ggplot2::labs(caption = paste(alert_lines(view$events), collapse = "\n"))
    )
  }
}
