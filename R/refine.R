#' Improve an emulator with more runs
#'
#' A design fills a box, but a path visits little of it. `refine()` runs the simulator where the predicted
#' path is least known, outside the first box too, and fits again. It works in rounds, and each trusts the
#' path only as far as its band is narrow, so it also mends a first fit that diverges. `suggest_runs()` returns
#' one round's points, for a simulator that runs outside R. A state whose range has one sign is never run with
#' the other.
#'
#' For a fit to [saved_runs()] or a [run_model()], give `suggest_runs()` no `start`: it proposes the starts and
#' parameters of whole runs, 10 by default. For a posterior from [calibrate()], it spreads them where that lies: run
#' them, fit again to all the runs, and calibrate again.
#'
#' @section A fit from `start` and `times`:
#' `refine(fit, runs = )` adds single steps over all the fit's ranges, half as many again by default, and validates the
#' result on the same unseen solves. With a `start`, `times`, `inputs` or `events`, that scenario is first solved
#' whole, and the new steps go where it is predicted worst. `tolerance` is then as in [dynemu()], and `refinement`
#' has each round's validation `error`. One pilot is solved again, to see that the model has not changed. If
#' it differs, up to five more repeats show whether the model is only random.
#'
#' Where the direct strategy answers, and there are no accurate steps beside it, `runs` counts whole solves instead.
#'
#' @section A fit to a `run_model()`:
#' `refine(fit, runs = )` adds whole runs over all the ranges, half as many again by default. It stops sooner only if it
#' is given a `tolerance`. With `inputs`, that case is run first.
#'
#' @section Checks of a fit to a box:
#' `refine()` ends with true steps from points of the final path that no run is near. For a [step_model()]
#' they are the last fifth of `runs`, and ten at most. If they or the runs beside the path contradict the fit,
#' it warns with the class `dynemu_warning_inaccurate`, and so does each prediction from the new fit. It also warns if
#' the path still diverges, or `tolerance` is not reached.
#'
#' The fit keeps the model as a function, and runs of two models must not be mixed. So `refine()` first repeats up to
#' five earlier runs, and stops if their results have changed. For a [step_model()] it does so only if a variable
#' that the model reads has changed, or if its first new runs are far outside the band. No other run is repeated.
#'
#' @param fit A `dynemu_fit`. For `refine()`, a fit to a function, a [step_model()] or a [run_model()].
#'   `suggest_runs()` also takes a `dynemu_calibration`.
#' @inheritParams predict.dynemu_fit
#' @param start A numeric vector of the states, matched by name, or by position if it has no names.
#' @param runs A whole number: the most runs to add, failed ones included. The default is 5 for each state and input.
#' @param tolerance `NULL`, a positive number, or one for each state. `refine()` stops as soon as the
#'   half-width of the 95% band is within it along the whole path.
#' @param batch `NULL` or a whole number: the runs in a round. Small rounds place runs better, but each costs
#'   a fit, and only runs of one round can share a `future::plan()`. The default makes at most 16 rounds.
#' @return `refine()` returns a new `dynemu_fit`. Its `refinement` is a data frame with a row for the first
#'   fit and one for each round: the `runs` so far, how many were `added` and how many of those `failed`, the
#'   band's largest `half_width` in any state, and the `gain`, the factor by which that shrank.
#'
#'   `suggest_runs()` returns a data frame of starts, the most useful first, like [design_points()].
#' @examples
#' swing <- function(t, state, parms) list(c(state[2], -0.1 * state[2] - 9.81 * sin(state[1])))
#' start <- c(angle = 2.5, speed = 0)
#' times <- seq(0, 20, 0.01)
#' set.seed(1)
#' fit <- dynemu(swing, list(angle = c(-3, 3), speed = c(-6, 6)), dt = 0.01)
#' suggest_runs(fit, start, times, runs = 3)
#' refine(fit, start, times, runs = 10)$refinement
#' @export
refine <- function(fit, start, times, runs = NULL, inputs = NULL, tolerance = NULL, batch = NULL, events = NULL) {
  refine_fit(open_fit(fit), start, times, runs, inputs, tolerance, batch, events)
}

#' @rdname refine
#' @export
suggest_runs <- function(fit, start, times, runs = NULL, inputs = NULL) {
  if (!missing(fit) && inherits(fit, "dynemu_calibration")) {
    if (!missing(start) || !missing(times) || !is.null(inputs)) {
      fail("For a posterior, `suggest_runs()` takes no `start`, `times` or `inputs`: only `runs = `.")
    }
    return(suggest_near_posterior(check_calibration(fit, "fit"), runs))
  }
  suggest_for(open_fit(fit), start, times, runs, inputs)
}
