#' Fit an emulator of a dynamic simulator
#'
#' Runs the simulator for one step from each point of a design, and fits a Gaussian process to each state's
#' change. [predict()][predict.dynemu_fit()] then follows whole paths without the simulator. To fit to
#' recorded series instead, see [dynemu.data.frame()].
#'
#' @section Inputs:
#' An input is a forcing or a parameter to vary. It is constant during a step. A deSolve-style model finds it
#' in `parms` under its name. A model whose derivative depends on `t` itself is refused: make that dependence
#' an input.
#'
#' @section Expensive simulators:
#' A [step_model()] is called exactly once for each run. Runs that fail, or return values that are not
#' finite, are left out with one warning and listed in `fit$failures`. After an error or an interrupt,
#' [recover_runs()] returns the finished ones. If you have set a `future::plan()`, the runs are shared among
#' its workers, with the same result.
#'
#' @param model What to emulate:
#'   * a function `(t, state, parms)` that returns a list whose first element is the derivatives, in the order
#'     of `states`, as for `deSolve::ode()`;
#'   * a [step_model()], for any other simulator that R can call;
#'   * [step_pairs()], for runs made elsewhere.
#' @param states A named list with `c(lower, upper)` for each state: the region that paths will stay in.
#' @param dt A positive number: the time step.
#' @param parms Anything: passed to the model. With `inputs`, it must be `NULL`, a named vector or a list.
#' @inheritParams design_points
#' @param design `NULL`, or a matrix or data frame with a row for each run and columns named after the states
#'   and inputs. It replaces the default of [design_points()].
#' @param kernel `"gaussian"`, for smooth simulators, or `"matern52"`, for those with kinks or thresholds.
#' @param control The result of [dynemu_control()].
#' @param ... Must be empty.
#' @return A `dynemu_fit`: a plain list, which `saveRDS()` can store and parallel workers can use. Among its
#'   fields are `states` and `inputs` (names), `dt`, `runs` (its [step_pairs()]), `failures` (a data frame of
#'   failed runs and their causes) and `format_version`. See [summary.dynemu_fit()] for its methods.
#' @references Heo, J. (2025). arXiv:2503.20250. \doi{10.48550/arXiv.2503.20250}
#' @examples
#' prey <- function(t, state, parms) {
#'   with(as.list(c(state, parms)), list(c(r * P * (1 - P / K) - r * P * C, r * P * C - m * C)))
#' }
#' set.seed(1)
#' fit <- dynemu(prey, list(P = c(0, 5), C = c(0, 5)), dt = 0.01, parms = c(r = 1.5, K = 10, m = 2))
#' fit
#' plot(predict(fit, start = c(P = 1, C = 2), times = seq(0, 30, 0.01)))
#' @export
dynemu <- function(model, ...) {
  if (missing(model)) {
    fail_absent("model", "a function, `step_model()`, `step_pairs()` or recorded series")
  }
  UseMethod("dynemu")
}

#' @export
dynemu.default <- function(model, ...) {
  fail_argument("model", "a deSolve-style function, `step_model()`, `step_pairs()`, a data frame or a `ts`", model)
}

#' @rdname dynemu
#' @export
dynemu.function <- function(
  model,
  states,
  dt,
  parms = NULL,
  inputs = NULL,
  n = NULL,
  design = NULL,
  kernel = "gaussian",
  control = dynemu_control(),
  ...,
  start,
  times,
  events = NULL,
  ode_args = NULL,
  outputs = NULL,
  scales = "auto",
  tolerance = 0.01,
  solves = NULL
) {
  check_no_dots(...)
  settings <- fit_settings(kernel, control)
  if (!missing(start) || !missing(times)) {
    check_no_box(c(states = !missing(states), dt = !missing(dt), design = !is.null(design)))
    study <- new_study(start, times, inputs, scales, tolerance, n, solves, settings)
    return(fit_ode_call(model, study, !is.null(names(start) %||% colnames(start)), parms, events, ode_args, outputs))
  }
  box <- check_box(states, inputs)
  design <- choose_design(box, n, design)
  simulator <- ode_simulator(model, box, names(states), check_positive(dt, "dt"), parms, control)
  check_dependencies(simulator, design)
  fit_simulator(simulator, design, box, settings)
}

#' @rdname dynemu
#' @export
dynemu.character <- function(model, ...) {
  if (length(model) != 1 || !"ode_args" %in% ...names()) {
    dynemu.default(model)
  }
  dynemu.function(model, ...)
}

#' @rdname dynemu
#' @export
dynemu.dynemu_step_model <- function(
  model,
  states,
  dt,
  inputs = NULL,
  n = NULL,
  design = NULL,
  kernel = "gaussian",
  control = dynemu_control(),
  ...,
  start,
  times,
  events = NULL,
  scales = "auto",
  tolerance = 0.01,
  solves = NULL
) {
  check_no_dots(...)
  settings <- fit_settings(kernel, control)
  if (!missing(start) || !missing(times)) {
    check_no_box(c(states = !missing(states), design = !is.null(design)))
    return(fit_step_call(model, new_study(start, times, inputs, scales, tolerance, n, solves, settings), dt, events))
  }
  box <- check_box(states, inputs)
  simulator <- list(kind = "step", fun = model$fun, states = names(states), dt = check_positive(dt, "dt"))
  fit_simulator(simulator, choose_design(box, n, design), box, settings)
}

#' @rdname dynemu
#' @export
dynemu.dynemu_step_pairs <- function(model, dt, kernel = "gaussian", control = dynemu_control(), ...) {
  check_no_dots(...)
  settings <- fit_settings(kernel, control)
  dt <- check_positive(dt, "dt")
  if (!nrow(model$failures)) {
    check_design(model$before, "before")
  }
  report_failures(model)
  fit_runs(model, dt, settings)
}
