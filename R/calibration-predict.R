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
  paths <- paths_at(fit, problem$unknowns, times, draws, "mean")$mean
  paths <- with_errors(paths, banded$sd, draws, if (type == "observations") problem$noise, problem$scales)
  fit$outputs <- intersect(fit$outputs, colnames(paths))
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
  new_path(unclass(fit), times, result, "posterior", level, banded$events, banded$strategy)
}

# Adds the emulator's error to each draw's path. With `noise`, returns new observations of its columns alone.
with_errors <- function(paths, sds, draws, noise, scales) {
  columns <- names(noise) %||% colnames(paths)
  observed <- function(name) {
    scale <- if (length(noise) && !is.na(scales[[name]])) draws[, scales[[name]]] else numeric(nrow(draws))
    list(noise = if (length(noise)) match(noise[[name]], noise_kinds) - 1, scales = scale)
  }
  paths <- paths[, columns, , drop = FALSE]
  request <- list(paths = paths, sds = sds[, columns, ], rows = nrow(paths) + 0, columns = lapply(columns, observed))
  paths[] <- call_rust(rust_predictive, c(request, seed = if (length(noise)) draw_seed() else 0))
  paths
}
