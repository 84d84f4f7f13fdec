# A view is a path as it is drawn: the `type` of plot, the chosen `states` alone, the `truth`, which of the
# states are `logged`, and for each band the `factor` that widened it and whether it is too `thin` to see.

path_view <- function(path, states, truth, magnify, log = "", type = "series") {
  if (!identical(magnify, "auto")) {
    check_positive(magnify, "magnify")
  } else if (!is.null(truth)) {
    magnify <- 1
  }
  view <- c(path[c("method", "level", "events")], choose_states(path, states, type))
  view$log <- check_choice(log, c("", "x", "y", "xy", "yx"), "log")
  view$logged <- c(if (type == "phase") is_log(log, "x"), rep(is_log(log, "y"), length(view$states)))
  view$times <- tidy_times(path$times)
  for (part in c("mean", "lower", "upper")) {
    view[[part]] <- path[[part]][, view$states, drop = FALSE]
  }
  view$truth <- if (!is.null(truth)) read_truth(truth, path, view$states, view$type == "series")
  check_log_axes(view)
  if (view$type == "image") view else scale_bands(view, magnify)
}

choose_states <- function(path, states, type) {
  columns <- colnames(path$mean)
  chosen <- check_some_of(states %||% columns, columns, "states")
  if (type == "phase") {
    if (length(chosen) < 2) {
      fail("A phase plane needs two states.")
    }
    return(list(type = type, states = chosen[1:2]))
  }
  outputs <- intersect(states, path[["outputs"]])
  imaged <- setdiff(chosen, path[["outputs"]])
  if (length(imaged) <= most_panels) {
    return(list(type = type, states = unique(chosen)))
  }
  if (length(outputs)) {
    tell(paste0("An image shows only states. Plot ", ticked(outputs), " apart from them."))
  }
  list(type = "image", states = imaged)
}

check_log_axes <- function(view) {
  positive <- colSums(view$mean > 0, na.rm = TRUE) > 0
  if (view$type == "image") {
    positive[] <- any(positive)
  }
  empty <- view$states[view$logged[seq_along(positive)] & !positive]
  if (view$type != "phase" && is_log(view$log, "x") && !(is.numeric(view$times) && any(view$times > 0))) {
    empty <- "time"
  }
  if (length(empty)) {
    fail(c(paste0("A log scale needs positive numbers, and there are none in ", ticked(empty), "."), i = "Drop `log`."))
  }
}

# Each side of a band is widened by itself, in the axis's own coordinates, since it need not be symmetric.
scale_bands <- function(view, magnify) {
  for (j in seq_along(view$states)) {
    logged <- view$logged[j]
    drawn <- lapply(view[c("mean", "lower", "upper")], function(part) to_axis(part[, j], logged))
    reach <- c(drawn$upper - drawn$mean, drawn$mean - drawn$lower)
    share <- max(0, reach, na.rm = TRUE) / diff(finite_range(drawn$mean))
    thin <- isTRUE(share > 0 && share < 0.02)
    factor <- if (is.numeric(magnify)) magnify else if (thin) visible_factor(share) else 1
    for (side in if (factor != 1) c("lower", "upper")) {
      widened <- from_axis(drawn$mean + factor * (drawn[[side]] - drawn$mean), logged)
      view[[side]][, j] <- ifelse(is.na(widened), view[[side]][, j], widened)
    }
    view$factor[j] <- if (view$method == "mean") 1 else factor
    view$thin[j] <- thin && factor == 1
  }
  view
}

visible_factor <- function(share) {
  round_factors <- c(1, 2, 5) * 10^floor(log10(0.08 / share))
  max(round_factors[round_factors <= 0.08 / share], round_factors[1])
}

# The true values within the path's times. It may be `partial` for series, whose other columns are NA.
read_truth <- function(truth, path, states, partial) {
  if (is.numeric(truth)) {
    truth <- as_rows(truth, if (NCOL(truth) == ncol(path$mean)) colnames(path$mean), "time")
  }
  if (!is.list(truth)) {
    fail_argument("truth", "a matrix, a data frame or a list", truth)
  }
  given <- if (partial) intersect(states, names(truth)) else states
  check_columns(list2DF(as.list(truth)), if (length(given)) given else states, "truth")
  values <- check_table(list2DF(as.list(truth)[given]), given, "truth", finite = FALSE)
  times <- truth[[path$time_column %||% "time"]] %||% truth[["time"]] %||% truth[["times"]]
  if (is.null(times) || any(c("time", "times") %in% states)) {
    times <- path$times
  }
  if (length(times) != nrow(values)) {
    fail(paste0("`truth` must have a row for each of the path's ", length(times), " times, or a column `time`."))
  }
  within <- which(times >= min(path$times) & times <= max(path$times))
  list(times = times[within], values = values[within, match(states, given), drop = FALSE])
}

state_labels <- function(view) {
  factors <- vapply(view$factor, function(factor) format(factor, big.mark = ",", scientific = factor > 1e6), "")
  ifelse(view$factor == 1, view$states, paste0(view$states, " (band x", factors, ")"))
}

band_label <- function(view) {
  paste0(percent(view$level), " band", if (any(view$factor != 1)) ", not to scale")
}

# The entries of the key: see `add_key()`.
key_entries <- function(view, band = band_label(view)) {
  entries <- stats::setNames(c("mean", "band", "truth"), c("mean", band, "truth"))
  entries[c(TRUE, view$method != "mean", !is.null(view$truth))]
}

alert_labels <- c(region = "leaves the runs' region", uninformative = "says nothing", diverged = "diverges")

alert_entry <- function(view) {
  if (nrow(view$events)) stats::setNames("event", paste(alert_labels[view$events$event], collapse = ", then "))
}

draw_alerts <- function(view) {
  graphics::abline(v = view$events$time, col = colours[["alert"]], lty = 3, lwd = 2)
}
