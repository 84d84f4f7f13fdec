# The times of a prediction, as steps from the first.

# The number of steps from the first time to each.
whole_steps <- function(times, fit) {
  clock <- fit_clock(fit)
  if (!length(times)) {
    fail_argument("times", paste("a", clock$class, "vector"), times)
  }
  check_limit(length(times) - 1, "steps", "step")
  ticks <- clock_ticks(standard_times(times, clock), clock)
  if (!all(is.finite(ticks))) {
    bad <- which(!is.finite(ticks))[1]
    fail(c("`times` must be finite.", x = paste0("`times[", bad, "]` is ", ticks[bad], ".")))
  }
  last <- length(ticks)
  total <- abs(ticks[last] - ticks[1]) / clock$step
  check_limit(round(total), "steps", "step", "Fit with a longer step, or predict in stages.")
  check_limit(round(total) * ncol(fit$limits), "step_values", "value", "Predict in stages.")
  exact <- (ticks - ticks[1]) / clock$step
  steps <- floor(exact + 0.5)
  # A clock that starts far from zero carries rounding error in proportion.
  slack <- clock$tolerance + 1e-9 * total + 4 * .Machine$double.eps * abs(ticks[1]) / clock$step
  if (max(abs(exact - steps)) > slack || is.unsorted(steps, strictly = TRUE)) {
    fail_times(times, ticks, which(abs(exact - steps) > slack | c(FALSE, diff(steps) < 1))[1], clock)
  }
  steps
}

fail_times <- function(times, ticks, bad, clock = NULL) {
  gap <- ticks[bad] - ticks[bad - 1]
  bare <- is.numeric(times) && is.na(unit_of(times)) && is.null(clock$code)
  found <- if (bare) {
    paste0("`times[", bad, "] - times[", bad - 1, "]` is ", shown(gap), ".")
  } else {
    paste0("`times[", bad, "]` is ", shown(times[bad], 15), ", after ", shown(times[bad - 1], 15), ".")
  }
  if (plain_numbers(times[bad]) <= plain_numbers(times[bad - 1])) {
    fail(c("`times` must increase.", x = found))
  }
  fail(c(
    paste0("`times` must advance in whole steps of ", step_label(clock), ", the step this emulator was fitted for."),
    x = found,
    i = if (identical(clock$unit, "weekday")) "Leave out the days of the week that the record leaves out.",
    i = if (bare) {
      paste0(
        "Use `seq(",
        shown(times[1]),
        ", ",
        shown(max(times)),
        ", by = ",
        shown(clock$step, 15),
        ")`, or fit again with another step."
      )
    }
  ))
}

# Returns the times as bare doubles.
check_increasing <- function(times, least) {
  wanted <- paste("an increasing numeric vector of", least, "or more finite times")
  if (missing(times) || !is.numeric(times) || length(times) < least || !all(is.finite(plain_numbers(times)))) {
    fail_argument("times", wanted, times)
  }
  times <- in_unit(times, NULL, "`times`")
  if (is.unsorted(times, strictly = TRUE)) {
    fail_times(times, times, which(diff(times) <= 0)[1] + 1)
  }
  invisible(times)
}

fail_no_times <- function() {
  fail_absent("times", "the times at which to predict, starting with the time of the start")
}
