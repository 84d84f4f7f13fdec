#' Draw plausible paths
#'
#' Each draw follows one function drawn from the emulator's posterior: one simulator that the runs cannot
#' rule out. Unlike the band of [predict()][predict.dynemu_fit()], the draws need no linearisation, so they
#' remain valid where the band is wide. For recorded series, each step adds the estimated noise. Draws of the
#' direct strategy and of a blend err together over times and columns as held-out runs did: see [strategies].
#'
#' @inheritParams predict.dynemu_fit
#' @param nsim A whole number: how many paths to draw.
#' @param seed `NULL`, or a whole number for `set.seed()`. The caller's random numbers are then left as they were.
#' @return A numeric array, time by state by draw.
#' @examples
#' swing <- function(t, state, parms) list(c(state[2], -9.81 * sin(state[1])))
#' set.seed(1)
#' fit <- dynemu(swing, list(angle = c(-3, 3), speed = c(-6, 6)), dt = 0.01, n = 10)
#' times <- seq(0, 10, 0.05)
#' draws <- simulate(fit, nsim = 20, seed = 1, start = c(angle = 2, speed = 0), times = times)
#' matplot(times, draws[, "angle", ], type = "l", lty = 1, col = "grey30", ylab = "angle")
#' @export
simulate.dynemu_fit <- function(object, nsim = 1, seed = NULL, start, times, inputs = NULL, ..., events = NULL) {
  check_no_dots(...)
  fit <- open_fit(object, "object")
  nsim <- check_count(nsim, "nsim")
  if (!is.null(seed) && (!is_number(seed) || abs(seed) > .Machine$integer.max)) {
    fail_argument("seed", "NULL or a whole number", seed)
  }
  request <- within_memory(as_ensemble(one_scenario(fit, start, times, inputs, events, nsim)))
  request$draws <- nsim
  request$seed <- if (is.null(seed)) draw_seed() else with_seed(seed, draw_seed())
  result <- call_rust(rust_simulate, request, "Simulating", count_threads(fit$control$threads))
  report_alerts(fit, request, result)
  without_lead_in(result["paths"], request)$paths
}
