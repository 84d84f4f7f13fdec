#' Settings that few fits need
#'
#' @param nugget `NULL` or a number, zero or more: the noise variance as a share of the process's variance.
#'   With `NULL` it is as small as rounding allows, unless the runs show noise, and then follows that noise.
#'   A given nugget is raised if the runs' correlation matrix cannot be factorised with it.
#' @param theta_bounds Two positive numbers: the bounds of the squared length-scales, with each state and
#'   input scaled to a range of 1.
#' @param rtol,atol Positive numbers: the ODE solver's relative tolerance, and its absolute tolerance as a
#'   share of each state's range. Stiff or long runs are solved to 1e-12 at best, and pilot solves to 1e-9.
#' @param threads `NULL` or a whole number: the threads for fitting, [predict_many()] and
#'   [simulate()][simulate.dynemu_fit()]. `NULL` means the option `dynemurs.threads`, or else the cores
#'   that the process may use (see [parallelly::availableCores()]), and one inside a parallel worker.
#'   Results do not depend on it.
#' @return A list of class `dynemu_control`, for the `control` argument of [dynemu()].
#' @examples
#' decay <- function(t, state, parms) list(-state^2)
#' dynemu(decay, list(x = c(0, 2)), dt = 0.1, control = dynemu_control(nugget = 1e-8, threads = 1))
#' @export
dynemu_control <- function(nugget = NULL, theta_bounds = c(1e-3, 1e8), rtol = 1e-13, atol = 1e-13, threads = NULL) {
  if (!is.null(nugget) && (!is_number(nugget) || nugget < 0)) {
    fail_argument("nugget", "NULL or a number, zero or more", nugget)
  }
  ordered <- is.numeric(theta_bounds) &&
    length(theta_bounds) == 2 &&
    isTRUE(all(diff(c(1e-12, theta_bounds, 1e12)) >= 0))
  if (!ordered) {
    fail_argument("theta_bounds", "a lower and an upper bound between 1e-12 and 1e12", theta_bounds)
  }
  structure(
    list(
      nugget = if (!is.null(nugget)) as.double(nugget),
      theta_bounds = as.double(theta_bounds),
      # Below this, rounding alone would exceed the tolerance.
      rtol = max(check_positive(rtol, "rtol"), 3e-15),
      atol = check_positive(atol, "atol"),
      threads = if (!is.null(threads)) check_count(threads, "threads")
    ),
    class = "dynemu_control"
  )
}

# What every kind of fit is told about its processes.
fit_settings <- function(kernel, control) {
  if (!inherits(control, "dynemu_control")) {
    fail_argument("control", "the result of `dynemu_control()`", control)
  }
  list(kernel = check_choice(kernel, c("gaussian", "matern52"), "kernel"), control = control)
}

call_fitting <- function(routine, request, settings) {
  control <- settings$control
  bounds <- list(lowest_theta = control$theta_bounds[1], highest_theta = control$theta_bounds[2])
  request <- c(request, list(kernel = settings$kernel, nugget = control$nugget), bounds)
  call_rust(routine, request, "Fitting", count_threads(control$threads), invalid = fail_unfit)
}

fail_unfit <- function(cause) {
  fail(c(
    paste0("These data cannot be fitted: ", cause, "."),
    i = if (grepl("large|finite|valid", cause)) {
      "Look for overflows and fill values, and mark them `NA`. Or use units in which the values are smaller."
    }
  ))
}
