#' Fit an emulator of a dynamic simulator
#'
#' Learns a simulator with Gaussian processes: its one-step map, and its whole series where those serve better (see
#' [strategies]). [predict()][predict.dynemu_fit()] then gives paths without the simulator. Give it a working
#' `deSolve::ode()` call, with `start` and `times`, and say what varies.
#' For a simulator's output files see [saved_runs()], and for measurements [dynemu.data.frame()].
#'
#' @section From `start` and `times`:
#' A dozen scenarios are solved whole. These pilots decide the steps, which states need a log scale, and which totals
#' are conserved. Single steps are then run near the paths, in rounds, until free runs are well within `tolerance`.
#' Points that the fit can do without are dropped, for speed. Last, eight solves that it has not seen give its
#' `validation`, and widen its band where that falls short. All those solves also give a direct emulator. If the steps
#' miss `tolerance`, more are added while it may yet win. A fit that misses `tolerance` warns, and so does each
#' prediction from it. [summary()][summary.dynemu_fit()] says after how many predictions the fit has paid for itself.
#'
#' * The model may depend on `t` in any way, within the fitted `times`. Give `hmax` in `ode_args` for short
#'   pulses, as you would for deSolve. A forcing whose timing is itself an input is much harder to learn.
#' * On a log scale, a path's `mean` is the median, and its band is not symmetric. A state that was never negative in
#'   the pilots never is in a prediction.
#' * Steps carry more than 12 states, up to 10,000, as at most 40 patterns. That suits diffusion, but not a
#'   travelling front. States whose names differ only in their numbers count as one field, in which a cell's error is
#'   measured by at least a tenth of the field's typical sd.
#' * Predictions are validated at the fitted `times`, and may be less accurate between them. Closer `times` can help
#'   a fit that misses its tolerance.
#' * An event's amount cannot have a range, but a prediction may have other events.
#' * Events at a root, and others that depend on the state or on an input, leave only the direct strategy. An event
#'   function is tried on the states that the solves have at its times, and around them.
#' * Delays are refused. Chaos, and very sharp spikes or jumps that move in time, miss the tolerance, and say so.
#'
#' @section From `states` and `dt`:
#' The simulator runs for one step from each point of a design that fills a box, and is never solved whole. That takes
#' the fewest runs, and suits smooth systems that stay well inside a known region. It does not suit a state that
#' grows from near zero or spans decades. A model whose derivative depends on `t` is refused here: make that
#' dependence an input. Repeated rows of `design` are all run for a [step_model()], and show its noise.
#'
#' @section Inputs:
#' An input is a parameter or a forcing to vary. It is constant during a step. A deSolve-style model finds it in
#' `parms` under its name. Those that `parms` lacks are added in the order of `inputs`, whether they vary or not.
#'
#' @section Expensive simulators:
#' Solves and runs that fail, or are not finite, are left out with one warning and listed in `fit$failures`. After
#' an error or an interrupt, [recover_runs()] returns the finished ones. If you have set a `future::plan()`, they
#' are shared among its workers, with the same result. Workers get the variables and packages that the model uses, and
#' the session's options, locale and environment variables; on other machines, only the variables that its code names.
#' They lack what a package or compiled code keeps for itself, and a fit to an `ode()` call warns if that shows.
#'
#' @param model What to emulate:
#'   * a function `(t, state, parms)` that returns a list whose first element is the derivatives, in the order
#'     of the states, as for `deSolve::ode()`; or, with `ode_args`, the name of a compiled one;
#'   * a [step_model()], for a simulator that can restart from any state, or a [run_model()], for any other;
#'   * [step_pairs()], for runs made elsewhere.
#' @param start A named numeric vector, or a named list with a value or `c(lower, upper)` for each state. If
#'   nothing at all varies, each start that is not zero varies by 10%.
#' @param times An increasing numeric vector, the first of which is the time of `start`. They may be uneven, and
#'   need not be a good step. For a [step_model()], they are whole multiples of `dt` apart.
#' @param states In place of `start`: a named list with `c(lower, upper)` for each state, the box that paths stay in.
#' @param dt A positive number: the time step of a box, or of a [step_model()].
#' @param parms Anything: passed to the model. With `inputs`, it must be `NULL`, a named vector or a list.
#' @param inputs `NULL`, or a named list with `c(lower, upper)` for each parameter or forcing to vary.
#' @param n `NULL` or a whole number. With `start`, the most single steps to run, 600 by default. With `states`,
#'   the number of runs, 10 for each state and input by default.
#' @param design `NULL`, or a matrix or data frame with a row for each run and columns named after the `states`
#'   and inputs. It replaces the default of [design_points()].
#' @param kernel `"gaussian"`, for smooth simulators, or `"matern52"`, for those with kinks or thresholds.
#' @param control The result of [dynemu_control()].
#' @param ... Must be empty.
#' @param events `NULL`, or as for deSolve: `list(data = )` with a data frame of `var`, `time`, `value` and
#'   `method`, or that data frame alone. Or `list(func = , time = )`, or `list(func = , root = TRUE)` with `rootfun`
#'   in `ode_args`. For a [step_model()], a function may only add, multiply or replace by fixed amounts.
#'   A path shows the states at an event's time before the event. As in deSolve, a table of three or more events has
#'   those of one state at one time averaged, with a message, unless the list has `ties = "ordered"`.
#' @param ode_args `NULL`, or a named list that is handed to `deSolve::ode()`: further arguments of the model
#'   and its event function, by any name but those of the solver's own; or `hmax`, `method` (a name, a function or an
#'   `rkMethod()`), `dllname`, `initfunc`, `nout`, `outnames` or `forcings`. With `nspec` or `dimens` it goes to
#'   `ode.1D()` or its kin. Tolerances are tightened as far as the solver allows. A function without an argument `rtol`
#'   is taken to have fixed steps.
#' @param outputs `NULL` or a character vector: the model's further results to emulate. With `start` the default is
#'   all of them, and with `states` none. They are further columns of a path, and never feed back. One
#'   without a name is called by its place among the columns.
#' @param scales `"auto"`, or a named character vector of `"linear"` and `"log"` for some states, inputs and outputs.
#'   In a box, `"auto"` means linear.
#' @param tolerance A positive number: the root mean squared error to reach, as a share of each column's sd.
#' @param solves `NULL` or a whole number: the most whole solves to spend. By default the steps may take 44. The direct
#'   strategy may go on to 30 for each start and input that varies, up to 300; but for a [step_model()], only if it is
#'   asked for. For an ODE, three more find its signals and steps and time it, and up to four more where a range is
#'   wide. Two more confirm that an input has no effect, and one each checks workers, and events among fixed steps.
#' @param strategy `"auto"`, `"stepwise"` or `"direct"`: see [strategies].
#' @return A `dynemu_fit`: a plain list, which `saveRDS()` can store and parallel workers can use. Among its
#'   fields are `states`, `inputs` and `outputs` (names), `dt` (if it has one step), `runs` (its single steps, as
#'   [step_pairs()]), `failures` (a data frame of failed runs and their causes) and `format_version`. See
#'   [summary.dynemu_fit()] for its methods.
#'
#'   A fit from `start` also has its `times`, its `strategy`, and `validation`: a data frame with a row for each
#'   `state` and output,
#'   the `error` as a share of the sd, and the `coverage` of the 95% band. For that figure, each solve's band is
#'   widened by the other solves alone.
#' @references Heo, J. (2025). arXiv:2503.20250. \doi{10.48550/arXiv.2503.20250}
#' @examples
#' prey <- function(t, state, parms) {
#'   with(as.list(c(state, parms)), list(c(r * P * (1 - P / K) - r * P * C, r * P * C - m * C)))
#' }
#' parms <- c(r = 1.5, K = 10, m = 2)
#' set.seed(1)
#' fit <- dynemu(prey, start = c(P = 1, C = 2), times = seq(0, 15, 0.2), parms = parms,
#'               inputs = list(m = c(1.5, 2.5)))
#' fit
#' plot(predict(fit, inputs = list(m = 1.7)))
#'
#' # From 20 single steps in a box.
#' fit <- dynemu(prey, states = list(P = c(0, 5), C = c(0, 5)), dt = 0.01, parms = parms)
#' plot(predict(fit, start = c(P = 1, C = 2), times = seq(0, 30, 0.01)))
#' @export
dynemu <- function(model, ...) {
  if (missing(model)) {
    fail_absent("model", "the `func` of an `ode()` call, a `step_model()`, `step_pairs()` or recorded series")
  }
  check_model_arguments(c(names(sys.call()), ...names()), list(model, ...))
  UseMethod("dynemu")
}

#' @export
dynemu.default <- function(model, ...) {
  wanted <- "a deSolve-style function, `run_model()`, `step_model()`, `step_pairs()`, a data frame or a time series"
  fail_argument("model", wanted, model)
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
  solves = NULL,
  strategy = c("auto", "stepwise", "direct")
) {
  check_no_dots(...)
  settings <- fit_settings(kernel, control)
  if (!missing(start) || !missing(times)) {
    check_no_box(c(states = !missing(states), dt = !missing(dt), design = !is.null(design)))
    study <- new_study(start, times, inputs, tolerance, n, solves, settings, strategy)
    named <- !is.null(names(start) %||% colnames(start))
    return(fit_ode_call(model, study, named, parms, events, ode_args, outputs, scales))
  }
  check_not_ode_order(states, dt)
  check_box_route(events, !missing(tolerance), solves, strategy)
  box <- check_box(states, inputs)
  dt <- check_positive(dt, "dt")
  simulator <- if (is.null(ode_args)) {
    ode_simulator(model, box, names(states), dt, parms, control)
  } else {
    box_desolve_simulator(model, box, names(states), dt, parms, control, ode_args)
  }
  simulator <- with_box_options(simulator, box, outputs, scales)
  design <- choose_design(box, n, design, simulator$logged)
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
  solves = NULL,
  strategy = c("auto", "stepwise", "direct")
) {
  check_no_dots(...)
  settings <- fit_settings(kernel, control)
  if (!missing(start) || !missing(times)) {
    check_no_box(c(states = !missing(states), design = !is.null(design)))
    study <- new_study(start, times, inputs, tolerance, n, solves, settings, strategy)
    return(fit_step_call(model, study, dt, events, scales))
  }
  check_box_route(events, !missing(tolerance), solves, strategy)
  box <- check_box(states, inputs)
  simulator <- list(kind = "step", fun = model$fun, states = names(states), dt = check_positive(dt, "dt"))
  simulator$checkpoint <- model$checkpoint
  stored <- with_step_store(with_box_options(simulator, box, NULL, scales), simulator$dt, names(inputs))
  resumed <- resume_design(stored$steps, choose_design(box, n, design, stored$simulator$logged), box, is.null(design))
  fit_simulator(stored$simulator, resumed$design, box, settings, resumed$earlier)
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
