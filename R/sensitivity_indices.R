#' Find which inputs and starts matter
#'
#' Computes Sobol indices from the emulator's paths. Each input and start that the fit has a range for is taken as
#' uniform on it, and independent of the others. The first-order index is the share of a result's variance that
#' one of them explains alone. The total index adds its interactions: if that is near zero, it may be fixed.
#'
#' The standard errors are those of sampling, from 16 scrambled Sobol sequences, and an estimate may lie that far
#' outside 0 to 1. Results follow [set.seed()], whatever the number of threads. Where fewer than 32 paths make up a
#' result's variance, as for a rare event, no standard error is below 1 / sqrt(paths). A summary that never varied gets
#' `NA` and a message.
#'
#' The standard errors leave out the emulator's own error. Where the half-width of its 95% band exceeds a result's sd
#' over the ranges, as for a state that nothing varied can move, the indices may describe only that error. They are then
#' `NA`, and a message says so. Where the error's sd is over a quarter of the result's, there is a warning of class
#' `dynemu_warning_emulator_error`. A result on a large offset keeps its indices, with a message if it varies only in
#' digits that the simulator's own error may reach.
#'
#' @param fit A `dynemu_fit`, but not one to recorded series.
#' @param times An increasing numeric vector, or `NULL` for the fitted times. Paths start at the first fitted time.
#'   A fit that has no times of its own needs `times`, and starts at the first.
#' @param inputs `NULL`, or inputs to fix, in any form that [predict()][predict.dynemu_fit()] takes. Two numbers
#'   in a list, such as `list(k = c(0.3, 0.5))`, are a narrower range for that input.
#' @param start `NULL`, or a named numeric vector of starts to fix.
#' @param summarise `NULL`, or a function from one path to a named numeric vector, such as a peak and its time. The
#'   path is a matrix with a row for each of `times`, and a named column for each state and output.
#' @param n `NULL`, or a whole number from 64 to 2^20: the base points, rounded up to a multiple of 16. Each costs two
#'   paths, and one more for each input and start. `NULL` doubles them from 1,024 until no standard error is above
#'   0.005, or there are 16,384. Memory does not grow with `n`.
#' @return A data frame of class `dynemu_sensitivity`, with the columns `time`, `state`, `input`, `first`, `total`,
#'   `first_se` and `total_se`. A start goes by its state's name in `input`. With `summarise`, its names fill `state`,
#'   and `time` is `NA`. The indices are `NA` for a result that does not vary, or varies less than the emulator's error.
#'   The attribute `n` has the base points used.
#' @seealso [plot.dynemu_sensitivity()], [calibrate()]
#' @examples
#' growth <- function(t, state, parms) list(parms[["r"]] * state * (1 - state / parms[["K"]]))
#' set.seed(1)
#' fit <- dynemu(growth, start = c(N = 1), times = 0:15, inputs = list(r = c(0.5, 1), K = c(8, 12)))
#' plot(sensitivity_indices(fit))
#' sensitivity_indices(fit, summarise = function(path) c(mean = mean(path[, "N"])))
#' @export
sensitivity_indices <- function(fit, times = NULL, inputs = NULL, start = NULL, summarise = NULL, n = NULL) {
  fit <- open_fit(fit)
  unknowns <- read_unknowns(fit, start, inputs)
  times <- times %||% fit[["times"]] %||% fail_no_times()
  if (!is.null(summarise)) {
    check_function(summarise, "summarise", "a function of one path's matrix")
  }
  if (!is.null(n) && check_count(n, "n", least = 64) > 2^20) {
    fail_argument("n", "at most 2^20", n)
  }
  check_reach(fit, unknowns, times, "`times`")
  scenario <- unknowns_scenario(fit, unknowns, times)
  names <- colnames(unknowns$ranges)
  summary <- if (!is.null(summarise)) new_summary(summarise, scenario)
  if (is.null(summary)) {
    check_limit(50 * length(names) * prod(scenario$shape$dim), "result", "number", "Use fewer `times`, or `summarise`.")
  }
  request <- list(
    ranges = unknowns$ranges,
    least = as.double(n %||% 1024),
    most = as.double(n %||% 16384),
    goal = 0.005,
    seed = draw_seed(),
    summarise = summary$for_rust
  )
  found <- call_rust(
    rust_sobol,
    c(scenario, request),
    "Computing indices",
    count_threads(fit$control$threads),
    invalid = function(message) if (is.null(summary$failure)) fail_damaged(message) else raise_stop(summary$failure)
  )
  if (length(found$diverged)) {
    fail(
      c(
        "A path diverges within the ranges, so its variance has no meaning.",
        x = paste0("It has ", shown_point(stats::setNames(signif(found$diverged, 4), names)), "."),
        i = "Fix the start with `start`, ask for earlier `times`, or fit again with narrower ranges."
      ),
      "dynemu_error_diverged"
    )
  }
  results <- list_results(scenario, times, summary)
  shares <- error_shares(fit, unknowns, times, summary, found, results)
  # Pure error has a share of about 1, on either side of it, so the 95% band is what must be within the sd.
  lost <- stats::qnorm(0.975) * shares$own > 1
  report_emulator_error(results[lost, ], results[shares$own > 0.25 & !lost, ])
  report_faint_results(results[shares$band > 0.25 & shares$own <= 0.25, ])
  if (!is.null(summary)) {
    report_constant_summaries(results[found$sd == 0, ], found$points)
  }
  results$place[lost] <- NA
  indices <- new_indices(found, results, names)
  if (is.null(n)) {
    warn_of_rough_indices(indices)
  }
  indices
}

# The `time` and `state` of each result, and its `place` among Rust's.
list_results <- function(scenario, times, summary) {
  if (!is.null(summary)) {
    return(data.frame(time = NA_real_, state = summary$names, place = seq_along(summary$names)))
  }
  columns <- scenario$shape$dimnames[[2]]
  data.frame(
    time = plain_numbers(times),
    state = rep(columns, each = length(times)),
    place = c(outer(scenario$rows, (seq_along(columns) - 1) * length(scenario$steps), `+`))
  )
}

# A result with no `place` has no indices.
new_indices <- function(found, results, names) {
  places <- c(outer(results$place, (seq_along(names) - 1) * length(found$sd), `+`))
  pairs <- function(values) matrix(replace(values, is.nan(values), NA), 2)[, places, drop = FALSE]
  first <- pairs(found$first)
  total <- pairs(found$total)
  table <- data.frame(
    time = results$time,
    state = results$state,
    input = rep(names, each = nrow(results)),
    first = first[1, ],
    total = total[1, ],
    first_se = first[2, ],
    total_se = total[2, ]
  )
  structure(table, n = found$points, class = c("dynemu_sensitivity", "data.frame"))
}
