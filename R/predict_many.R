#' Predict many paths at once
#'
#' For ensembles, sensitivity analysis and calibration. The paths are shared among threads (see
#' [dynemu_control()]), or among the workers of a `future::plan()` if you have set one. The result is the
#' same either way.
#'
#' @param fit A `dynemu_fit`.
#' @param starts A matrix or data frame with a row for each run, and columns named after the states and any
#'   inputs that are constant within a run. For a fit to recorded series with lags: a list of data frames of
#'   the latest rows, or one data frame with the fit's `id` column. A fit from `start` and `times` has defaults for
#'   the columns that are left out.
#' @param inputs `NULL`, or a named list of the inputs that all runs share, as for [predict.dynemu_fit()]. A table
#'   with the `id` column of `starts` gives each run its own rows.
#' @inheritParams predict.dynemu_fit
#' @param method A string: one of the methods of [predict.dynemu_fit()].
#' @return A list of `times` and the arrays `mean` and `sd`, time by state by run. With `method = "mean"`,
#'   `sd` is `NA`.
#' @examples
#' growth <- function(t, state, parms) list(parms[["r"]] * state * (1 - state))
#' set.seed(1)
#' fit <- dynemu(growth, list(N = c(0, 1.2)), dt = 0.1, inputs = list(r = c(0.2, 2)))
#' many <- predict_many(fit, data.frame(N = 0.05, r = seq(0.3, 1.9, 0.1)), times = seq(0, 10, 0.1))
#' matplot(many$times, many$mean[, "N", ], type = "l", lty = 1, col = 1, xlab = "time", ylab = "N")
#' @export
predict_many <- function(
  fit,
  starts,
  times,
  inputs = NULL,
  method = "mean",
  start_var = NULL,
  correlated = TRUE,
  draws = 1000,
  events = NULL
) {
  fit <- open_fit(fit)
  how <- method_request(fit, method, start_var, correlated, draws)
  if (missing(starts)) {
    fail_absent("starts", "a matrix or data frame with a row for each run")
  }
  scenario <- for_method(fit, within_memory(as_ensemble(many_scenarios(fit, starts, times, inputs, events))), how)
  result <- if (count_workers() > 0) {
    within_memory(predict_on_workers(c(scenario, how), scenario$paths))
  } else {
    call_rust(rust_predict, c(scenario, how), "Predicting", count_threads(fit$control$threads))
  }
  report_alerts(fit, scenario, result)
  c(scenario["times"], without_lead_in(result[c("mean", "sd")], scenario))
}

# Pieces are small enough to add little to the result's memory.
predict_on_workers <- function(request, paths) {
  workers <- count_workers()
  count <- min(paths, max(workers, ceiling(prod(request$shape$dim) / 2e6)))
  pieces <- split(seq_len(paths), ceiling(seq_len(paths) * count / paths))
  launch <- function(piece) on_worker("predict_piece", list(request = select_paths(request, piece, paths)))
  mean <- array(NA_real_, request$shape$dim, request$shape$dimnames)
  sd <- array(NA_real_, request$shape$dim, request$shape$dimnames)
  events <- finding <- spread <- NULL
  for (wave in split(pieces, ceiling(seq_along(pieces) / workers))) {
    results <- await(lapply(wave, launch))
    for (i in seq_along(wave)) {
      mean[, , wave[[i]]] <- results[[i]]$mean
      if (request$method != "mean") {
        sd[, , wave[[i]]] <- results[[i]]$sd
      }
      events <- rbind(events, results[[i]]$alerts)
      finding <- finding %||% results[[i]]$finding
      spread <- if (!is.null(results[[i]]$spread)) pmax(results[[i]]$spread, spread %||% 0)
    }
  }
  list(mean = mean, sd = sd, alerts = events, spread = spread, finding = finding)
}

predict_piece <- function(request) {
  result <- call_rust(rust_predict, request)
  result$alerts[, 1] <- result$alerts[, 1] + request$first_path
  if (request$method == "mean") {
    result$sd <- NULL
  }
  result
}
