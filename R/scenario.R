# What `predict()`, `simulate()`, `predict_many()` and `refine()` share: a start, times and inputs, checked
# and put in the form that Rust reads.

# `history` has the starts' rows one start after another, with a column for each state and input.
# `own_inputs` are taken from there instead of from `inputs`.
new_scenario <- function(fit, history, times, inputs, own_inputs = NULL, runs = 1) {
  steps <- check_times(times, fit)
  check_limit(
    length(steps) * length(fit$states) * runs,
    "result",
    "number",
    "Ask for fewer times, or fewer runs at once."
  )
  list(
    emulator = fit$emulator,
    limits = fit$limits,
    history = history,
    steps = steps,
    first_run = 0,
    inputs = check_inputs(inputs, fit, times, steps, history, own_inputs),
    shape = list(dim = c(length(steps), length(fit$states)), dimnames = list(NULL, fit$states))
  )
}

single_scenario <- function(fit, start, times, inputs, runs = 1) {
  if (missing(times)) {
    fail_absent("times", "the times at which to predict, starting with the time of `start`")
  }
  history <- if (is_recorded(fit)) {
    recorded_history(start, fit, times, "start")
  } else {
    matrix(c(check_point(start, fit$states, "start"), numeric(length(fit$inputs))), 1)
  }
  new_scenario(fit, history, times, inputs, runs = runs)
}

with_runs <- function(scenario, runs) {
  scenario$shape <- list(
    dim = c(scenario$shape$dim[1:2], as.integer(runs)),
    dimnames = c(scenario$shape$dimnames[1:2], list(NULL))
  )
  scenario
}

fit_clock <- function(fit) {
  fit$record$clock %||% plain_clock(fit$dt)
}

# The number of steps from the first time to each.
check_times <- function(times, fit) {
  clock <- fit_clock(fit)
  if (!identical(time_class(times), clock$class) || !length(times)) {
    fail_argument(
      "times",
      paste(if (clock$class == "numeric") "a numeric" else paste("a", clock$class), "vector"),
      times
    )
  }
  check_limit(length(times) - 1, "steps", "step")
  ticks <- clock_ticks(times, clock)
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

fail_times <- function(times, ticks, bad, clock) {
  gap <- ticks[bad] - ticks[bad - 1]
  found <- if (is.numeric(times)) {
    paste0("`times[", bad, "] - times[", bad - 1, "]` is ", shown(gap), ".")
  } else {
    paste0("`times[", bad, "]` is ", shown(times[bad]), ", after ", shown(times[bad - 1]), ".")
  }
  if (gap <= 0) {
    fail(c("`times` must increase.", x = found))
  }
  fail(c(
    paste0("`times` must advance in whole steps of ", step_label(clock), ", the step this emulator was fitted for."),
    x = found,
    i = if (is.numeric(times)) {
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

check_start_var <- function(start_var, states, arg = "start_var") {
  if (is.null(start_var)) {
    return(NULL)
  }
  size <- length(states)
  if (is.matrix(start_var) && nrow(start_var) > 1) {
    return(check_covariance(start_var, states, arg))
  }
  if (is_number(start_var) && is.null(names(start_var)) && !is.matrix(start_var)) {
    start_var <- rep(start_var, size)
  }
  variances <- check_point(start_var, states, arg)
  if (any(variances < 0)) {
    fail(c(paste0("`", arg, "` cannot be negative."), x = paste0("It is ", shown_point(variances[variances < 0]), ".")))
  }
  diag(variances, size)
}

check_covariance <- function(covariance, states, arg) {
  if (!identical(dim(covariance), rep(length(states), 2))) {
    fail(paste0(
      "`",
      arg,
      "` must be a vector of variances, or a ",
      length(states),
      " by ",
      length(states),
      " covariance matrix."
    ))
  }
  labels <- list(rownames(covariance) %||% colnames(covariance), colnames(covariance) %||% rownames(covariance))
  dimnames(covariance) <- labels
  covariance <- t(check_table(t(check_table(covariance, states, arg)), states, arg))
  # Correlations are judged, so that states in very different units count alike.
  sd <- sqrt(pmax(diag(covariance), .Machine$double.xmin))
  correlation <- covariance / sd / rep(sd, each = length(sd))
  valid <- all(is.finite(correlation)) &&
    max(abs(correlation - t(correlation))) < 1e-8 &&
    min(eigen(correlation, symmetric = TRUE, only.values = TRUE)$values) > -1e-8
  if (!valid) {
    fail(paste0("`", arg, "` must be a covariance matrix: symmetric and positive semi-definite."))
  }
  covariance
}
