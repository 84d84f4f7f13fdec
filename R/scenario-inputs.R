# The inputs of a prediction, as a value for each step.

# For each input: a value a step, one for all steps, or none if the starts have their own.
input_schedule <- function(inputs, fit, times, steps, history, own_inputs, phase) {
  if (!length(fit$inputs)) {
    if (length(inputs)) {
      fail(c(
        "This emulator has no inputs, so `inputs` must be NULL.",
        i = "To vary a forcing or a parameter, fit with `inputs`."
      ))
    }
    return(list())
  }
  wanted <- setdiff(fit$inputs, own_inputs)
  if (is.matrix(inputs)) {
    inputs <- as_rows(inputs, time = fit$record$time)
  }
  if (is.data.frame(inputs)) {
    inputs <- rows_at_times(inputs, fit, times)[intersect(names(inputs), wanted)]
  }
  if (is.numeric(inputs) && !is.null(names(inputs))) {
    inputs <- as.list(inputs)
  }
  if (!is.null(inputs) && !is.list(inputs)) {
    fail_argument("inputs", paste("a named list with", ticked(wanted)), inputs)
  }
  twice <- intersect(names(inputs), own_inputs)
  if (length(twice)) {
    fail(paste0("Input ", ticked(twice), " is in both `starts` and `inputs`."))
  }
  if (length(inputs) || length(wanted)) {
    check_known_names(names(inputs) %||% rep("", length(inputs)), wanted, "inputs")
  }
  schedule <- lapply(fit$inputs, function(name) {
    if (name %in% wanted) input_steps(inputs[[name]], name, fit, times, steps, phase) else numeric()
  })
  warn_of_inputs(fit, function(j) if (length(schedule[[j]])) schedule[[j]] else history[, length(fit$states) + j])
  schedule
}

# A table with the record's time column is read by time, and not by position.
rows_at_times <- function(table, fit, times) {
  column <- fit$record$time
  if (!isTRUE(column %in% names(table))) {
    return(table)
  }
  check_start_times(table[[column]], fit, "inputs")
  clock <- fit$record$clock
  ticks <- clock_ticks(c(times, table[[column]]), clock)
  steps <- (ticks - ticks[1]) / clock$step
  steps[abs(steps - round(steps)) > clock$tolerance] <- NA
  rows <- match(round(steps[seq_along(times)]), round(steps[-seq_along(times)]))
  if (anyNA(rows)) {
    fail(c(
      paste0("`inputs` must have a row for each of `times`, in its column ", ticked(column), "."),
      x = paste0("There is none for ", shown(times[is.na(rows)][1]), ".")
    ))
  }
  table[rows, , drop = FALSE]
}

input_steps <- function(input, name, fit, times, steps, phase) {
  label <- paste("Input", ticked(name))
  at <- times
  if (is.function(input)) {
    at <- step_times(times[1], seq_len(max(steps, 1)) - 1 + phase, fit_clock(fit))
    input <- call_input(input, at, label)
  } else if (!is.numeric(input) && !is.logical(input)) {
    fail(c(
      paste(label, "must be a number, a numeric vector or a function of time."),
      x = paste0("It is ", described(input), ".")
    ))
  } else if (!length(input) %in% c(1, length(times))) {
    fail(c(
      paste0(label, " must have one value, or one for each of the ", length(times), " times."),
      x = paste0("It has ", length(input), ".")
    ))
  }
  if (!all(is.finite(input))) {
    bad <- which(!is.finite(input))[1]
    fail(c(paste(label, "must be finite."), x = paste0("It is ", input[bad], " at time ", shown(at[bad]), ".")))
  }
  if (length(input) > 1 && identical(at, times)) rep.int(as.double(input), c(diff(steps), 0)) else as.double(input)
}

# One call serves a vectorised function; any other is called at each time.
call_input <- function(input, at, label) {
  values <- tryCatch(input(at), error = function(condition) NULL, warning = function(condition) NULL)
  if (is.numeric(values) && length(values) == length(at)) {
    return(values)
  }
  tryCatch(
    vapply(seq_along(at), function(i) input(at[i]), numeric(1)),
    error = function(condition) {
      fail(c(paste(label, "must give one number at each time."), x = conditionMessage(condition)))
    }
  )
}

warn_of_inputs <- function(fit, values_of) {
  outside <- NULL
  for (j in seq_along(fit$inputs)) {
    name <- fit$inputs[j]
    reach <- range(values_of(j))
    beyond <- c(reach[1] < fit$limits["lower", name], reach[2] > fit$limits["upper", name])
    if (any(beyond)) {
      covered <- shown(fit$ranges[, name], 4)
      outside <- c(
        outside,
        x = paste0(
          ticked(name),
          " reaches ",
          shown(reach[beyond][1], 4),
          ", and was fitted from ",
          covered[1],
          " to ",
          covered[2],
          "."
        )
      )
    }
  }
  if (length(outside)) {
    caution(c("An input is outside its range, so the emulator extrapolates.", outside), "dynemu_warning_input")
  }
}
