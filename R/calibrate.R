#' Fit a model's parameters to data
#'
#' Draws from the posterior of the inputs and starts that the fit has ranges for, and of the scale of the noise. The
#' emulator stands in for the model, and its own error, correlated over time, is part of the likelihood: a poor
#' emulator gives a wide posterior, and says so.
#'
#' @section The sampler:
#' It needs no tuning and no starting values. A population is tempered from the prior to the posterior, which finds
#' the main mode where there are several. Up to 32 Metropolis chains then start from it, with proposals shaped by it,
#' and are thinned until their draws are nearly independent. Results follow [set.seed()], whatever the threads.
#'
#' @section Noise:
#' | `noise` | an observation of x is | adds the variable | whose default prior is |
#' |---|---|---|---|
#' | `"normal"` | normal, with mean x | `sd_<column>` | half-t, with 3 degrees of freedom and the column's sd as scale |
#' | `"lognormal"` | lognormal, with median x | `sd_<column>`, of the logarithm | the same, with scale 1 |
#' | `"poisson"` | a count with mean x | | |
#' | `"negbin"` | the same, with variance x + x^2 / size | `size_<column>` | that for 1 / sqrt(size) |
#'
#' For counts, the emulator's error enters through a normal approximation. Without such error the likelihood is exact.
#'
#' @section Warnings:
#' * `dynemu_warning_unconverged`: an R-hat is above 1.01, or an effective sample size is below 100. With fewer than
#'   2,000 draws, R-hat may reach 1 + 20 / `draws` by chance.
#' * `dynemu_warning_range`: the posterior presses on the end of a fitted range, which then decides the result.
#' * `dynemu_warning_emulator_error`: in some combination of the observations, the emulator's error is larger than the
#'   noise.
#'
#' @inheritParams sensitivity_indices
#' @param data A data frame, matrix or time series with the column `time`, and one for each observed state or output.
#'   `NA` is a missing observation, and rows with the same time are replicates. The times need not be among the fitted
#'   ones, though for a fit with one step length they must be whole steps apart. Paths start at the first fitted time.
#'   For a box, or for saved runs that began at different times, they start at the earliest row, which may be all `NA`.
#' @param noise `"normal"`, `"lognormal"`, `"poisson"` or `"negbin"`; or a character vector with one of these for each
#'   observed column, by name or in their order.
#' @param priors `NULL`, or a list of vectorised functions that return log densities, named by their variables. A
#'   start goes by its state's name. Each is cut at the fit's range, and the default is uniform on it.
#' @param draws A whole number of at least 100: the draws of all chains together, rounded up to fill them evenly.
#' @param runs A whole number: the most simulator runs to add where the posterior lies. They are spent in rounds,
#'   until the emulator's error is small beside the noise. A whole solve of an ODE counts as one run.
#' @return An object of class `dynemu_calibration`, with [methods][summary.dynemu_calibration()] and these parts:
#' * `draws`: an array of iteration by chain by variable.
#' * `error`: for each observed column, the root mean square of the emulator's error, in sds of the noise.
#' * `runs`: the simulator runs that were added.
#' * `fit`: the fit, with those runs.
#' @seealso [predict.dynemu_calibration()], [plot.dynemu_calibration()], [sensitivity_indices()]
#' @source The example's counts are the Hudson's Bay Company's pelts, in thousands, as given in stan-dev/posteriordb.
#' @examples
#' growth <- function(t, state, parms) list(parms[["r"]] * state * (1 - state / parms[["K"]]))
#' set.seed(1)
#' fit <- dynemu(growth, start = c(N = 1), times = 0:15, inputs = list(r = c(0.4, 1), K = c(8, 12)))
#' data <- data.frame(time = c(1, 2, 4, 5, 7, 10, 14), N = c(1.9, 3.0, 6.6, 7.7, 9.5, 9.8, 10.1))
#' calibrate(fit, data)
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
calibrate <- function(fit, data, noise = "normal", priors = NULL, inputs = NULL, start = NULL, draws = 4000, runs = 0) {
  fit <- open_fit(fit)
  draws <- check_count(draws, "draws", least = 100)
  runs <- check_count(runs, "runs", least = 0)
  problem <- new_problem(fit, data, noise, priors, inputs, start)
  check_limit(10 * draws * length(problem$priors), "result", "number", "Ask for fewer `draws`.")
  learnt <- if (runs > 0) learn_near_posterior(fit, problem, runs) else list(fit = fit, near = fit, spent = 0)
  found <- sample_posterior(learnt$near, problem, draws)
  calibration <- structure(
    list(
      draws = found$draws,
      error = found$error,
      runs = learnt$spent,
      fit = learnt$fit,
      # The same fit, with its band and validation from solves where the posterior lies.
      near = if (learnt$spent > 0) learnt$near,
      strength = found$strength,
      problem = problem,
      format_version = format_version
    ),
    class = "dynemu_calibration"
  )
  paths_at(learnt$near, problem$unknowns, problem$times, some_draws(found$draws, 8), "path", report = TRUE)
  diagnostics <- posterior_diagnostics(calibration)
  for (class in names(diagnostics)) {
    caution(diagnostics[[class]], class)
  }
  calibration
}

# The `unknowns`; the data's distinct `times`, its `values`, and which time each row is `at`; each column's `noise`
# and its `scales`' names; and the `priors`.
new_problem <- function(fit, data, noise, priors, inputs, start) {
  unknowns <- read_unknowns(fit, start, inputs)
  problem <- read_observations(data, noise, fit)
  unknowns$origin <- unknowns$origin %||% plain_numbers(problem$times[1])
  unknowns_scenario(fit, unknowns, problem$times, arg = "The times of `data`")
  check_possible_start(problem, unknowns)
  c(problem, list(unknowns = unknowns, priors = tabulate_priors(priors, unknowns$ranges, problem)))
}

sample_posterior <- function(fit, problem, draws, with_error = TRUE) {
  scenario <- suppressWarnings(unknowns_scenario(fit, problem$unknowns, problem$times), classes = "dynemu_warning")
  values <- problem$values
  seen <- which(!is.na(values))
  column <- col(values)[seen]
  cells <- scenario$rows[problem$at[row(values)[seen]]] +
    (match(colnames(values), scenario$shape$dimnames[[2]])[column] - 1) * length(scenario$steps)
  scales <- match(problem$scales, names(problem$priors), nomatch = 1)
  chains <- min(max(draws %/% 125, 4), 32)
  request <- list(
    observations = cbind(cells - 1, values[seen], match(problem$noise, noise_kinds)[column] - 1, scales[column] - 1),
    priors = problem$priors,
    with_error = with_error,
    iterations = ceiling(draws / chains),
    chains = chains,
    seed = draw_seed()
  )
  found <- call_rust(rust_calibrate, c(scenario, request), "Calibrating", count_threads(fit$control$threads))
  if (is.null(found)) {
    fail(
      c("No path from the priors can have given `data`: all that were tried diverge.", i = fit_advice(fit)),
      "dynemu_error_diverged"
    )
  }
  # A random simulator's scatter is in the likelihood, but is no error of the emulator's.
  own <- mean_shares(fit, scenario$strategy)[match(colnames(values), scenario$shape$dimnames[[2]])] %||% 1
  list(
    draws = array(
      found$draws,
      c(request$iterations, chains, length(problem$priors)),
      list(iteration = NULL, chain = NULL, variable = names(problem$priors))
    ),
    error = stats::setNames(own * sqrt(c(tapply(found$ratios^2, column, mean))), colnames(values)),
    strength = max(own) * found$strength
  )
}

# Up to `most` draws from all along the chains, as a matrix with a column for each variable.
some_draws <- function(draws, most = Inf) {
  all <- matrix(draws, ncol = dim(draws)[3], dimnames = list(NULL, dimnames(draws)[[3]]))
  all[spread_among(nrow(all), most), , drop = FALSE]
}
