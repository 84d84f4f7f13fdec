#' Solve an ODE, as in CRAN's dynemu
#'
#' @param odefun A `function(t, state, parms)` that returns a list whose first element is the derivatives, as
#'   for `deSolve::ode()`. Further elements are dropped.
#' @param times An increasing numeric vector of at least two times.
#' @param param Anything: passed to `odefun` as `parms`.
#' @param init A named numeric vector, or a matrix or data frame of one row: the state at `times[1]`.
#' @param method `"auto"` for the built-in solver, which uses DOP853 and changes to Radau when the problem is
#'   stiff, at a relative tolerance of 1e-11. Any other method is passed to `deSolve::ode()`.
#' @return A list of `times` and a numeric vector for each state.
#' @family functions of CRAN's dynemu
#' @examples
#' spring <- function(t, state, parms) list(c(state[2], -parms * state[1]))
#' solution <- dyn_solve(spring, seq(0, 10, 0.1), param = 2, init = c(x = 1, v = 0))
#' plot(solution$times, solution$x, type = "l")
#' @export
dyn_solve <- function(odefun, times, param = NULL, init, method = "auto") {
  check_ode_function(odefun, "odefun")
  check_increasing(times, least = 2)
  if (missing(init)) {
    fail_absent("init", "the state at `times[1]`")
  }
  if (!length(init)) {
    fail_argument("init", "a named numeric vector", init)
  }
  init <- check_point(init, colnames(init) %||% names(init) %||% default_names(length(init)), "init")
  check_names(names(init), "init")
  solution <- if (identical(method, "auto")) {
    solve_with_rust(odefun, init, as.double(times), param)
  } else {
    solve_with_desolve(odefun, init, times, param, method)
  }
  c(list(times = times), stats::setNames(lapply(seq_along(init), function(j) unname(solution[, j])), names(init)))
}

solve_with_rust <- function(odefun, init, times, param) {
  size <- if (any(init != 0)) max(abs(init)) else 1
  solve <- function(start, times) {
    solve_ode(odefun, start, times, param, unname(ifelse(init == 0, size, abs(init))), 1e-11, 1e-14)
  }
  if (!try_model(odefun, times[1], init, param)$read_time) {
    return(solve(init, times))
  }
  # A long step could pass over a short pulse of forcing, so the solver stops at every time.
  solution <- matrix(init, length(times), length(init), byrow = TRUE, dimnames = list(NULL, names(init)))
  for (row in seq_along(times)[-1]) {
    solution[row, ] <- solve(row_of(solution, row - 1), times[row - 1:0])[2, ]
  }
  solution
}

solve_with_desolve <- function(odefun, init, times, param, method) {
  if (!requireNamespace("deSolve", quietly = TRUE)) {
    fail("A `method` other than \"auto\" needs the package deSolve.")
  }
  if (is.character(method)) {
    check_choice(method, c("auto", eval(formals(deSolve::ode)$method)), "method")
  }
  solution <- tryCatch(
    deSolve::ode(init, times, odefun, param, method = method),
    error = function(condition) {
      fail(c("deSolve could not solve the model.", x = conditionMessage(condition)), "dynemu_error_model")
    }
  )
  solution <- solution[, 1 + seq_along(init), drop = FALSE]
  if (nrow(solution) != length(times) || !all(is.finite(solution))) {
    fail("deSolve could not solve the model up to the last of `times`.", "dynemu_error_model")
  }
  solution
}

default_names <- function(count) {
  paste0("x", seq_len(count))
}

check_increasing <- function(times, least) {
  wanted <- paste("an increasing numeric vector of", least, "or more finite times")
  if (missing(times)) {
    fail_absent("times", wanted)
  }
  if (!is.numeric(times) || length(times) < least || !all(is.finite(times))) {
    fail_argument("times", wanted, times)
  }
  if (is.unsorted(times, strictly = TRUE)) fail_times(times, times, which(diff(times) <= 0)[1] + 1)
}

#' Fit one-step processes, as in CRAN's dynemu
#'
#' Keeps the statistical defaults of CRAN's `dynemu` 1.0.2, so that its scripts give its results. From the same
#' runs, [dynemu()] is far more accurate, and its bands hold.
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
  check_increasing(times, least = 2)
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
  if (use_of_time(simulator, design, times[1]) == "depends") {
    caution(c(
      "The derivative of `odefun` depends on `t`, but only the first step is learned, so later ones will be wrong.",
      i = "Use `dynemu()`, and make that dependence an input."
    ))
  }
  runs <- run_simulator(simulator, design)
  report_failures(runs)
  request <- c(runs[c("before", "after")], g = as.double(g), bounds)
  processes <- lapply(call_rust(rust_cran_fit, request, "Fitting", count_threads(NULL)), function(process) {
    names(process$beta) <- c("", colnames(design))
    process
  })
  structure(processes, class = "dynemu", dt = dt)
}

#' Use a fit from CRAN's dynemu
#'
#' Gives the same processes all the methods of a [dynemu()] fit, including bands that carry the error along
#' the path.
#'
#' @param x A list of class `dynemu`, from [dynemu_GP()] here or in CRAN's package.
#' @param dt A positive number: the step that `x` was fitted for. CRAN's package does not record it.
#' @return A `dynemu_fit`.
#' @family functions of CRAN's dynemu
#' @examples
#' spring <- function(t, state, parms) list(c(state[2], -state[1] - state[1]^3))
#' set.seed(1)
#' old <- dynemu_GP(spring, c(0, 0.01), NULL, design_points(list(x = c(-1, 1), v = c(-1, 1))))
#' predict(as_dynemu_fit(old, dt = 0.01), c(x = 0.5, v = 0), times = 0:10)
#' @export
as_dynemu_fit <- function(x, dt = attr(x, "dt")) {
  if (!missing(x) && inherits(x, "dynemu_fit")) {
    return(x)
  }
  imported <- import_cran(x, "x", complete = TRUE)
  if (is.null(dt)) {
    fail_absent("dt", "the step that `x` was fitted for")
  }
  dt <- check_positive(dt, "dt")
  if (!is_step_of(x, dt)) {
    fail(paste0("`dt` is ", shown(dt), ", but `x` was fitted for a step of ", shown(attr(x, "dt")), "."))
  }
  after <- vapply(x, function(process) as.double(process$y), imported$design[, 1])
  runs <- new_pairs(imported$design, `dimnames<-`(after, dimnames(imported$design)))
  new_fit_of_runs("cran", imported$emulator, runs, dt, check_settings("gaussian", dynemu_control()))
}

is_step_of <- function(x, steps) {
  is.null(attr(x, "dt")) || all(abs(range(steps) / attr(x, "dt") - 1) < 1e-6)
}

# Unless it is `complete`, the emulator lacks the band and the likelihood, which CRAN's functions do not use.
import_cran <- function(x, arg, complete = FALSE) {
  wanted <- "the result of `dynemu_GP()`"
  if (missing(x)) {
    fail_absent(arg, wanted)
  }
  if (!inherits(x, "dynemu") || !is.list(x) || !length(x)) {
    fail_argument(arg, wanted, x, if (inherits(x, "dynemu_fit")) "For a fit from `dynemu()`, use `predict()`.")
  }
  design <- if (is.list(x[[1]])) x[[1]]$X
  shares_design <- function(process) is.list(process) && identical(process$X, design)
  if (!is.matrix(design) || !is.numeric(design) || !all(vapply(x, shares_design, TRUE))) {
    fail_damaged("its processes do not share one design `X`")
  }
  storage.mode(design) <- "double"
  dimnames(design) <- list(NULL, colnames(design) %||% default_names(ncol(design)))
  list(
    design = design,
    emulator = call_rust(rust_cran_import, list(design = design, processes = unclass(x), complete = complete))
  )
}
