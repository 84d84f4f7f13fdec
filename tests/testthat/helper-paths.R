# Paths written down directly, so that their plots depend on no fit.

drawn_path <- function(times, mean, lower, upper, outputs = NULL, events = no_alerts, method = "path") {
  parts <- list(times = times, mean = mean, sd = (upper - lower) / 3.92, lower = lower, upper = upper)
  parts <- c(parts, list(method = method, level = 0.95, events = events, format_version = format_version))
  structure(c(parts, list(outputs = outputs)), class = "dynemu_path")
}

# A spiral whose band grows to `half_width`.
spiral_path <- function(half_width, times = seq(0, 10, 0.25), ...) {
  mean <- exp(-times / 8) * cbind(x = cos(times), v = -sin(times))
  drawn_path(times, mean, mean - half_width * times / 10, mean + half_width * times / 10, ...)
}

# An outbreak over five decades, whose band is `factor` each way at the end.
outbreak_path <- function(factor, times = seq(0, 100, 4)) {
  mean <- cbind(I = 1e5 / cosh((times - 50) / 8)^2, R = 1e6 * stats::plogis((times - 50) / 4))
  drawn_path(times, mean, mean / factor^(times / 100), mean * factor^(times / 100))
}

# Heat that spreads along a rod of `cells`, with its total as an output.
rod_path <- function(cells, times = c(0, 10^seq(-2, 1, 0.1)), ...) {
  place <- seq(0, 1, length.out = cells)
  mean <- outer(times, place, function(t, x) exp(-(x - 0.3)^2 / (0.01 + t / 20)) / sqrt(1 + 5 * t))
  colnames(mean) <- paste0("T", seq_len(cells))
  mean <- cbind(mean, total = 1e3 * rowMeans(mean))
  drawn_path(times, mean, mean * (1 - 1e-4 * times), mean * (1 + 2e-4 * times), "total", ...)
}
