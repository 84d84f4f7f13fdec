#' The two strategies
#'
#' A fit from `start` and `times`, to [saved_runs()] or to a [run_model()] can answer in two ways. By default it learns
#' both, and each request goes to the one that proved best on held-out runs, among those that can answer it.
#'
#' | | stepwise | direct |
#' |---|---|---|
#' | learns | the map from one step to the next (Heo 2025) | whole series, from what differs between runs |
#' | needs | the states | only the results |
#' | takes | any start, forcing, events and times | the fitted events, and starts and forcings like the runs' |
#' | wins on | oscillations, epidemics, fronts, new weather | many parameters, hidden states, smooth fields |
#'
#' `fit$strategy` names what answers the fit's own scenario, and `fit$validation` is for that. `fit$strategies` has the
#' validation of each, the best first. `path$strategy` names what answered, and a request that falls to a strategy
#' that misses the tolerance warns.
#'
#' @section The direct strategy:
#' Each column's series is reduced to its principal components, on a linear or a log scale, and Gaussian processes give
#' their scores. More than 12 columns share components: those whose names differ only in their numbers, or else
#' neighbours. The processes read the starts and parameters that differ, and up to eight principal components of each
#' forcing's running sum. They need four distinct runs more than they have such features. Two combinations of those,
#' found by reduced-rank regression, are read too, since a front or a threshold seldom lies along one parameter.
#'
#' Each run is predicted without itself and its replicates, by kernels that were tuned without it. Those errors give the
#' band and the draws, in which runs with similar series count most.
#'
#' Runs may differ in their times and lengths. Between the times, a local cubic interpolates, and its error is in the
#' band. Later times, other events, a `start_var`, and another value of something that no run varied need steps. Without
#' them, such a request gives an error of class `dynemu_error_method`.
#'
#' @section The blend:
#' Where both strategies miss the tolerance, a weighted mean of their paths is tried, with a weight for each column. Its
#' name is `"blend"`. It is kept if it beats the direct path and matches the stepwise one, counting its band by the
#' interval score. It answers what the direct strategy can, and its band is symmetric. Where the steps are its
#' better part, [calibrate()] samples with them alone.
#'
#' @section The shortcut:
#' Where the steps of a fit from `start` and `times` win and are within the tolerance, `strategy = "auto"` also tries a
#' direct emulator of up to 512 of their own paths, out to the corners of the ranges. It is kept if its error is within
#' half the tolerance, or about that of the steps, both on those paths when they are left out and on the unseen solves.
#' `print()` then says so, and `fit$validation` has the larger of the two errors.
#'
#' It gives the paths at the fitted times and events from within the ranges, many times sooner, and their `strategy` is
#' still `"stepwise"`. Its band is that of the steps at a few scenarios nearby, with its own error there. Any other path
#' goes by steps, as do those near a place where it missed the tolerance or where the steps' band is wide. So two
#' requests can differ by the fit's error. Draws are those of the steps, stretched to that band as far as any conserved
#' totals allow.
#'
#' It keeps the steps' log scales, and so the precision of small values. But steps that are far within the tolerance can
#' be many times as accurate as their shortcut. [calibrate()] turns to them if the data can tell the two apart. To have
#' them always, fit with `strategy = "stepwise"`. There is no shortcut after `refine()` for one scenario either.
#'
#' @section Random simulators:
#' Runs that differ with the same start and inputs are random, and a message says so. Bands and draws are then for a new
#' run, with a scatter that changes with the time and the inputs and goes together over time. `fit$validation$noise` is
#' that scatter as a share of each column's sd, and its `error` and the `tolerance` are for the mean.
#' `predict(fit, noise = FALSE)` gives the band of the mean, as the same share of a new run's band at all times and
#' inputs. In [calibrate()] the scatter joins the likelihood.
#'
#' @section Signs and monotony:
#' A column that no run takes below zero (or above), or that no run lets fall (or rise), keeps that in means, bands and
#' draws. Steps can foresee what the runs have not shown, so there are two exceptions for a stepwise path: other events,
#' starts or times than the runs had, and a turn that is more than ten times the fit's error and more than its
#' tolerance.
#'
#' @references Heo, J. (2025). arXiv:2503.20250. \doi{10.48550/arXiv.2503.20250}
#' @examples
#' decay <- function(t, y, parms) list(-parms[["k"]] * y)
#' refill <- list(func = function(t, y, parms) y + (y < 0.1), time = 1:3)
#' set.seed(1)
#' rates <- list(k = c(0.9, 1.1))
#' fit <- dynemu(decay, start = c(x = 1), times = 0:8 / 2, inputs = rates, events = refill)
#' fit$strategy
#' plot(predict(fit, inputs = list(k = 1)))
#' @name strategies
NULL
