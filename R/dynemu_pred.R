#' Predict a path or a step, as in CRAN's dynemu
#'
#' `dynemu_pred()` follows a path. `dynemu_exact()` and `dynemu_mc()` take one step from independent normal states.
#'
#' These variances are not error bars. The exact one leaves out the variance that the linear trend carries
#' forward, and both treat the emulator's error as new at each step. A 95% band made from them holds very little
#' of the true path, as `vignette("from-dynemu")` shows. For error bars, use [dynemu()] or [as_dynemu_fit()], and then
#' [predict()][predict.dynemu_fit()].
#'
#' @param dynGP A list of class `dynemu`, from [dynemu_GP()] here or in CRAN's package.
#' @param times An increasing numeric vector. Each time is one fitted step after the one before.
#' @param xnew,mean A numeric vector or a one-row matrix of the states, matched by name if it has names.
#' @param var Their variances, in the same form.
#' @param method `"Exact"` or `"MC"`.
#' @param mc.sample A whole number: the Monte Carlo samples a step. `NULL` means 1,000.
#' @param trace `TRUE` or `FALSE`: whether to report progress.
#' @return `dynemu_pred()` returns `list(times, mu, sig2)`, with a row for each time in the matrices of means
#'   and variances. The other two return `list(predy, predsig2)`, each a matrix of one row.
#' @family functions of CRAN's dynemu
#' @examples
#' duffing <- function(t, state, parms) list(c(state[2], -0.1 * state[2] - state[1] - state[1]^3))
#' times <- seq(0, 30, 0.01)
#' set.seed(1)
#' fit <- dynemu_GP(duffing, times, NULL, design_points(list(x = c(-1, 1), v = c(-1, 1))))
#' path <- dynemu_pred(fit, times, c(x = 1, v = 0))
#' plot(path$times, path$mu[, "x"], type = "l")
#' dynemu_exact(c(0.5, 0), c(0.01, 0.01), fit)
#' dynemu_mc(c(0.5, 0), c(0.01, 0.01), fit)
#' @export
dynemu_pred <- function(dynGP, times, xnew, method = "Exact", mc.sample = NULL, # nolint: object_name_linter.
                        trace = TRUE) {
  imported <- import_cran(dynGP, "dynGP")
  ticks <- check_increasing(times, least = 1)
  times <- if (is.object(times)) ticks else times
  check_flag(trace, "trace")
  sampled <- check_choice(method, c("Exact", "MC"), "method") == "MC"
  if (sampled && is.null(mc.sample)) {
    tell("`mc.sample` is not given, so 1000 samples are used.")
  }
  last <- length(times)
  check_limit(last - 1, "steps", "step")
  if (last > 1) {
    warn_of_steps(dynGP, times[-1] - times[-last])
  }
  start <- check_point(xnew, colnames(imported$design), "xnew")
  result <- follow_cran(imported, start, NULL, times, if (sampled) mc.sample %||% 1000, if (trace) "Predicting")
  if (trace) {
    tell(paste0("Predicted ", counted(last - 1, "step"), "."))
  }
  list(times = times, mu = result$mean, sig2 = result$sd^2)
}

#' @rdname dynemu_pred
#' @export
dynemu_exact <- function(mean, var, dynGP) { # nolint: object_name_linter.
  step_cran(mean, var, dynGP, NULL)
}

#' @rdname dynemu_pred
#' @export
dynemu_mc <- function(mean, var, dynGP, mc.sample = 1000) { # nolint: object_name_linter.
  step_cran(mean, var, dynGP, mc.sample %||% 1000)
}

warn_of_steps <- function(fit, steps) {
  ends <- c(min(steps), max(steps))
  if (is_step_of(fit, ends) && ends[2] - ends[1] < 1e-4 * steps[1]) {
    return(invisible())
  }
  fitted <- if (!is.null(attr(fit, "dt"))) paste(" of", shown(attr(fit, "dt")))
  caution(c(
    paste0("`times` does not advance by the fitted step", fitted, ", yet each row of the result is one such step."),
    x = paste0("It advances by ", shown_span(ends), ".")
  ))
}

step_cran <- function(mean, var, fit, samples) {
  imported <- import_cran(fit, "dynGP")
  states <- colnames(imported$design)
  covariance <- check_start_var(check_point(var, states, "var"), states, "var")
  result <- follow_cran(imported, check_point(mean, states, "mean"), covariance, 0:1, samples, NULL)
  list(predy = result$mean[2, , drop = FALSE], predsig2 = result$sd[2, , drop = FALSE]^2)
}

# The paper's recursion, or with `samples` its Monte Carlo comparator. Like CRAN's package, it does not
# mind where the path goes, unless it diverges.
follow_cran <- function(imported, start, covariance, times, samples, label) {
  states <- names(start)
  anywhere <- matrix(c(-1e300, 1e300), 2, length(states))
  request <- new_scenario(imported$emulator, anywhere, states, matrix(start, 1), times, seq_along(times) - 1, list())
  request[c("method", "covariance")] <- list("paper", covariance)
  if (!is.null(samples)) {
    request[c("method", "correlated", "draws", "seed")] <- list(
      "mc",
      FALSE,
      check_count(samples, "mc.sample", least = 2),
      draw_seed()
    )
  }
  result <- call_rust(rust_predict, request, label)
  diverged <- result$alerts[result$alerts[, 2] == match("diverged", alert_kinds), ]
  if (length(diverged)) {
    caution(
      alert_lines(list2DF(list(event = "diverged", time = times[diverged[3] + 1], state = states[diverged[4]]))),
      "dynemu_warning_diverged"
    )
  }
  result
}
