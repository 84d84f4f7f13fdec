# The unknowns of a fit are the starts and inputs that it has ranges for, less those that the user fixes.

# A matrix with the rows "lower" and "upper", and a column for each state and input. They are equal where fixed.
unknown_ranges <- function(fit) {
  if (!is.null(fit[["record"]])) {
    fail_method(
      "A fit to recorded series has no parameters or ranges of starts to explore.",
      i = "Fit to a model, or to a simulator's runs."
    )
  }
  fit[["study"]][["ranges"]] %||% fit$ranges
}

# Returns the unknowns' `ranges`; a `point` with a value for each of them and each fixed start; the `inputs` that
# are no ranges; and the `origin`, the time of the start, if the fit has only one.
read_unknowns <- function(fit, start, inputs) {
  ranges <- unknown_ranges(fit)
  if (length(start)) {
    named <- colnames(start) %||% names(start) %||% fit$states
    check_unknown_names(named, colnames(ranges), "start", "state")
    start <- check_point(start, named, "start", fit_units(fit))
  }
  pairs <- if (is.list(inputs) && !is_table(inputs)) Filter(is_pair, inputs[names(inputs) %in% colnames(ranges)])
  if (length(pairs)) {
    ranges <- narrow_ranges(ranges, pairs, fit_units(fit))
    inputs <- if (length(inputs) > length(pairs)) inputs[!names(inputs) %in% names(pairs)]
  }
  given <- if (length(inputs)) intersect(named_inputs(inputs) %||% fit$inputs, fit$inputs)
  ranges <- ranges[, setdiff(colnames(ranges), given), drop = FALSE]
  point <- colMeans(ranges)
  point[names(start)] <- unlist(start)
  open <- ranges["lower", ] < ranges["upper", ] & !colnames(ranges) %in% names(start)
  if (!any(open)) {
    fail(c(
      "Nothing is left to vary: every start and input is fixed.",
      i = "Leave some out of `start` and `inputs`, or fit again with ranges for them."
    ))
  }
  inputs_first <- order(colnames(ranges)[open] %in% fit$states)
  list(
    ranges = ranges[, which(open)[inputs_first], drop = FALSE],
    point = point,
    inputs = inputs,
    origin = if (!isTRUE(diff(fit[["study"]][["first_times"]]) > 0)) fit[["times"]][1]
  )
}

is_pair <- function(x) {
  holds_numbers(x) && length(x) == 2 && !is_table(x) && !isTRUE(x[1] == x[2])
}

# Two numbers are a range here, as they are for `dynemu()`, and never the values of a forcing at two times.
narrow_ranges <- function(ranges, pairs, units) {
  check_ranges(pairs, "inputs")
  for (name in names(pairs)) {
    ends <- in_unit(pairs[[name]], units[name], input_label(name))
    slack <- 1e-9 * diff(ranges[, name])
    if (ends[1] < ranges[1, name] - slack || ends[2] > ranges[2, name] + slack) {
      fail(c(
        paste0("The range of ", ticked(name), " in `inputs` must lie within ", shown_span(ranges[, name]), "."),
        x = paste0("It is ", shown_span(ends), "."),
        i = "For a wider one, widen the model's own range, and fit again."
      ))
    }
    ranges[, name] <- ends
  }
  ranges
}

# Times in another unit would take hours to reach, for an answer that nothing has validated.
check_reach <- function(fit, unknowns, times, label) {
  span <- if (length(fit[["times"]]) > 1) diff(range(fit[["times"]]))
  if (is.null(span) || is.null(time_class(times)) || !length(times) || !all(is.finite(plain_numbers(times)))) {
    return(invisible())
  }
  ticks <- plain_numbers(suppressWarnings(standard_times(tidy_times(times), fit_clock(fit), label)))
  reaches <- (ticks - (unknowns$origin %||% ticks[1])) / span
  # One late time may stand for a steady state.
  if (max(reaches) > if (length(reaches) == 1 || any(reaches > 0 & reaches <= 1)) 1000 else 100) {
    fail(c(
      paste0(label, " reach ", shown(max(reaches), 3), " times as far as the fitted times."),
      x = paste0("The last is ", shown(times[which.max(reaches)], 10), "."),
      i = "Give them in the fit's unit and from its origin, or fit again over a longer time."
    ))
  }
}

check_unknown_names <- function(given, known, arg, noun, hint = NULL) {
  others <- setdiff(check_names(given, arg), known)
  if (length(others)) {
    fail(c(
      paste0("`", arg, "` has ", ticked(readable(others)), ", which is no ", noun, " here."),
      i = paste0("It may have ", ticked(known), "."),
      i = hint
    ))
  }
}

ticks_as_dates <- function(ticks, dates) {
  dates[1] + (ticks - plain_numbers(dates[1]))
}

# The scenario of a path for each row of `values`, from the origin. Its `rows` are those of `times`.
unknowns_scenario <- function(fit, unknowns, times, values = t(unknowns$point), arg = "`times`") {
  clock <- fit_clock(fit)
  dated <- clock$class != "numeric"
  if (dated) {
    times <- standard_times(tidy_times(times), clock, arg)
  }
  as_given <- function(ticks) if (dated) ticks_as_dates(ticks, times) else ticks
  ticks <- check_increasing(if (dated) plain_numbers(times) else times, least = 1)
  origin <- unknowns$origin %||% ticks[1]
  first <- snap(ticks[1], fit[["times"]] %||% origin)
  if (first < origin) {
    fail(c(
      paste0(arg, " must not begin before the start, which is at time ", shown(as_given(origin)), "."),
      x = paste0("The first is ", shown(as_given(first)), "."),
      i = "Count the times as the fit does."
    ))
  }
  all_times <- as_given(c(if (first > origin) origin, ticks))
  if (first > origin) {
    check_inputs_from_start(unknowns$inputs, length(ticks), all_times[1])
  }
  points <- repeated_row(unknowns$point, nrow(values))
  points[, colnames(unknowns$ranges)] <- values[, colnames(unknowns$ranges)]
  scenario <- as_ensemble(many_scenarios(fit, points, all_times, unknowns$inputs, unknowns$events))
  scenario$rows <- seq_along(ticks) + (first > origin)
  scenario$unknowns <- match(colnames(unknowns$ranges), colnames(fit$ranges)) - 1
  scenario
}

# A value for each of so many times leaves open what holds between the `origin` and the first of them.
check_inputs_from_start <- function(inputs, count, origin) {
  is_short <- function(input) count > 1 && holds_numbers(input) && !is_table(input) && length(input) == count
  short <- if (is.list(inputs) && !is_table(inputs)) names(Filter(is_short, inputs))
  if (length(short)) {
    fail(c(
      paste0(input_label(short[1]), " has no value for the start, which is at time ", shown(origin), "."),
      i = "Give it as a function of time, or in a table with its own times."
    ))
  }
}

# Paths at `times` for the rows of `values`, as arrays time x column x path. Their scenario has been warned of
# before. With `report`, what happens along them is too, and is returned as `events`.
paths_at <- function(fit, unknowns, times, values, method, report = FALSE, noise = TRUE) {
  scenario <- suppressWarnings(unknowns_scenario(fit, unknowns, times, values), classes = "dynemu_warning")
  how <- list(method = method, sd_shares = if (!noise) mean_shares(fit, scenario$strategy))
  result <- call_rust(rust_predict, c(scenario, how), "Predicting", count_threads(fit$control$threads))
  asked <- function(array) array[scenario$rows, , , drop = FALSE]
  list(
    mean = asked(result$mean),
    sd = if (method == "path") asked(result$sd),
    strategy = scenario$strategy,
    events = if (report) report_alerts(fit, scenario, result)
  )
}
