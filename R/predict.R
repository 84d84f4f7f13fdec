#' Predict a path
#'
#' Gives the emulator's path from a start, with a band for its error. Of the fit's [strategies], the best answers that
#' can.
#'
#' @section Methods:
#' | `method` | what it computes |
#' |---|---|
#' | `"path"` | The emulator's error, carried along the whole path. Use this one. |
#' | `"mean"` | The mean alone, for optimisation loops. `sd`, `lower` and `upper` are `NA`. |
#' | `"moments"` | Moment matching in closed form, with every term. |
#' | `"mc"` | The same from `draws` samples a step. |
#' | `"paper"` | The recursion of Heo (2025), which leaves out the variance that the trend carries. |
#'
#' The last three treat the emulator's error as new at each step, although it is the same function throughout, so
#' their bands are too narrow. `"moments"` and `"mc"` suit a wide `start_var`, which `"path"` follows only to first
#' order. The variance of `"paper"` can also blow up on a very smooth fit, whose trend and kernel part nearly cancel.
#' With the Matern kernel, `"moments"` is in closed form for `correlated = FALSE`, and otherwise uses Gaussian
#' cubature. Fits to a box take all five methods. Most others take only the first two, and say so.
#'
#' @section Inputs:
#' | an element of `inputs` that is | means |
#' |---|---|
#' | a number | a constant |
#' | a vector, with a value for each time | each value holds until the next |
#' | a two-column matrix of times and values | linear interpolation, as in deSolve |
#' | a function of time | see below |
#' | left out | its value in `parms`, for a fit from `start` and `times` |
#'
#' A data frame, matrix, `ts`, zoo or xts series will do in place of the list. If it has the time column (`time` for a
#' simulator), all its rows are read by their times, each holding until the next. A record needs a row at each of
#' `times`.
#'
#' A fit from `start` and `times` shortens its steps to follow a function. Other fits read it at each step's midpoint
#' (its start, for a record), and warn if it changes much within a step.
#'
#' @section Speed:
#' The first band from a fit factorises its covariance, and later ones reuse that. Up to 256 MB are kept for this in
#' the R session, and none in the fit. [predict_many()] takes less time for each path than a loop does.
#'
#' @section What the band covers:
#' For a simulator, the band covers the emulator's error. It does not cover the error of holding an input
#' constant over a step, nor any way in which the simulator differs from nature. For recorded series it is a
#' band for a future observation. On a log scale it is not symmetric, but once its upper end is twice as far out as
#' any fitted value, that end grows only in line with `sd`.
#'
#' One warning says if the path leaves the region that the runs cover by more than a tenth of its width, if
#' the band grows to span a state's whole range (as it must in a chaotic system), or if the path diverges.
#' The sd of `"path"` stops growing at about half of that range.
#'
#' A warning also says if the fit missed its tolerance, or if a fit to a box is known to be poor where the path goes.
#' Other events, inputs that change over time and starts at other times were not part of a fit's validation. Their
#' band is computed even for `"mean"`, and a warning says if it is too wide for the tolerance.
#'
#' @param object A `dynemu_fit`.
#' @param start A numeric vector of the states, matched by name, or by position if it has no names. For a
#'   fit to recorded series, a data frame of the latest rows. A fit from `start` and `times` takes the middle of its
#'   range for any state that is left out, and then starts at its own first time.
#' @param times An increasing vector. `times[1]` is the time of `start` (or of its last row). A fit from `start` and
#'   `times` defaults to its own, and takes any others within them. For other fits they are whole multiples of the
#'   step apart, and numeric or of the class of a record's times.
#' @param inputs `NULL`, a named list with each of the fit's inputs, or a table of them: see Inputs under
#'   [predict()][predict.dynemu_fit()].
#' @param method A string: see Methods.
#' @param start_var `NULL`, a numeric vector of the start's variances, or its covariance matrix.
#' @param level A number between 0 and 1: the probability that the band should hold.
#' @param correlated `TRUE` or `FALSE`: whether `"moments"` and `"mc"` keep the covariance between states.
#' @param draws A whole number: the samples a step for `"mc"`.
#' @param ... Must be empty.
#' @param events For a fit from `start` and `times`: `NULL` for the fit's own events, or others in the form that
#'   [dynemu()] takes. `list()` means none.
#' @param noise `TRUE` or `FALSE`: whether a random simulator's band is for a new run, or for the mean of its runs.
#' @return A `dynemu_path`: a list of `times`, the matrices `mean`, `sd`, `lower` and `upper` with a row for
#'   each time and a column for each state and output, `events`, a data frame of what the warning reported, and
#'   the `strategy` that answered. See
#'   [plot.dynemu_path()] and [summary.dynemu_path()].
#' @examples
#' forced <- function(t, x, parms) list(c(x[2], parms[["force"]] - 0.3 * x[2] - x[1] - x[1]^3))
#' states <- list(x = c(-1.5, 1.5), v = c(-1.5, 1.5))
#' set.seed(1)
#' fit <- dynemu(forced, states, dt = 0.01, inputs = list(force = c(-0.5, 0.5)))
#' force <- function(t) 0.5 * cos(1.2 * t)
#' path <- predict(fit, c(x = 1, v = 0), seq(0, 30, 0.1), inputs = list(force = force))
#' path
#' plot(path)
#' @export
predict.dynemu_fit <- function(
  object,
  start,
  times,
  inputs = NULL,
  method = "path",
  start_var = NULL,
  level = 0.95,
  correlated = TRUE,
  draws = 1000,
  ...,
  events = NULL,
  noise = TRUE
) {
  check_no_dots(...)
  handle <- prepare_fit(object, "object")
  options <- list(
    method = method,
    start_var = start_var,
    level = level,
    correlated = correlated,
    draws = draws,
    noise = noise
  )
  request <- if (is.null(events)) quick_request(handle, object, start, times, inputs, options)
  if (is.null(request)) {
    # The handle's own emulator is recognised without comparing all its numbers again.
    object <- in_current_format(replace(object, "emulator", list(handle$emulator)), handle)
    request <- path_request(object, start, times, inputs, events, options)
  }
  scenario <- request$scenario
  result <- call_rust(rust_predict, c(scenario, request$how), "Predicting")
  alerts <- report_alerts(object, scenario, result)
  new_path(object, scenario$times, without_lead_in(result[1:4], scenario), method, level, alerts, scenario$strategy)
}

# The `scenario` of one path, and `how` it is to be followed. `options` has the other arguments of `predict()`.
path_request <- function(fit, start, times, inputs, events, options) {
  level <- check_share(options$level, "level")
  how <- method_request(fit, options$method, options$start_var, options$correlated, options$draws)
  scenario <- for_method(fit, within_memory(one_scenario(fit, start, times, inputs, events)), how)
  how$sd_shares <- if (!check_flag(options$noise, "noise")) mean_shares(fit, scenario$strategy)
  list(scenario = scenario, how = c(how, quantile = stats::qnorm(0.5 + level / 2)))
}

method_request <- function(fit, method, start_var = NULL, correlated = TRUE, draws = 1000) {
  check_choice(method, c("path", "moments", "paper", "mc", "mean"), "method")
  obstacle <- if (method != "path" && method != "mean") moment_obstacle(fit)
  if (!is.null(obstacle)) {
    fail_method(
      paste0("`method = \"", method, "\"` does not apply to this fit: ", obstacle, "."),
      i = "Use \"path\" or \"mean\", or `simulate()`."
    )
  }
  list(
    method = method,
    covariance = check_start_var(start_var, fit$states),
    correlated = check_flag(correlated, "correlated"),
    draws = check_count(draws, "draws", least = 2),
    seed = if (method == "mc") draw_seed()
  )
}
