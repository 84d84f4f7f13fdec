#' Predict from a posterior
#'
#' Follows a path for each of up to 2,000 draws. The band holds the uncertainty of the unknowns and the emulator's
#' error, and for new observations their noise too. A `discrepancy` is part of its column: near the data it follows the
#' residuals, and further away it only widens the band.
#'
#' @param object A `dynemu_calibration`, from [calibrate()].
#' @param times An increasing numeric vector, or `NULL` for the times of the data. They may go beyond those.
#' @param type `"states"` for the states and outputs, or `"observations"` for new observations of the observed columns.
#'   The noise is drawn at random, and follows [set.seed()]. A known scale is that of the nearest observation.
#' @param level A number between 0 and 1: the share that the band holds.
#' @param ... Must be empty.
#' @param inputs,events `NULL`, or what they would be in another case, as for [predict()][predict.dynemu_fit()]. An
#'   input may be one that was unknown, and then replaces its draws. A discrepancy is drawn anew. An emulator of the
#'   posterior's region knows little of cases far from it, and warns of them.
#' @return A `dynemu_path`, as from [predict()][predict.dynemu_fit()], with the method `"posterior"`. It has the mean
#'   and sd over the draws, and their quantiles as the band. A value is `NA` if the path of any draw has diverged.
#' @inherit summary.dynemu_calibration examples
#' @export
predict.dynemu_calibration <- function(
  object,
  times = NULL,
  type = "states",
  level = 0.95,
  ...,
  inputs = NULL,
  events = NULL
) {
  check_no_dots(...)
  problem <- check_calibration(object, "object")$problem
  check_choice(type, c("states", "observations"), "type")
  check_share(level, "level")
  is_other <- length(inputs) > 0 || !is.null(events)
  fit <- open_fit(object$near %||% object$fit, "object$fit")
  if (is_other && length(object[["waves"]])) {
    fit <- open_fit(object$fit, "object$fit")
  }
  unknowns <- what_if(problem$unknowns, inputs, events, fit)
  times <- times %||% problem$times
  draws <- some_draws(object$draws, 16)
  cells <- prod(unknowns_scenario(fit, unknowns, times, draws[1, , drop = FALSE])$shape$dim)
  banded <- paths_at(fit, unknowns, times, draws, "path", report = TRUE)
  draws <- some_draws(object$draws, min(max(2e7 %/% cells, 200), 2000))
  # The residuals say what the discrepancy was, but only of the case that was observed.
  paths <- posterior_paths(fit, problem, unknowns, times, list(draws = draws, sd = banded$sd), type, !is_other)
  fit$outputs <- intersect(fit$outputs, colnames(paths))
  fit$groups <- fit[["groups"]][match(colnames(paths), fit[["groups"]]$name), ]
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
  new_path(fit, times, result, "posterior", level, banded$events, banded$strategy)
}

# The `unknowns` of a posterior, with other `inputs` and `events`.
what_if <- function(unknowns, inputs, events, fit) {
  unknowns$events <- events
  if (!length(inputs)) {
    return(unknowns)
  }
  given <- names(inputs_by_name(inputs, fit))
  check_unknown_names(given, c(fit$inputs, names(fit[["study"]][["fixed"]])), "inputs", "input")
  kept <- inputs_by_name(unknowns$inputs, fit)
  kept <- kept[setdiff(names(kept), given)]
  unknowns$inputs <- if (length(kept)) c(kept, inputs_by_name(inputs, fit)) else inputs
  unknowns$ranges <- unknowns$ranges[, setdiff(colnames(unknowns$ranges), given), drop = FALSE]
  unknowns$point <- unknowns$point[setdiff(names(unknowns$point), given)]
  unknowns
}

# Inputs in any form, as a named list.
inputs_by_name <- function(inputs, fit) {
  if (!is_table(inputs)) {
    return(stats::setNames(as.list(inputs), names(inputs) %||% fit$inputs[seq_along(inputs)]))
  }
  table <- as.data.frame(inputs)
  time <- intersect(c(fit[["study"]][["time"]], "time"), names(table))[1]
  of_name <- function(name) if (is.na(time)) table[[name]] else table[c(time, name)]
  lapply(stats::setNames(nm = setdiff(names(table), time)), of_name)
}

# A path for each of `some$draws`, with the emulator's error, whose `some$sd` is known for a few. With `conditional`, a
# discrepancy follows the residuals.
posterior_paths <- function(fit, problem, unknowns, times, some, type, conditional) {
  seen <- observation_table(problem)
  clock <- fit_clock(fit)
  ticks <- plain_numbers(if (clock$class == "numeric") times else standard_times(tidy_times(times), clock))
  observed <- snap(plain_numbers(problem$times), ticks)
  grid <- if (conditional && length(problem$discrepancy)) sort(union(ticks, observed)) else ticks
  asked <- match(ticks, grid)
  all_times <- if (clock$class == "numeric") grid else ticks_as_dates(grid, problem$times)
  paths <- paths_at(fit, unknowns, if (length(grid) > length(ticks)) all_times else times, some$draws, "mean")$mean
  columns <- if (type == "observations") unique(seen$series) else colnames(paths)
  sds <- array(0, c(length(grid), length(columns), dim(some$sd)[3]))
  sds[asked, , ] <- some$sd[, columns, ]
  of_series <- function(name) {
    own <- seen[seen$series == name, ]
    known <- own[conditional & own$column %in% problem$discrepancy, ]
    column <- rust_column(problem, own$column[1], known, match(observed[known$at], grid))
    # A known scale is that of the nearest observation.
    c(column, list(scales = if (type == "observations") own$known[nearest_index(grid, observed[own$at])]))
  }
  request <- list(
    paths = paths[, columns, , drop = FALSE],
    sds = sds,
    times = grid,
    observed = as.double(columns %in% seen$series),
    columns = lapply(intersect(columns, seen$series), of_series),
    draws = some$draws,
    seed = if (type == "observations" || length(problem$discrepancy)) draw_seed() else 0
  )
  request$paths[] <- call_rust(rust_predictive, request)
  request$paths[asked, , , drop = FALSE]
}
