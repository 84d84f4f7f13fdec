# Many states, as images over time and state.

# The most pixels of an image. A device could show few more, and a ggplot of more is slow.
image_size <- c(times = 500, states = 300)

# The view's images: for each its `title`, its `palette`, and its `pixels`, with a row for each even share of
# the time axis between `ends`.
view_images <- function(view) {
  times <- to_axis(as.double(view$times), is_log(view$log, "x"))
  ends <- finite_range(times) + if (sum(!is.na(times)) == 1) c(-0.5, 0.5) else 0
  image <- function(title, palette, values, rows, pool) {
    pixels <- to_axis(as_pixels(values, times[rows], ends, pool), view$logged[1])
    list(title = title, palette = palette, pixels = pixels, ends = ends)
  }
  sizes <- grDevices::hcl.colors(256, "Oranges", rev = TRUE)
  images <- list(image("mean", grDevices::hcl.colors(256, "viridis"), view$mean, TRUE, pool_mean))
  if (!is.null(view$truth)) {
    rows <- shared_rows(view)
    error <- abs(view$mean[rows$path, , drop = FALSE] - view$truth$values[rows$truth, , drop = FALSE])
    images[[2]] <- image("size of the error", sizes, error, rows$path, pool_largest)
  } else if (view$method != "mean") {
    title <- paste("half-width of the", band_label(view))
    images[[2]] <- image(title, sizes, (view$upper - view$lower) / 2, TRUE, pool_largest)
  }
  images
}

# The rows of the path and of the truth that have the same time. Interpolating would hide the error in its own.
shared_rows <- function(view) {
  times <- as.double(view$times)
  true_times <- as.double(view$truth$times)
  nearest <- nearest_index(true_times, times)
  same <- which(abs(times[nearest] - true_times) <= 1e-6 * min(diff(times), 1))
  same <- same[order(nearest[same])]
  if (length(same) < min(2, length(times))) {
    fail("An image of the error needs `truth` at the path's own times.")
  }
  list(path = nearest[same], truth = same)
}

# Times and states that share a pixel are pooled, and a pixel with no time of its own shows the nearest.
as_pixels <- function(values, times, ends, pool) {
  values <- values[!is.na(times), , drop = FALSE]
  place <- (times[!is.na(times)] - ends[1]) / diff(ends) * image_size[["times"]]
  pixel <- pmin(floor(place), image_size[["times"]] - 1)
  pooled <- pool(values, match(pixel, unique(pixel)))
  if (ncol(values) > image_size[["states"]]) {
    pooled <- t(pool(t(pooled), ceiling(seq_len(ncol(values)) * image_size[["states"]] / ncol(values))))
  }
  shown_time <- match(seq_len(image_size[["times"]]) - 1, pixel)
  gaps <- which(is.na(shown_time))
  shown_time[gaps] <- nearest_index(gaps - 0.5, place)
  unname(pooled[match(pixel[shown_time], unique(pixel)), , drop = FALSE])
}

# These pool the rows of `values` by `group`, which counts up from 1.
pool_mean <- function(values, group) {
  rowsum(values, group) / tabulate(group)
}

pool_largest <- function(values, group) {
  pooled <- values[!duplicated(group), , drop = FALSE]
  for (rows in split(seq_along(group), sequence(tabulate(group)))[-1]) {
    pooled[group[rows], ] <- pmax(pooled[group[rows], ], values[rows, ], na.rm = TRUE)
  }
  pooled
}

# Times on the view's axis, back in the class of its own.
axis_times <- function(view, places) {
  times <- from_axis(places, is_log(view$log, "x"))
  mostattributes(times) <- attributes(unname(view$times[1]))
  times
}

state_ticks <- function(view) {
  ticks <- pretty(seq_along(view$states))
  unique(c(1, ticks[ticks >= 1 & ticks <= length(view$states) & ticks == round(ticks)]))
}

plot_images <- function(view, ...) {
  images <- view_images(view)
  with_panels(length(images), right_margin = 2.4, function(j) {
    plot_image(view, images[[j]], ...)
    if (j == 1 && nrow(view$events)) add_key(alert_entry(view))
  })
}

plot_image <- function(view, image, ...) {
  times <- axis_times(view, image$ends)
  rows <- c(0, length(view$states)) + 0.5
  defaults <- list(xaxs = "i", yaxs = "i", yaxt = "n")
  open_panel(times, rows, "time", "state", log = if (is_log(view$log, "x")) "x" else "", ..., defaults = defaults)
  draw_axis(2, state_ticks(view), view$states[state_ticks(view)], ...)
  limits <- finite_range(image$pixels)
  if (diff(limits) == 0) {
    limits[2] <- limits[2] + max(abs(limits[2]), 1)
  }
  shades <- image$palette[1 + round((image$pixels - limits[1]) / diff(limits) * (length(image$palette) - 1))]
  shades <- matrix(replace(shades, is.na(shades), "grey80"), ncol(image$pixels), byrow = TRUE)
  graphics::rasterImage(shades[rev(seq_len(nrow(shades))), ], times[1], rows[1], times[2], rows[2], interpolate = FALSE)
  draw_alerts(view)
  graphics::mtext(image$title, line = 0.3, adj = 0, cex = 0.85 * graphics::par("cex"))
  draw_colour_key(image$palette, limits, view$logged[1])
}

# The key fits R's default right margin, so that a single image can leave the layout alone.
draw_colour_key <- function(palette, limits, logged) {
  line <- graphics::par("cin")[2] * graphics::par("cex") / graphics::par("pin")[1]
  x <- graphics::grconvertX(1 + c(0.25, 0.85) * line, "npc")
  y <- function(values) graphics::grconvertY((values - limits[1]) / diff(limits), "npc")
  graphics::rasterImage(matrix(rev(palette)), x[1], y(limits[1]), x[2], y(limits[2]), xpd = NA)
  ticks <- grDevices::axisTicks(limits, logged, nint = 5)
  at <- y(to_axis(ticks, logged))
  graphics::axis(4, at, format(ticks), pos = x[2], mgp = c(0, 0, 0), tcl = -0.2, las = 0, cex.axis = 0.75, lwd = 0.5)
}
