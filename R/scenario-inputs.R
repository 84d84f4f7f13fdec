# The argument `inputs` of a prediction, read and checked.

# Returns a named list in the order of `wanted`. Each element is a number; a function of time; or
# `list(times, values)`, where each value holds from its time until the next. Those `times` are sorted ticks
# of the clock, which for numeric times are the times themselves, and reach from no later than `times[1]`
# to no later than the last. `values` is a vector, or a matrix with a column for each of `ids`.
# `units` names the unit of each input that was fitted with one.
read_inputs <- function(inputs, wanted, times, time_column = "time", id_column = NULL, ids = NULL,
                        clock = NULL, units = NULL) {
  if (!length(wanted) && (!length(inputs) || is_table(inputs))) {
    return(list())
  }
  # Parameters are the commonest inputs, and are often set in a loop, where every microsecond counts.
  if (are_parameters(inputs, wanted)) {
    return(as.list(inputs)[wanted])
  }
  asked <- asked_times(times, clock)
  if (isTRUE(time_column %in% wanted)) {
    time_column <- NULL
  }
  if (length(wanted) == 1 && is_lone_forcing(inputs)) {
    inputs <- stats::setNames(if (is.matrix(inputs)) list(inputs) else inputs, wanted)
  }
  if (is_table(inputs)) {
    table <- as_rows(inputs, if (NCOL(inputs) == 1) wanted[1], if (has_own_times(inputs, asked)) time_column)
    return(read_input_table(table, wanted, asked, list(time = time_column, id = id_column), ids, units))
  }
  if (holds_numbers(inputs) && !is.null(names(inputs))) {
    inputs <- as_parts(inputs)
  }
  if (!is.null(inputs) && !is.list(inputs)) {
    fail_argument("inputs", paste("a named list with", ticked(wanted)), inputs)
  }
  check_known_names(names(inputs) %||% rep("", length(inputs)), wanted, "inputs")
  lapply(stats::setNames(nm = wanted), function(name) read_input(inputs[[name]], name, asked, units[name], time_column))
}

named_inputs <- function(inputs) {
  colnames(inputs) %||% names(inputs)
}

are_parameters <- function(inputs, wanted) {
  if (is.object(inputs) || length(inputs) != length(wanted) || !all(wanted %in% names(inputs))) {
    return(FALSE)
  }
  is_bare <- function(x) is.double(x) && length(x) == 1 && is.null(attributes(x)) && is.finite(x)
  all(vapply(inputs, is_bare, TRUE)) && all(abs(unlist(inputs)) >= .Machine$double.xmin | unlist(inputs) == 0)
}

# The times of the prediction: as `given`, in `standard` form and as `ticks`. Times within `slack` are the same.
asked_times <- function(times, clock) {
  if (is.null(clock)) {
    clock <- list(class = time_class(times), unit = "plain", measure = unname(units_of(list(times))))
  }
  standard <- suppressWarnings(standard_times(times, clock))
  ticks <- clock_ticks(standard, clock)
  ends <- ticks[c(1, length(ticks))]
  slack <- max(clock$tolerance * clock$step, 1e-9 * diff(ends), 4 * .Machine$double.eps * abs(ends))
  list(given = times, standard = standard, ticks = ticks, first = ends[1], last = ends[2], slack = slack, clock = clock)
}

ticks_of <- function(times, asked, label) {
  clock_ticks(c(asked$standard[1], standard_times(times, asked$clock, label)), asked$clock)[-1]
}

# deSolve's `forcings` have no names: a matrix of times and values, or a list of them.
is_lone_forcing <- function(inputs) {
  if (is.matrix(inputs)) {
    ncol(inputs) == 2 && !is_series(inputs) && !any(nzchar(colnames(inputs)[2]))
  } else {
    is.list(inputs) && length(inputs) == 1 && is.null(names(inputs)) && identical(ncol(inputs[[1]]), 2L)
  }
}

# A series that merely counts its rows, and has one for each time, is read in order like a vector.
has_own_times <- function(x, asked) {
  if (!is_series(x)) {
    return(FALSE)
  }
  own <- series_times(x)
  counts <- is.numeric(own) && (all(plain_numbers(own) == seq_along(own)) || asked$clock$class != "numeric")
  !counts || length(own) != length(asked$ticks)
}

read_input <- function(input, name, asked, unit, time_column) {
  label <- input_label(name)
  if (is.function(input)) {
    return(input)
  }
  if (NCOL(input) == 1 && !is.null(time_column) && has_own_times(input, asked)) {
    table <- stats::setNames(as_rows(input, name, time_column), c(name, time_column))
    return(read_input_table(table, name, asked, list(time = time_column), NULL, unit)[[1]])
  }
  if (NCOL(input) == 2 && !is_series(input)) {
    return(read_forcing(as_rows(input), name, asked, unit))
  }
  if (!(holds_numbers(input) || is.logical(input)) || NCOL(input) > 1 && NROW(input) > 1) {
    fail(c(
      paste(label, "must be a number, a numeric vector, a function of time or a matrix of times and values."),
      x = paste0("It is ", described(input), ".")
    ))
  }
  values_in_order(in_unit(input, unit, label), label, asked)
}

# One value for all times, or one for each.
values_in_order <- function(values, label, asked, hint = NULL) {
  if (!length(values) %in% c(1, length(asked$ticks))) {
    fail(c(
      paste0(label, " must have one value, or one for each of the ", length(asked$ticks), " times."),
      x = paste0("It has ", length(values), "."),
      i = hint
    ))
  }
  check_finite_input(values, asked$given, label)
  if (length(values) == 1) values else list(times = asked$ticks, values = values)
}

check_finite_input <- function(values, at, label) {
  if (!all(is.finite(values))) {
    bad <- which(!is.finite(values))[1]
    fail(c(paste(label, "must be finite."), x = paste0("It is ", values[bad], " at time ", shown(at[bad]), ".")))
  }
}

# As in deSolve, a forcing is linear between its rows, and constant beyond them. Its `knots` are its ticks.
read_forcing <- function(table, name, asked, unit) {
  arg <- paste0("inputs$", name)
  if (identical(names(table)[1], name) || identical(names(table)[2], "time")) {
    table <- table[2:1]
  }
  times <- check_keys(read_time_column(table[[1]], "1", arg), "1", arg, seq_len(nrow(table)))
  ticks <- ticks_of(times, asked, column_label("1", arg))
  values <- check_numbers(table[[2]], "2", arg, unit = unit)
  check_finite_input(values, times, input_label(name))
  if (length(unique(ticks)) < 2) {
    fail(paste0("`", arg, "` must have rows for two or more times, with the times in its first column."))
  }
  # A time that is given twice marks a jump, whose two sides must keep their order.
  sorted <- order(ticks)
  warn_of_short_table(unique(ticks[sorted]), asked, arg)
  between <- stats::approxfun(ticks[sorted], values[sorted], rule = 2, ties = "ordered")
  structure(function(t) between(suppressWarnings(ticks_of(t, asked, "`times`"))), knots = ticks[sorted])
}

# A function's finite values at some times.
input_at <- function(input, at, label, unit = NULL) {
  values <- call_input(input, at, label, unit)
  check_finite_input(values, at, label)
  values
}

# One call serves a vectorised function; any other is called at each time.
call_input <- function(input, at, label, unit = NULL) {
  values <- tryCatch(input(at), error = function(condition) NULL, warning = function(condition) NULL)
  if ((holds_numbers(values) || is.logical(values)) && length(values) == length(at)) {
    values <- in_unit(values, unit, label)
    # A function such as `function(t) t * max(0, 1 - t)` gives the right count of wrong values.
    tried <- spread_among(length(at), 5)
    alone <- tryCatch(suppressWarnings(call_at_each(input, at[tried], label, unit)), error = function(condition) NULL)
    if (is.null(alone) || isTRUE(all(abs(alone - values[tried]) <= 1e-12 * abs(alone), na.rm = TRUE))) {
      return(values)
    }
  }
  call_at_each(input, at, label, unit)
}

call_at_each <- function(input, at, label, unit) {
  refuse <- function(cause) fail(c(paste(label, "must give one number at each time."), x = cause))
  values <- tryCatch(
    lapply(if (is.object(at)) as_parts(at) else at, input),
    error = function(condition) refuse(conditionMessage(condition))
  )
  numbers <- unlist(values, use.names = FALSE)
  if (any(lengths(values) != 1) || !(is.numeric(numbers) || is.logical(numbers))) {
    refuse(paste0("It gave ", described(Find(function(x) length(x) != 1 || !is.numeric(x), values)), "."))
  }
  classed <- any(vapply(values, is.object, TRUE))
  if (classed) with_distinct_warnings(vapply(values, in_unit, 1, unit, label)) else as.double(numbers)
}

# `placed` has each input on the steps, of which those up to `last` count.
warn_of_inputs <- function(fit, placed, history, last) {
  outside <- NULL
  for (j in seq_along(fit$inputs)) {
    name <- fit$inputs[j]
    reach <- range(if (length(placed[[j]])) values_until(placed[[j]], last) else history[, length(fit$states) + j])
    beyond <- reach[c(reach[1] < fit$limits["lower", name], reach[2] > fit$limits["upper", name])]
    if (length(beyond)) {
      covered <- paste(shown(fit$ranges[, name], 4), collapse = " to ")
      outside <- c(
        outside,
        x = paste0(ticked(name), " reaches ", shown(beyond[1], 4), ", and was fitted from ", covered, "."),
        i = if (any(abs(beyond) > 9 & is_missing_code(beyond))) "If that stands for a missing value, fill it in."
      )
    }
  }
  if (length(outside)) {
    caution_input("An input is outside its range, so the emulator extrapolates.", outside)
  }
}

values_until <- function(placed, step) {
  if (is.list(placed)) as.matrix(placed$values)[placed$from <= step, ] else utils::head(placed, step + 1)
}
