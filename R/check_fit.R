#' Check a fit against runs that it has not seen
#'
#' Predicts each run from all the others, in closed form and with the length-scales as fitted. For recorded
#' series it reports the free runs on held-out blocks instead. Those runs also chose the model and scaled its
#' band, so they flatter it a little. For a fit to pilot solves or saved runs, it reports the whole runs of its
#' `validation`. Wherever a fit has one, the relative error and the coverage are those of that table.
#'
#' @param fit A `dynemu_fit`.
#' @param runs `NULL`, or test runs of your own as a [saved_runs()], which are then checked instead. Each is predicted
#'   from its first row and its inputs, so the table needs the fit's states, and any inputs that have no default.
#' @param x A `dynemu_check`.
#' @param ... For `plot()`, graphical parameters; otherwise ignored.
#' @return A `dynemu_check`: a list of
#'   * `table`, a data frame with a row for each state: the `rmse`; that error `relative` to a typical step's
#'     change (for recorded series, to the state's sd); the `coverage` of the 95% intervals; and `z_rms`, the
#'     root mean square of error over sd, which should be 1 or a little less. For a column of a free run on a log
#'     scale, the last two are taken on that scale, as its band is;
#'   * the matrices `observed`, `error` (observed less predicted) and `sd`, with a row for each run or
#'     held-out row.
#' @examples
#' swing <- function(t, state, parms) list(c(state[2], -9.81 * sin(state[1])))
#' set.seed(1)
#' check <- check_fit(dynemu(swing, list(angle = c(-3, 3), speed = c(-6, 6)), dt = 0.01))
#' check
#' plot(check)
#' @export
check_fit <- function(fit, runs = NULL) {
  fit <- open_fit(fit, deep = TRUE)
  check <- if (is.null(runs)) unseen_errors(fit) else errors_on_runs(fit, runs)
  root_mean_square <- function(values) sqrt(colMeans(values^2, na.rm = TRUE))
  rmse <- root_mean_square(check$error)
  # A state that never changes has no error and no scale.
  z <- ifelse(check$error == 0, 0, check[["z"]] %||% (check$error / check$sd))
  check$table <- data.frame(
    state = colnames(check$error),
    rmse = rmse,
    relative = ifelse(rmse == 0 | check$scale == 0, 0, rmse / check$scale),
    coverage = colMeans(abs(z) <= stats::qnorm(0.975), na.rm = TRUE),
    z_rms = root_mean_square(z),
    row.names = NULL
  )
  # A fit's own validation saw more rows, and scaled each run's band by the other runs alone.
  if (is.null(runs) && !is.null(fit[["validation"]])) {
    check$table[c("relative", "coverage")] <- fit$validation[c("error", "coverage")]
    check$table$rmse <- fit$validation$error * check$scale
  }
  structure(check, class = "dynemu_check")
}

#' @rdname check_fit
#' @export
print.dynemu_check <- function(x, ...) {
  writeLines(
    if (x$kind == "unseen") {
      paste("Check on", counted(max(x$run), "whole run"), "that the fit has not seen")
    } else if (x$kind == "held-out") {
      paste0("Held-out check: ", counted(max(x$run), "free run"), " of up to ", counted(max(table(x$run)), "step"))
    } else {
      paste("Leave-one-out check of", counted(nrow(x$error), "run"))
    }
  )
  shown <- shown_columns(x)
  print(x$table[shown, ], digits = 3, row.names = FALSE)
  if (length(shown) < nrow(x$table)) {
    writeLines(paste0("Those are the worst of ", counted(nrow(x$table), "column"), "."))
  }
  verdicts <- if (isTRUE(x$unstable)) unstable_verdict else c(accuracy_verdict(x), calibration_verdict(x))
  writeLines(strwrap(verdicts))
  invisible(x)
}

unstable_verdict <- paste(
  "The fit is unstable: its free runs grow faster than the record does.",
  "So trust neither its longer paths nor their bands."
)

# Of very many columns, the worst few.
shown_columns <- function(check) {
  count <- nrow(check$table)
  if (count <= limits$variables) seq_len(count) else order(-check$table$relative)[1:6]
}

accuracy_verdict <- function(check) {
  worst <- check$table[which.max(check$table$relative), ]
  if (!nrow(worst)) {
    return("The record is too short to judge the fit.")
  }
  recorded <- check$kind != "leave-one-out"
  verdicts <- if (check$kind == "unseen") {
    c("That is within the tolerance.", "That misses the tolerance: add runs.", "Do not trust this fit.")
  } else if (recorded) {
    c(
      "The fit follows the record closely.",
      "The fit captures part of the dynamics.",
      "Over long runs, the fit says little more than the average."
    )
  } else {
    c(
      "The fit is accurate: trust it within the region that the runs cover.",
      "That is fair for short paths, but errors add up over long ones: watch the band, or use refine().",
      "Do not trust this fit yet: add runs, narrow the ranges, shorten the step, or try kernel = \"matern52\"."
    )
  }
  bounds <- switch(check$kind, unseen = c(1, 5) * check$tolerance, `held-out` = c(0.3, 0.8), c(1e-3, 5e-2))
  grade <- findInterval(worst$relative, bounds) + 1
  paste0(
    if (recorded) "Free runs miss by " else "One step misses by ",
    percent(signif(worst$relative, 2)),
    if (recorded) " of the sd of `" else " of a typical change in `",
    worst$state,
    "`",
    if (nrow(check$table) > 1) ", the worst state",
    ". ",
    verdicts[grade]
  )
}

calibration_verdict <- function(check) {
  coverage <- mean(check$table$coverage)
  paste0(
    "The 95% intervals hold ",
    percent(round(coverage, 2)),
    " of these values, ",
    if (!isTRUE(coverage >= 0.85)) {
      "so the bands may be too narrow."
    } else if (check$kind == "leave-one-out") {
      "so the bands of single steps look sound. Those of whole paths have not been checked."
    } else {
      "so the bands look sound."
    }
  )
}
