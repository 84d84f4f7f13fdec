#' Inspect a posterior
#'
#' @param object,x A `dynemu_calibration`, from [calibrate()].
#' @param row.names,optional Ignored: they belong to the generic.
#' @param ... Ignored.
#' @return `summary()` returns a data frame with a row for each `variable`: its `mean`, `sd`, the quantiles `q5`,
#'   `median` and `q95`, and `rhat`, `ess_bulk` and `ess_tail` as the posterior package defines them. `print()` shows
#'   that table, and repeats any warning about it. `coef()` returns the named means.
#'
#'   `as.data.frame()` returns a row for each draw, with a column for each variable, and `.chain`, `.iteration` and
#'   `.draw`. For a fit from `start` and `times`, [predict_many()] takes that table as it is. `posterior::as_draws()`
#'   returns a `draws_array`.
#' @examples
#' growth <- function(t, state, parms) list(parms[["r"]] * state * (1 - state / parms[["K"]]))
#' set.seed(1)
#' fit <- dynemu(growth, start = c(N = 1), times = 0:15, inputs = list(r = c(0.4, 1), K = c(8, 12)))
#' data <- data.frame(time = c(1, 2, 4, 5, 7, 10, 14), N = c(1.9, 3.0, 6.6, 7.7, 9.5, 9.8, 10.1))
#' post <- calibrate(fit, data)
#' summary(post)
#' coef(post)
#' head(as.data.frame(post))
#' predict(post, 0:15, type = "observations")
#' plot(post)
#' plot(post, "pairs")
#' plot(post, "path")
#' plot(post, "residuals")
#' @export
summary.dynemu_calibration <- function(object, ...) {
  draws <- check_calibration(object, "object")$draws
  describe <- function(x) {
    quantiles <- stats::setNames(stats::quantile(x, c(0.05, 0.5, 0.95)), c("q5", "median", "q95"))
    c(mean = mean(x), sd = stats::sd(x), quantiles, diagnose_chains(x))
  }
  data.frame(variable = dimnames(draws)[[3]], t(apply(draws, 3, describe)), row.names = NULL)
}

#' @rdname summary.dynemu_calibration
#' @export
print.dynemu_calibration <- function(x, ...) {
  table <- summary(x)
  diagnostics <- posterior_diagnostics(x, table)
  noise <- x$problem$noise
  writeLines(c(
    paste0("<dynemu_calibration> ", counted(prod(dim(x$draws)[1:2]), "draw"), " in ", counted(ncol(x$draws), "chain")),
    paste0(
      "Data: ",
      counted(sum(!is.na(x$problem$values)), "observation"),
      " of ",
      listed(paste0(names(noise), " (", noise, ")"))
    )
  ))
  table[2:6] <- lapply(table[2:6], shown, 4)
  table$rhat <- sprintf("%.3f", table$rhat)
  table[8:9] <- round(table[8:9])
  print(table, row.names = FALSE)
  added <- if (x$runs > 0) paste(", after", counted(x$runs, if (length(x[["waves"]])) "run" else "more run"))
  if (length(mode_shares(x))) {
    writeLines(paste0("It has modes with ", listed(percent(round(mode_shares(x), 2))), " of the draws."))
  }
  writeLines(
    paste0("The emulator's error is up to ", percent(signif(max(x$error), 2)), " of the noise's sd", added, ".")
  )
  for (lines in diagnostics) {
    writeLines(strwrap(paste("!", paste(lines, collapse = " ")), exdent = 2))
  }
  invisible(x)
}

#' @rdname summary.dynemu_calibration
#' @export
coef.dynemu_calibration <- function(object, ...) {
  colMeans(some_draws(check_calibration(object, "object")$draws))
}

# nolint start: object_name_linter, object_length_linter.

#' @rdname summary.dynemu_calibration
#' @export
as.data.frame.dynemu_calibration <- function(x, row.names = NULL, optional = FALSE, ...) {
  draws <- check_calibration(x, "x")$draws
  table <- as_table(some_draws(draws))
  table$.chain <- rep(seq_len(ncol(draws)), each = nrow(draws))
  table$.iteration <- rep(seq_len(nrow(draws)), ncol(draws))
  table$.draw <- seq_len(nrow(table))
  table
}

#' @rdname summary.dynemu_calibration
#' @exportS3Method posterior::as_draws
as_draws.dynemu_calibration <- function(x, ...) {
  posterior::as_draws_array(check_calibration(x, "x")$draws)
}

# nolint end

check_calibration <- function(calibration, arg) {
  check_format(calibration, "calibration")
  draws <- calibration$draws
  variables <- names(calibration$problem$priors)
  if (!is.double(draws) || length(dim(draws)) != 3 || !identical(dimnames(draws)[[3]], variables)) {
    fail(paste0("`", arg, "` is damaged: its draws do not match its variables."), "dynemu_error_fit")
  }
  calibration
}
