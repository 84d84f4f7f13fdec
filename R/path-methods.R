#' Inspect a predicted path
#'
#' @param object,x A `dynemu_path`, from [predict()][predict.dynemu_fit()].
#' @param row.names,optional Ignored: they belong to the generic.
#' @param ... Ignored.
#' @return `summary()` returns a data frame with a row for each state: the lowest, highest and final mean, and
#'   the band's largest half-width, which is half of `upper - lower`. `print()` shows that table, or the start
#'   of it for more than 12 states.
#'
#'   `as.data.frame()` returns the path in long form, with the columns `time`, `state`, `mean`, `sd`, `lower`
#'   and `upper`. For a [run_model()] with `by`, those columns follow, and `state` has the plain name of the result.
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
    half_width = over_time((path$upper - path$lower) / 2, max)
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
    if (isTRUE(x[["strategy"]] != "stepwise")) paste0(x$strategy, ", "),
    band
  ))
  print_states(if (x$method == "mean") table[1:4] else table, x[["outputs"]])
  if (nrow(x$events)) {
    writeLines(c(paste("!", alert_lines(x$events)), "See ?refine for how to improve the fit."))
  }
  invisible(x)
}

# A long table is cut to its first states and outputs, and a line on all the states.
print_states <- function(table, outputs) {
  is_output <- table$state %in% outputs
  first <- function(rows) if (length(rows) > most_panels) rows[1:5] else rows
  rows <- sort(c(first(which(!is_output)), first(which(is_output))))
  print(table[rows, ], digits = 4, row.names = FALSE)
  if (length(rows) < nrow(table)) {
    writeLines(paste0("... and ", counted(nrow(table) - length(rows), "more row"), ", which summary() lists."))
  }
  states <- table[!is_output, ]
  if (nrow(states) > most_panels) {
    ends <- shown(finite_range(c(states$lowest, states$highest)), 4)
    widest <- states[which.max(states$half_width), ]
    writeLines(c(
      paste0("Over all ", counted(nrow(states), "state"), ", the mean lies between ", ends[1], " and ", ends[2], "."),
      if (nrow(widest)) paste0("The largest half-width is ", shown(widest$half_width, 4), ", in `", widest$state, "`.")
    ))
  }
}

#' @rdname summary.dynemu_path
#' @export
as.data.frame.dynemu_path <- function(x, row.names = NULL, optional = FALSE, ...) { # nolint: object_name_linter.
  path <- check_path(x, "x")
  states <- colnames(path$mean)
  table <- data.frame(
    time = rep(unname(path$times), length(states)),
    state = rep(states, each = length(path$times)),
    lapply(path[c("mean", "sd", "lower", "upper")], as.vector)
  )
  groups <- path[["groups"]]
  if (is.null(groups)) {
    return(table)
  }
  rows <- match(table$state, groups$name)
  table$state <- groups$result[rows]
  table[make.unique(c(names(table), names(groups$by)))[-seq_along(table)]] <- lapply(groups$by, `[`, rows)
  table
}
