# Predictions from a fit to pilot solves. Whatever is left out is as it was fitted.
#
# Beside what `new_scenario()` gives, such a scenario has `unproved`: the way in which it differs from the solves
# that the fit was validated on, if it does. Its first row is a `lead_in` if the path starts before `times`.

# `starts` is a matrix with some of the states and inputs, and a row for each path.
pilot_scenario <- function(fit, starts, times, inputs, events, paths = as.double(nrow(starts)), ids = NULL) {
  fit <- unclass(fit)
  study <- fit$study
  history <- matrix(
    study$usual,
    nrow(starts),
    length(study$usual),
    byrow = TRUE,
    dimnames = list(NULL, names(study$usual))
  )
  history[, colnames(starts)] <- starts
  own_times <- missing(times) ||
    (is.numeric(times) && length(times) == length(fit$times) && isTRUE(all(times == fit$times)))
  if (missing(times)) {
    times <- fit$times
  } else if (!own_times) {
    check_increasing(times, least = 1)
  }
  ticks <- plain_numbers(times)
  # A start that is wholly the user's is at `times[1]`, as for deSolve. The fit's own is at the fit's first time.
  lead_in <- !own_times && snap(ticks[1], fit$times) > fit$times[1] && !all(fit$states %in% colnames(starts))
  ticks <- c(if (lead_in) fit$times[1], ticks)
  inputs <- read_pilot_inputs(inputs, fit, ticks, intersect(fit$inputs, colnames(starts)), ids)
  constant <- vapply(inputs, is.numeric, TRUE)
  history[, names(inputs)[constant]] <- rep(unlist(inputs[constant]), each = nrow(history))
  forcings <- inputs[!constant]
  timetable <- if (own_times && is.null(events) && !length(forcings)) {
    fit$timetable
  } else {
    other_timetable(fit, ticks, events, forcings)
  }
  placed <- lapply(fit$inputs, function(name) timetable$inputs[[name]] %||% numeric())
  warn_of_inputs(fit, function(j) if (length(placed[[j]])) placed[[j]]$values else history[, length(fit$states) + j])
  outside <- check_pilot_starts(history, fit, at_first_time = snap(ticks[1], fit$times) == fit$times[1])
  columns <- c(fit$states, fit$outputs)
  c(
    new_scenario(fit$emulator, fit$limits, columns, history, times, timetable$steps, placed, paths),
    timetable[c("knots", "jumps")],
    list(lead_in = lead_in, unproved = c(outside, timetable$unproved, failed_solves_note(fit))[1])
  )
}

failed_solves_note <- function(fit) {
  if (any(vapply(fit$work$failed, `[[`, "", "part") != "steps")) "ranges in which some solves failed"
}

# The inputs that are given, as from `read_inputs()`.
read_pilot_inputs <- function(inputs, fit, times, own_inputs, ids) {
  if (!length(inputs)) {
    return(list())
  }
  if (is_table(inputs)) {
    given <- colnames(inputs) %||% fit$inputs
    wanted <- setdiff(intersect(fit$inputs, given), own_inputs)
    if (!length(wanted) && length(fit$inputs) != 1) {
      fail(paste0("`inputs` has no column that is an input of this fit: those are ", ticked(fit$inputs), "."))
    }
    return(read_inputs(inputs, if (length(wanted)) wanted else fit$inputs, times, "time", if (!is.null(ids)) "id", ids))
  }
  names <- if (!is.null(names(inputs))) check_names(names(inputs), "inputs") else fit$inputs
  others <- setdiff(names, fit$inputs)
  check_unvaried(if (length(others)) as.list(inputs)[others], fit, "inputs")
  twice <- intersect(names, own_inputs)
  if (length(twice)) {
    fail(paste0("Input ", ticked(twice), " is in both `starts` and `inputs`."))
  }
  wanted <- intersect(fit$inputs, names)
  read_inputs(if (length(others)) inputs[wanted] else inputs, wanted, times)
}

# A parameter that did not vary may be given again, but only with the value that it had.
check_unvaried <- function(given, fit, arg) {
  parms <- c(fit$study$fixed, as.list(fit$study$simulator$parms))
  for (name in setdiff(names(given), posterior_extras(fit))) {
    had <- if (name %in% names(parms)) parms[[name]]
    if (name %in% fit$states) {
      fail(paste0("`", arg, "` has ", ticked(name), ", which is a state: give it in `start`."))
    }
    if (is.null(had)) {
      known <- c(if (arg != "inputs") fit$states, fit$inputs)
      fail(c(
        paste0("`", arg, "` has ", ticked(name), ", which the fit does not know."),
        i = if (length(known)) paste0("It knows ", ticked(known), ".")
      ))
    }
    if (!is_number(had) || !is.numeric(given[[name]]) || !isTRUE(all(abs(given[[name]] - had) <= 1e-12 * abs(had)))) {
      fail(c(
        paste0(ticked(name), " did not vary in the fit, so it cannot take another value."),
        i = "Fit again with its range in `inputs`."
      ))
    }
  }
}

# What a posterior's draws hold beside inputs and starts, and a prediction can ignore.
posterior_extras <- function(fit) {
  extras <- c(outer(c("sd_", "size_"), c(fit$states, fit$outputs), paste0), ".chain", ".iteration", ".draw")
  setdiff(extras, c(fit$states, names(fit$study$fixed), names(fit$study$simulator$parms)))
}

# Warns of starts outside their ranges, and says how they are unproved if they are.
check_pilot_starts <- function(history, fit, at_first_time) {
  states <- seq_along(fit$states)
  reach <- if (nrow(history) > 1) {
    column_ranges(history[, states, drop = FALSE])
  } else {
    history[c(1, 1), states, drop = FALSE]
  }
  negative <- which(reach[1, ] < 0 & fit$emulator$coordinates$states[, 2] == 0)[1]
  if (!is.na(negative)) {
    fail(paste0(
      ticked(fit$states[negative]),
      " starts at ",
      shown(reach[1, negative]),
      ", but is never negative in the model."
    ))
  }
  if (!at_first_time) {
    return("a start at another time")
  }
  ranges <- fit$study$ranges[, states, drop = FALSE]
  slack <- 1e-9 * (abs(ranges[1, ]) + abs(ranges[2, ]))
  warn_of_starts(reach, ranges, slack, "Fit again with a wider range in `start`.")
}
