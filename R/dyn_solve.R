#' Solve an ODE, as in CRAN's dynemu
#'
#' @param odefun A `function(t, state, parms)` that returns a list whose first element is the derivatives, as
#'   for `deSolve::ode()`. Further elements are dropped.
#' @param times An increasing numeric vector of at least two times.
#' @param param Anything: passed to `odefun` as `parms`.
#' @param init A named numeric vector, or a matrix or data frame of one row: the state at `times[1]`.
#' @param method `"auto"` for `deSolve::lsoda()` at a relative tolerance of 1e-13. A built-in solver takes over
#'   where that fails, as at a jump in the derivative or for a model that itself calls deSolve, and it settles for
#'   up to 1e-9 if the derivative has few digits. No pulse of forcing is missed that lasts for half of the gap
#'   between two `times`. Any other method is passed to `deSolve::ode()`.
#' @return A list of `times` and a numeric vector for each state.
#' @family functions of CRAN's dynemu
#' @examples
#' spring <- function(t, state, parms) list(c(state[2], -parms * state[1]))
#' solution <- dyn_solve(spring, seq(0, 10, 0.1), param = 2, init = c(x = 1, v = 0))
#' plot(solution$times, solution$x, type = "l")
#' @export
dyn_solve <- function(odefun, times, param = NULL, init, method = "auto") {
  check_ode_function(odefun, "odefun")
  ticks <- check_increasing(times, least = 2)
  times <- if (is.object(times)) ticks else own_copy(times)
  if (missing(init)) {
    fail_absent("init", "the state at `times[1]`")
  }
  if (!length(init)) {
    fail_argument("init", "a named numeric vector", init)
  }
  init <- check_point(init, colnames(init) %||% names(init) %||% default_names(length(init)), "init")
  if ("times" %in% check_names(names(init), "init")) {
    fail("A state cannot be called `times`, which names the result's times. Rename it.")
  }
  solution <- if (identical(method, "auto")) {
    solve_accurately(odefun, init, as.double(times), param)
  } else {
    solve_with_desolve(odefun, init, times, param, method)
  }
  c(list(times = times), stats::setNames(lapply(seq_along(init), function(j) unname(solution[, j])), names(init)))
}

solve_accurately <- function(odefun, init, times, param) {
  size <- if (any(init != 0)) max(abs(init)) else 1
  scale <- unname(ifelse(init == 0, size, abs(init)))
  solve <- function(start, times, longest_gap = Inf) {
    solve_ode(odefun, start, times, param, scale, 1e-13, 1e-14, longest_gap, lsoda_rtol = 1e-13)
  }
  if (!try_model(odefun, times[1], init, param)$read_time) {
    return(solve(init, times))
  }
  # A long step could pass over a short pulse of forcing, so the solver looks twice between two times, and 2,000
  # times in all.
  gaps <- diff(times)
  looks <- max(2, 2000 / length(gaps))
  solution <- repeated_row(init, length(times))
  for (stretch in split(seq_along(gaps), even_stretches(gaps))) {
    rows <- c(stretch[1], stretch + 1)
    solution[rows, ] <- solve(row_of(solution, rows[1]), times[rows], min(gaps[stretch]) / looks)
  }
  solution
}

# Numbers the stretches of `gaps` that stay within a factor of three.
even_stretches <- function(gaps) {
  begins <- logical(length(gaps))
  extremes <- gaps[1]
  for (i in seq_along(gaps)) {
    extremes <- range(extremes, gaps[i])
    if (extremes[2] > 3 * extremes[1]) {
      begins[i] <- TRUE
      extremes <- gaps[i]
    }
  }
  cumsum(begins)
}

solve_with_desolve <- function(odefun, init, times, param, method) {
  if (is.character(method)) {
    check_choice(method, c("auto", eval(formals(deSolve::ode)$method)), "method")
  }
  solution <- blaming_model(
    "deSolve could not solve the model.",
    deSolve::ode(init, times, odefun, param, method = method)
  )
  solution <- solution[, 1 + seq_along(init), drop = FALSE]
  if (nrow(solution) != length(times) || !all(is.finite(solution))) {
    fail_model("deSolve could not solve the model up to the last of `times`.")
  }
  solution
}
