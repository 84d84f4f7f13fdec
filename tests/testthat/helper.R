source(system.file("examples", "systems.R", package = "dynemurs"), local = TRUE)

fit_system <- function(system, ..., seed = 1) {
  set.seed(seed)
  dynemu(system$model, system$states, system$dt, ...)
}

swing <- reference_systems$pendulum
swing_fit <- fit_system(swing)
short_times <- seq(0, 2, 0.01)

rmse <- function(path, truth) sqrt(mean((path$mean - truth)^2))

coverage <- function(path, truth) mean((truth >= path$lower & truth <= path$upper)[-1, ])

quietly <- function(code) suppressMessages(suppressWarnings(code, classes = "dynemu_warning"))

expect_refusal <- function(code, pattern, class = "dynemu_error") {
  testthat::expect_error(code, pattern, class = class)
}

# In every column, the middle of the `draws` is as wide as the path's band within a factor of 1.5, and lies where it
# does. Quantiles serve on a log scale too.
expect_draws_fill <- function(draws, path) {
  ends <- apply(draws, 1:2, stats::quantile, 0.5 + c(-1, 1) * path$level / 2)
  size <- function(x) sqrt(colMeans(matrix(x, nrow(path$mean))^2))
  width <- size(path$upper - path$lower)
  testthat::expect_lt(max(abs(log(size(ends[2, , ] - ends[1, , ]) / width))), log(1.5))
  testthat::expect_lt(max(size(colMeans(ends) - (path$upper + path$lower) / 2) / width), 0.25)
}

# The value of `code`, which must give exactly one warning; the warning is the attribute "warning".
with_one_warning <- function(code, class) {
  seen <- list()
  value <- withCallingHandlers(code, warning = function(condition) {
    seen[[length(seen) + 1]] <<- condition
    invokeRestart("muffleWarning")
  })
  testthat::expect_length(seen, 1)
  testthat::expect_s3_class(seen[[1]], class)
  structure(value, warning = conditionMessage(seen[[1]]))
}

# A step model that keeps the points at which it was called in `calls$points`.
counting_model <- function(fun, calls) {
  step_model(function(state, inputs) {
    calls$points <- rbind(calls$points, c(state, inputs))
    fun(state, inputs)
  })
}

euler_swing <- function(state, inputs) state + 0.05 * c(state[2], -sin(state[1]) - 0.2 * state[2])

square <- list(a = c(-2, 2), b = c(-2, 2))

# A noisy record of a second-order system that an input drives through a saturating term.
driven_record <- function(rows, seed = 1) {
  set.seed(seed)
  u <- 0.45 * as.numeric(stats::arima.sim(list(ar = 0.9), rows))
  clean <- stats::filter(0.2 * c(0, tanh(2 * u[-rows])), c(1.5, -0.7), "recursive")
  data.frame(t = 2 * seq_len(rows), u = u, y = as.numeric(clean) + stats::rnorm(rows, sd = 0.03))
}

# How often a plot calls each of the graphics engine's routines.
count_drawn <- function(code) {
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  grDevices::dev.control("enable")
  force(code)
  names <- vapply(
    grDevices::recordPlot()[[1]],
    function(entry) if (is.list(entry[[2]][[1]])) entry[[2]][[1]]$name else "",
    ""
  )
  table(names)
}
