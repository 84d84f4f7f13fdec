#' Inspect a fit
#'
#' `summary()` says in plain words how far to trust a fit, and `plot()` draws its [check_fit()].
#'
#' @param object,x A `dynemu_fit`.
#' @param ... For `plot()`, graphical parameters; otherwise ignored.
#' @return `summary()` returns a list with the `fit` and its `check`. For a fit to whole runs, `plain_mean` has each
#'   column's error if a run were predicted by the mean of the others. For a fit from `start` and `times` it also has
#'   `break_even`: a data frame with the `seconds` a path that each way to predict takes here, and the number of `paths`
#'   after which the fit has cost less than solving the model would have. That is `Inf` if it never will.
#' @seealso [coef.dynemu_fit()] for its coefficients and likelihood.
#' @examples
#' set.seed(1)
#' fit <- dynemu(function(t, state, parms) list(sin(state)), list(x = c(0, 4)), dt = 0.1)
#' summary(fit)
#' plot(fit)
#' @export
summary.dynemu_fit <- function(object, ...) {
  parts <- list(fit = object, check = check_fit(object))
  parts$plain_mean <- object[["plain_mean"]]
  parts$break_even <- if (inherits(object, "dynemu_pilot_fit")) break_even(object)
  structure(parts, class = "summary.dynemu_fit")
}

#' @export
print.summary.dynemu_fit <- function(x, ...) {
  print(x$fit)
  cat("\n")
  print(x$check)
  if (!is.null(x$plain_mean)) {
    worst <- x$check$table$state[which.max(x$check$table$relative)]
    share <- percent(signif(x$plain_mean[[worst]], 2))
    writeLines(strwrap(paste0("For comparison, the plain mean of the runs is off by ", share, " there.")))
  }
  if (!is.null(x$break_even)) {
    writeLines(c("", break_even_lines(x$break_even, x$fit$seconds)))
  }
  invisible(x)
}

#' @rdname summary.dynemu_fit
#' @export
print.dynemu_fit <- function(x, ...) {
  writeLines(fit_lines(open_fit(x, "x", deep = TRUE)))
  invisible(x)
}

fit_title <- function(fit) {
  paste("<dynemu_fit> of", fit_sources[[fit$source]][["label"]])
}

# The first lines of a fit with one step length.
range_lines <- function(fit, model) {
  c(
    paste0(fit_title(fit), "; step ", step_label(fit_clock(fit)), ", ", model),
    paste("States:", shown_ranges(fit$ranges[, fit$states, drop = FALSE])),
    if (length(fit$inputs)) paste("Inputs:", shown_ranges(fit$ranges[, fit$inputs, drop = FALSE])),
    if (length(fit$outputs)) paste("Outputs:", toString(fit$outputs))
  )
}

# What the whole runs of a fit cover. A forcing changes within a run, and so has no range in the study.
study_lines <- function(fit) {
  ranges <- fit$study$ranges
  parameters <- intersect(fit$inputs, colnames(ranges))
  forcings <- setdiff(fit$inputs, parameters)
  c(
    if (length(fit$states)) paste("Start:  ", shown_ranges(ranges[, fit$states, drop = FALSE])),
    if (length(parameters)) paste("Inputs: ", shown_ranges(ranges[, parameters, drop = FALSE])),
    if (length(forcings)) paste("Forcing:", shown_ranges(fit$ranges[, forcings, drop = FALSE])),
    if (length(fit$outputs)) paste("Outputs:", toString(first_few(fit$outputs)))
  )
}

first_few <- function(items, count = length(items)) {
  if (count > 12) c(items[1:4], paste("and", count - 4, "more")) else items
}

shown_ranges <- function(ranges) {
  first <- ranges[, seq_len(min(ncol(ranges), 12)), drop = FALSE]
  ends <- paste0("[", shown(first[1, ], 3), ", ", shown(first[2, ], 3), "]")
  items <- paste(colnames(first), ifelse(first[1, ] == first[2, ], shown(first[1, ]), ends))
  toString(first_few(items, ncol(ranges)))
}

#' @rdname summary.dynemu_fit
#' @export
plot.dynemu_fit <- function(x, ...) {
  plot(check_fit(x), ...)
  invisible(x)
}
