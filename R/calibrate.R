#' Fit a model's parameters to data
#'
#' Draws from the posterior of the inputs and starts that have ranges, and of the scale of the noise. An emulator stands
#' in for the model, and its own error is part of the likelihood. Give it a [run_model()], or a fit and some `runs`, and
#' it runs the simulator only where the posterior lies.
#'
#' @section Waves of runs:
#' The ranges may span many decades, and are searched on log scales if they are positive.
#'
#' 1. Gauss-Newton climbs from several starts find the peaks of the posterior. They take up to 40% of the runs, or more
#'    while the best peak is in doubt.
#' 2. A Gaussian process emulates the expected observations around each mode.
#' 3. A wave of runs goes where that posterior lies. They test the emulator, and then join it.
#'
#' The waves end once two in a row find the log posterior right to 0.5, or with the budget. Runs that are left go to
#' further climbs, until nine have found one mode alone. With a `checkpoint`, the same call with more `runs` carries on.
#' One run is made twice, and if the results differ, the simulator's scatter joins the likelihood. The posterior is zero
#' where all runs fail. No search is sure to find every mode.
#'
#' A fit that is accurate enough needs no runs. A fit to a box, or one whose `runs` buy fewer than 16 whole solves for
#' each unknown and one more, gets single steps along the posterior's paths instead. For a simulator outside R, see
#' [suggest_runs()].
#'
#' @section The sampler:
#' It needs no tuning and no starting values. A population is tempered from the prior to the posterior, or starts from
#' the best runs. Up to 32 Metropolis chains then start from it, with proposals shaped by it, and are thinned until
#' their draws are nearly independent. Results follow [set.seed()], whatever the threads and workers.
#'
#' Tempering can lose a narrow mode. So on a given fit, climbs from 32 starts look for peaks that the population lacks,
#' again and again until they find none. Importance sampling weighs the modes. A mode that few starts lead to can still
#' be missed.
#'
#' @section Noise:
#' | `noise` | an observation of x is | its scale | whose default prior is |
#' |---|---|---|---|
#' | `"normal"` | normal, with mean x | `sd_<column>` | half-t, with 3 degrees of freedom and the column's sd as scale |
#' | `"lognormal"` | lognormal, with median x | `sd_<column>`, of the logarithm | the same, with scale 1 |
#' | `"poisson"` | a count with mean x | | |
#' | `"negbin"` | the same, with variance x + x^2 / size | `size_<column>` | that for 1 / sqrt(size) |
#' | `"binomial"` | the successes, with the chance x | `size_<column>`, the trials | none: it must be given |
#'
#' A scale is a variable of the posterior unless it is given: row by row as a column of `data`, or as one number in
#' `inputs`. A logical column `below_<column>` marks rows whose value is a limit of detection, which the observation
#' fell below.
#'
#' Only normal noise can give a positive observation where the path is zero, as before a first dose. Such rows are left
#' out, with a warning of class `dynemu_warning_data`. After waves they have been used, and the warning names them.
#'
#' For counts and limits, the emulator's error and a discrepancy enter through a normal approximation. Without those the
#' likelihood is exact.
#'
#' @section Discrepancy:
#' Where data stray from a model for a while, independent noise makes the posterior too narrow. A discrepancy is an
#' error of the model that is correlated over time: an Ornstein-Uhlenbeck process along each series. It is added to x
#' for normal noise, to its logit for binomial noise, and else to its logarithm. `discrepancy_sd_<column>` has the
#' default prior of an sd. `discrepancy_time_<column>`, over which the correlation falls to 0.37, is lognormal, and
#' mostly between the data's spacing and their span.
#'
#' @section Warnings:
#' * `dynemu_warning_misfit`: the residuals are larger or more correlated than the noise allows. About one in 20 sound
#'   data sets draws it.
#' * `dynemu_warning_emulator_error`: the budget ended before the waves had settled. Or, without waves, the emulator's
#'   error is larger than the noise in some combination of the observations.
#' * `dynemu_warning_modes`: the weights of several modes are uncertain, or the search may have missed one.
#' * `dynemu_warning_unconverged`: an R-hat is above 1.01, or an effective sample size is below 100. With fewer than
#'   2,000 draws, R-hat may reach 1 + 20 / `draws` by chance.
#' * `dynemu_warning_range`: the posterior presses on the end of a range, which then decides the result.
#' * `dynemu_warning_failed_runs`: runs failed near the posterior.
#'
#' @inheritParams sensitivity_indices
#' @param fit A `dynemu_fit`, or a [run_model()].
#' @param data A data frame, matrix or time series with the column `time`, any `by` columns of a [run_model()], and one
#'   for each observed state or output. Groups share their column's noise. `NA` is a missing observation, and rows with
#'   the same time are replicates. Times and counts need be exact only up to rounding. Columns that are empty, hold only
#'   text or number the rows are left out.
#'
#'   The times need not be among the model's, though for a fit with one step length they must be whole steps apart.
#'   Paths start at the first fitted time. For a box, or for saved runs that began at different times, they start at the
#'   earliest row, which may be all `NA`. Times that reach 1,000 times as far as the fitted ones are refused, and so are
#'   those that reach 100 times as far if none of them lies within the fit.
#' @param noise A string from the table below, or a character vector with one for each observed column, by name or in
#'   their order.
#' @param priors `NULL`, or a list named by variables. Each element is a vectorised function that returns log densities,
#'   or `"loguniform"`. A start goes by its state's name. Each prior is cut at its range, and the default is uniform on
#'   it. A prior may be narrow: one with no mass elsewhere is found if it covers a number of five significant digits,
#'   and a spike on a broad prior if it covers one of three.
#' @param draws A whole number of at least 100: the draws of all chains together, rounded up to fill them evenly.
#' @param runs,solves `NULL` or a whole number, under either name. For a [run_model()], the most runs in all, by default
#'   100 for each unknown. For a fit, the most runs to add, by default none. A whole solve of an ODE counts as one run.
#' @param discrepancy `TRUE`, `FALSE`, or a character vector of the observed columns that have one.
#' @param ... Must be empty.
#' @return An object of class `dynemu_calibration`, with [methods][summary.dynemu_calibration()] and these parts:
#' * `draws`: an array of iteration by chain by variable.
#' * `error`: for each observed column, the root mean square of the emulator's error, in sds of the noise.
#' * `residuals`: a data frame with each observation's `column`, `series`, `time` and `row` of `data`, its `fitted`
#'   path, and its quantile `residual`.
#' * `runs`: the simulator runs that were made. After waves, `failures` has those that failed, if any did.
#' * `fit`: the fit, with those runs. After waves it is a fit of the posterior's region alone, unless the given fit was
#'   within its tolerance.
#' @seealso [predict.dynemu_calibration()], [plot.dynemu_calibration()], [sensitivity_indices()]
#' @source The example's counts are the Hudson's Bay Company's pelts, in thousands, as given in stan-dev/posteriordb.
#' @examples
#' growth <- function(t, state, parms) list(parms[["r"]] * state * (1 - state / parms[["K"]]))
#' set.seed(1)
#' fit <- dynemu(growth, start = c(N = 1), times = 0:15, inputs = list(r = c(0.4, 1), K = c(8, 12)))
#' data <- data.frame(time = c(1, 2, 4, 5, 7, 10, 14), N = c(1.9, 3.0, 6.6, 7.7, 9.5, 9.8, 10.1))
#' calibrate(fit, data)
#'
#' # No fit is needed, and the ranges may be wide.
#' curve <- function(p) {
#'   data.frame(time = 0:15, N = p[["K"]] / (1 + (p[["K"]] - 1) * exp(-p[["r"]] * 0:15)))
#' }
#' model <- run_model(curve, inputs = list(r = c(1e-3, 100), K = c(1, 1e4)))
#' priors <- list(r = "loguniform", K = "loguniform")
#' post <- calibrate(model, data, priors = priors, inputs = list(sd_N = 0.2))
#' post
#' plot(post, "waves")
#'
#' \donttest{
#' pelts <- read.csv(system.file("extdata", "hare-lynx.csv", package = "dynemurs"))
#' hunt <- function(t, state, parms) {
#'   with(as.list(c(state, parms)), {
#'     list(c((alpha - beta * lynx) * hare, (delta * hare - gamma) * lynx))
#'   })
#' }
#' rates <- list(alpha = c(0.2, 1.2), beta = c(0.01, 0.06), gamma = c(0.4, 1.4), delta = c(0.01, 0.06))
#' starts <- list(hare = c(20, 50), lynx = c(3, 10))
#' fit <- dynemu(hunt, start = starts, times = 1900:1920, inputs = rates)
#' near_one <- function(x) dnorm(x, 1, 0.5, log = TRUE)
#' post <- calibrate(fit, pelts, "lognormal", priors = list(alpha = near_one, gamma = near_one))
#' summary(post)
#' plot(post, "path")
#' }
#' @export
calibrate <- function(
  fit,
  data,
  noise = "normal",
  priors = NULL,
  inputs = NULL,
  start = NULL,
  draws = 4000,
  runs = NULL,
  discrepancy = FALSE,
  ...,
  solves = NULL
) {
  check_no_dots(...)
  if (!is.null(runs) && !is.null(solves)) {
    fail("Give `runs` or `solves`, not both: they are the same budget.")
  }
  draws <- check_count(draws, "draws", least = 100)
  calibrate_any <- if (!missing(fit) && inherits(fit, "dynemu_run_model")) calibrate_model else calibrate_fit
  found <- with_distinct_warnings(
    calibrate_any(fit, runs %||% solves, draws, data, noise, priors, inputs, start, discrepancy)
  )
  report_calibration(new_calibration(found), found)
}

calibrate_fit <- function(fit, runs, draws, data, ...) {
  fit <- open_fit(fit)
  runs <- check_count(runs %||% 0, "runs", least = 0)
  problem <- fit_problem(fit, data, ...)
  check_limit(10 * draws * length(problem$priors), "result", "number", "Ask for fewer `draws`.")
  learnt <- if (runs > 0) learn_near_posterior(fit, problem, runs, draws) else list(fit = fit, spent = 0)
  near <- learnt[["near"]] %||% fit
  found <- c(learnt, if (is.null(learnt$draws)) sample_posterior(near, problem, draws))
  impossible <- if (is.null(found$waves)) find_impossible(near, problem, found)
  if (NROW(impossible)) {
    problem <- leave_out_impossible(problem, impossible)
    anew <- sample_posterior(near, problem, draws)
    found[names(anew)] <- anew
  }
  c(found, list(problem = problem))
}

new_calibration <- function(found) {
  parts <- list(
    draws = found$draws,
    error = found$error,
    runs = found$spent,
    fit = found$fit,
    # A fit that is better than that one where the posterior lies, or whose band was validated there.
    near = if (found$spent > 0) found[["near"]],
    strength = found$strength,
    modes = found$modes,
    waves = found$waves,
    problem = found$problem,
    format_version = format_version
  )
  structure(c(parts, judge_residuals(found$checked, found$problem)), class = "dynemu_calibration")
}

report_calibration <- function(calibration, found) {
  problem <- calibration$problem
  draws <- some_draws(calibration$draws, 8)
  if (is.null(found$waves)) {
    paths_at(calibration$near %||% calibration$fit, problem$unknowns, problem$times, draws, "path", report = TRUE)
  } else {
    calibration <- report_waves(calibration, found)
  }
  diagnostics <- posterior_diagnostics(calibration)
  for (class in names(diagnostics)) {
    caution(diagnostics[[class]], class)
  }
  calibration
}
