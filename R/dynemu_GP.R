#' Fit one-step processes, as in CRAN's dynemu
#'
#' Keeps the statistical defaults of CRAN's `dynemu` 1.0.2, so that its scripts give its results. From the same
#' runs, [dynemu()] is more accurate, and its band carries the error along the path.
#'
#' @inheritParams dyn_solve
#' @param times An increasing numeric vector. Its first two values give the step.
#' @param X A matrix or data frame with a row for each run, and a named column for each state.
#' @param g A number, zero or more: the nugget.
#' @param p,min_cor,max_cor Numbers between 0 and 1. With `D` the squared distances between the runs in the
#'   unit cube, a squared length-scale lies between `-quantile(D, p) / log(min_cor)` and
#'   `-quantile(D, 1 - p) / log(max_cor)`, times its column's squared range.
#' @param ... Must be empty.
#' @return A list of class `dynemu`, with for each state `list(Ki, X, y, theta, beta, g, tau2hat, constant)`.
#' @family functions of CRAN's dynemu
#' @inherit dynemu_pred examples
#' @export
dynemu_GP <- function( # nolint: object_name_linter.
  odefun,
  times,
  param = NULL,
  X, # nolint: object_name_linter.
  ...,
  g = sqrt(.Machine$double.eps),
  p = 0.05,
  min_cor = 0.01,
  max_cor = 0.99
) {
  check_no_dots(...)
  ticks <- check_increasing(times, least = 2)
  times <- if (is.object(times)) ticks else times
  if (!is_number(g) || g < 0) {
    fail_argument("g", "a number, zero or more", g)
  }
  bounds <- list(
    p = check_share(p, "p"),
    min_cor = check_share(min_cor, "min_cor"),
    max_cor = check_share(max_cor, "max_cor")
  )
  if (p > 0.5 || min_cor > max_cor) {
    fail("The length-scales' bounds need `p <= 0.5` and `min_cor <= max_cor`.")
  }
  if (missing(X)) {
    fail_absent("X", "a matrix or a data frame of runs")
  }
  design <- check_design(check_table(X, colnames(X) %||% default_names(NCOL(X)), "X"), "X")
  dt <- as.double(times[2] - times[1])
  simulator <- ode_simulator(odefun, column_ranges(design), colnames(design), dt, param, dynemu_control(), "odefun")
  simulator$origin <- times[1]
  check_order_in(simulator, design, times[1])
  if (use_of_time(simulator, design, times[1]) %in% c("depends", "may depend")) {
    caution(c(
      "The derivative of `odefun` depends on `t`, but only the first step is learned, so later ones will be wrong.",
      i = "Use `dynemu(model, start = , times = )`, which follows that dependence."
    ))
  }
  runs <- run_simulator(simulator, design)
  report_failures(runs)
  request <- c(runs[c("before", "after")], g = as.double(g), bounds)
  fitted <- call_rust(rust_cran_fit, request, "Fitting", count_threads(NULL), invalid = fail_unfit)
  processes <- lapply(fitted, function(process) {
    names(process$beta) <- c("", colnames(design))
    process
  })
  structure(processes, class = "dynemu", dt = dt)
}
