#' Inspect a predicted path
#'
#' @param object,x A `dynemu_path`, from [predict()][predict.dynemu_fit()].
#' @param row.names,optional Ignored: they belong to the generic.
#' @param ... Ignored.
#' @return `summary()` returns a data frame with a row for each state: the lowest, highest and final mean, and
#'   the band's largest half-width. `as.data.frame()` returns the path in long form, with the columns `time`,
#'   `state`, `mean`, `sd`, `lower` and `upper`.
#' @examples
#' set.seed(1)
#' fit <- dynemu(function(t, state, parms) list(state * (1 - state)), list(N = c(0, 1)), dt = 0.1)
#' path <- predict(fit, c(N = 0.1), 0:8)
#' summary(path)
#' as.data.frame(path)
#' @export
summary.dynemu_path <- function(object, ...) {
  path <- check_path(object, "object")
  over_time <- function(values, f) {
    unname(apply(values, 2, function(x) if (all(is.na(x))) NA_real_ else f(x[!is.na(x)])))
  }
  data.frame(
    state = colnames(path$mean),
    lowest = over_time(path$mean, min),
    highest = over_time(path$mean, max),
    final = unname(path$mean[nrow(path$mean), ]),
    half_width = over_time(path$upper - path$mean, max)
  )
}

#' @rdname summary.dynemu_path
#' @export
print.dynemu_path <- function(x, ...) {
  table <- summary(x)
  ends <- shown(x$times[c(1, length(x$times))])
  band <- if (x$method == "mean") "no band" else paste(percent(x$level), "band")
  writeLines(paste0(
    "<dynemu_path> ",
    counted(length(x$times), "time"),
    " from ",
    ends[1],
    " to ",
    ends[2],
    "; method \"",
    x$method,
    "\", ",
    band
  ))
  print(if (x$method == "mean") table[1:4] else table, digits = 4, row.names = FALSE)
  if (nrow(x$events)) {
    writeLines(c(paste("!", alert_lines(x$events)), "See ?refine for how to improve the fit."))
  }
  invisible(x)
}

#' @rdname summary.dynemu_path
#' @export
as.data.frame.dynemu_path <- function(x, row.names = NULL, optional = FALSE, ...) { # nolint: object_name_linter.
  path <- check_path(x, "x")
  states <- colnames(path$mean)
  data.frame(
    time = rep(unname(path$times), length(states)),
    state = rep(states, each = length(path$times)),
    lapply(path[c("mean", "sd", "lower", "upper")], as.vector)
  )
}
