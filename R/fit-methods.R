#' Inspect a fit
#'
#' `summary()` says in plain words how far to trust a fit, and `plot()` draws its [check_fit()].
#'
#' @param object,x A `dynemu_fit`.
#' @param ... For `plot()`, graphical parameters; otherwise ignored.
#' @return `summary()` returns a list with the `fit` and its `check`.
#'
#'   `coef()` returns a matrix with a row for each state, in the states' own units. Its columns are the linear
#'   trend of the next state, the squared length-scales (`theta.*`), the process variance `tau2`, the
#'   `nugget` as a share of it, and `noise_sd`, the noise that the band adds at each step.
#'
#'   `logLik()` returns the restricted log-likelihood, summed over the states. For a fit from
#'   [as_dynemu_fit()] it is the profile log-likelihood, which CRAN's package maximises.
#' @examples
#' set.seed(1)
#' fit <- dynemu(function(t, state, parms) list(sin(state)), list(x = c(0, 4)), dt = 0.1)
#' summary(fit)
#' coef(fit)
#' logLik(fit)
#' plot(fit)
#' @export
summary.dynemu_fit <- function(object, ...) {
  structure(list(fit = object, check = check_fit(object)), class = "summary.dynemu_fit")
}

#' @export
print.summary.dynemu_fit <- function(x, ...) {
  print(x$fit)
  cat("\n")
  print(x$check)
  invisible(x)
}

#' @rdname summary.dynemu_fit
#' @export
print.dynemu_fit <- function(x, ...) {
  writeLines(fit_lines(open_fit(x, "x", deep = TRUE)))
  invisible(x)
}

# The first lines of a fit with one step length.
range_lines <- function(fit, model) {
  c(
    paste0("<dynemu_fit> of ", fit_sources[[fit$source]][["label"]], "; step ", step_label(fit_clock(fit)), ", ", model),
    paste("States:", shown_ranges(fit$ranges[, fit$states, drop = FALSE])),
    if (length(fit$inputs)) paste("Inputs:", shown_ranges(fit$ranges[, fit$inputs, drop = FALSE]))
  )
}

shown_ranges <- function(ranges, most = 12) {
  first <- ranges[, seq_len(min(ncol(ranges), most)), drop = FALSE]
  ends <- paste0("[", shown(first[1, ], 3), ", ", shown(first[2, ], 3), "]")
  items <- paste(colnames(first), ifelse(first[1, ] == first[2, ], shown(first[1, ]), ends))
  toString(if (ncol(ranges) > most) c(items[1:4], paste("and", ncol(ranges) - 4, "more")) else items)
}

#' @rdname summary.dynemu_fit
#' @export
plot.dynemu_fit <- function(x, ...) {
  plot(check_fit(x), ...)
  invisible(x)
}

#' @rdname summary.dynemu_fit
#' @export
coef.dynemu_fit <- function(object, ...) {
  emulator <- open_fit(object, "object", deep = TRUE)$emulator
  variable <- emulator$variable
  columns <- paste0(
    colnames(object$ranges)[variable],
    ifelse(emulator$delay > 0, paste0(".lag", emulator$delay + 1), "")
  )
  of_state <- function(state) {
    process <- emulator$processes[[state]]
    range <- emulator$range[state]
    slopes <- process$trend[-1] * range / emulator$range[variable]
    intercept <- (process$trend[1] - sum(process$weights)) * range - sum(slopes * emulator$centre[variable])
    c(
      intercept,
      slopes + (variable == state & emulator$delay == 0),
      process$theta * emulator$range[variable]^2,
      process$variance * range^2,
      process$nugget,
      sqrt(process$band$noise) * range
    )
  }
  table <- do.call(rbind, lapply(seq_along(object$states), of_state))
  dimnames(table) <- list(
    object$states,
    c("(Intercept)", columns, paste0("theta.", columns), "tau2", "nugget", "noise_sd")
  )
  table
}

#' @rdname summary.dynemu_fit
#' @export
logLik.dynemu_fit <- function(object, ...) {
  object <- open_fit(object, "object", deep = TRUE)
  emulator <- object$emulator
  states <- seq_along(object$states)
  terms <- ncol(emulator$points) + 1
  runs <- count_pairs(object)
  freedom <- if (object$source == "cran") runs else runs - terms
  value <- sum(vapply(emulator$processes, `[[`, 0, "log_likelihood")) - freedom * sum(log(emulator$range[states]))
  structure(value, df = 2 * terms * length(states), nobs = runs, class = "logLik")
}
