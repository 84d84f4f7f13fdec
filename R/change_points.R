#' Change points in a path's uncertainty
#'
#' The analysis of Heo (2025): changes in the mean of the predictive sd. It gives the results of
#' `changepoint::cpt.mean()` with that package's defaults: a normal cost with unit variance, the modified BIC
#' as the penalty, and segments of any length. That cost depends on the units, so a small sd never has a
#' change point. [horizon()] is usually the more practical answer.
#'
#' @param x A `dynemu_path` with a band, or a numeric vector.
#' @param method `"PELT"` for any number of changes, or `"AMOC"` for at most one.
#' @return For a vector, the integer index of the last value before each change. For a path, a named list with
#'   those times for each state.
#' @examples
#' set.seed(1)
#' change_points(rnorm(200, mean = rep(c(0, 3), each = 100)))
#' @export
change_points <- function(x, method = "PELT") {
  if (missing(x) || !(inherits(x, "dynemu_path") || is.numeric(x) && NCOL(x) == 1)) {
    fail_argument("x", "a path or a numeric vector", x)
  }
  single <- check_choice(method, c("PELT", "AMOC"), "method") == "AMOC"
  search <- function(series) {
    as.integer(call_rust(rust_change_points, list(series = as.double(series), single = single), "Searching"))
  }
  if (inherits(x, "dynemu_path")) {
    check_path(x, "x", with_band = TRUE)
    return(lapply(as_table(x$sd), function(sd) x$times[search(sd[!is.na(sd)])]))
  }
  bad <- which(!is.finite(x^2))
  if (length(bad)) {
    fail(c("`x` must be finite, and so must its square.", x = paste0("`x[", bad[1], "]` is ", x[bad[1]], ".")))
  }
  search(x)
}
