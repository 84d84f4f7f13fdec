#' Predict from a posterior
#'
#' Follows a path for each of up to 2,000 draws. The band holds the uncertainty of the unknowns and the emulator's
#' error, and for new observations their noise too.
#'
#' @param object A `dynemu_calibration`, from [calibrate()].
#' @param times An increasing numeric vector, or `NULL` for the times of the data. They may go beyond those.
#' @param type `"states"` for the states and outputs, or `"observations"` for new observations of the observed columns.
#'   The noise is drawn at random, and follows [set.seed()].
#' @param level A number between 0 and 1: the share that the band holds.
#' @param ... Must be empty.
#' @return A `dynemu_path`, as from [predict()][predict.dynemu_fit()], with the method `"posterior"`. It has the mean
#'   and sd over the draws, and their quantiles as the band. A value is `NA` if the path of any draw has diverged.
#' @inherit summary.dynemu_calibration examples
#' @export
predict.dynemu_calibration <- function(object, times = NULL, type = "states", level = 0.95, ...) {
  check_no_dots(...)
  problem <- check_calibration(object, "object")$problem
  check_choice(type, c("states", "observations"), "type")
  check_share(level, "level")
  fit <- open_fit(object$near %||% object$fit, "object$fit")
  times <- times %||% problem$times
  cells <- prod(unknowns_scenario(fit, problem$unknowns, times)$shape$dim)
  draws <- some_draws(object$draws, min(max(2e7 %/% cells, 200), 2000))
  banded <- paths_at(fit, problem$unknowns, times, some_draws(object$draws, 16), "path", report = TRUE)
  paths <- with_emulator_error(paths_at(fit, problem$unknowns, times, draws, "mean")$mean, banded$sd)
  if (type == "observations") {
    paths <- with_noise(paths, draws, problem)
    fit$outputs <- intersect(fit$outputs, colnames(paths))
  }
  shares <- 0.5 + c(-1, 1) * level / 2
  ends <- function(x) if (anyNA(x)) c(NA_real_, NA_real_) else stats::quantile(x, shares, names = FALSE)
  band <- apply(paths, 1:2, ends)
  mean <- rowMeans(paths, dims = 2)
  result <- list(
    mean = mean,
    sd = sqrt(rowSums((paths - c(mean))^2, dims = 2) / (nrow(draws) - 1)),
    lower = replace(mean, TRUE, band[1, , ]),
    upper = replace(mean, TRUE, band[2, , ])
  )
  new_path(unclass(fit), times, result, "posterior", level, banded$events)
}

# The errors are normal quantiles in the order of the golden ratio's multiples, so the result is not random.
with_emulator_error <- function(paths, sds) {
  errors <- stats::qnorm((seq_len(dim(paths)[3]) * (sqrt(5) - 1) / 2) %% 1)
  floors <- ifelse(apply(paths >= 0, 2, all, na.rm = TRUE), 0, -Inf)
  pmax(paths + outer(sqrt(rowMeans(sds^2, dims = 2)), errors - mean(errors)), rep(floors, each = nrow(paths)))
}

with_noise <- function(paths, draws, problem) {
  paths <- paths[, names(problem$noise), , drop = FALSE]
  for (name in names(problem$noise)) {
    known <- !is.na(paths[, name, ])
    x <- paths[, name, ][known]
    scale <- if (!is.na(problem$scales[[name]])) rep(draws[, problem$scales[[name]]], each = nrow(paths))[known]
    paths[, name, ][known] <- switch(
      problem$noise[[name]],
      normal = stats::rnorm(length(x), x, scale),
      lognormal = pmax(x, 0) * stats::rlnorm(length(x), 0, scale),
      poisson = stats::rpois(length(x), pmax(x, 0)),
      negbin = stats::rnbinom(length(x), size = scale, mu = pmax(x, 0))
    )
  }
  paths
}
