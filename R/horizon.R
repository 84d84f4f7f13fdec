#' How far ahead a prediction is useful
#'
#' @param path A `dynemu_path` with a band.
#' @param tolerance A positive number, or one for each state: the largest half-width of the band that you accept.
#' @return For each state, the first time at which the band's half-width passes `tolerance` or the path has
#'   diverged, and `Inf` if neither happens. It is a named vector of the class of the path's times, or of
#'   years for `yearmon` and `yearqtr`, which cannot hold `Inf`.
#' @examples
#' swing <- function(t, state, parms) list(c(state[2], -9.81 * sin(state[1])))
#' set.seed(1)
#' fit <- dynemu(swing, list(angle = c(-3, 3), speed = c(-6, 6)), dt = 0.01, n = 14)
#' horizon(predict(fit, c(angle = 2, speed = 0), seq(0, 20, 0.01)), tolerance = 0.01)
#' @export
horizon <- function(path, tolerance) {
  check_path(path, "path", with_band = TRUE)
  states <- colnames(path$mean)
  tolerance <- check_tolerance(tolerance, states)
  half_width <- (path$upper - path$lower) / 2
  first <- vapply(seq_along(states), function(j) which(is.na(half_width[, j]) | half_width[, j] > tolerance[j])[1], 1L)
  times <- if (inherits(path$times, c("yearmon", "yearqtr"))) plain_numbers(path$times) else tidy_times(path$times)
  result <- ifelse(is.na(first), Inf, as.double(times)[first])
  attributes(result) <- list(names = states, class = oldClass(times[1]), tzone = attr(times, "tzone"))
  attr(result, "units") <- attr(times, "units")
  result
}
