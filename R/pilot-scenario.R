# The `scenario_rules()` of a fit to pilot solves. Whatever is left out is as it was fitted.

pilot_start <- function(fit, draft) {
  start <- draft$starts
  if (is.null(start)) {
    return(fill_starts(fit, matrix(0, 1, 0), fit$study$usual))
  }
  given <- colnames(start) %||% names(start) %||% fit$states
  check_known_names(given, intersect(fit$states, given), "start", fit$states)
  fill_starts(fit, t(check_point(start, given, "start")), fit$study$usual)
}

pilot_starts <- function(fit, draft) {
  starts <- draft$starts
  ids <- if (is.data.frame(starts) && !is.null(draft$form$id)) starts[["id"]]
  if (!is.null(ids)) {
    starts$id <- NULL
  }
  values <- check_table(starts, start_columns(starts, fit), "starts")
  known <- colnames(values) %in% c(fit$states, fit$inputs)
  if (!all(known)) {
    check_unvaried(as_table(values[, !known, drop = FALSE]), fit, "starts")
  }
  c(fill_starts(fit, values[, known, drop = FALSE], fit$study$usual), list(ids = ids))
}

# A start that is wholly the user's is at `times[1]`, as for deSolve. The fit's own is at the fit's first time, which
# then leads in to `times`.
pilot_times <- function(fit, draft) {
  # Each time off the grid takes a detour of two steps.
  check_limit(2 * (length(draft$times) - length(fit$study$grid)), "steps", "step", "Ask for fewer times.")
  ticks <- check_increasing(draft$times, least = 1)
  lead_in <- ticks[1] > fit$times[1] && snap(ticks[1], fit$times) > fit$times[1] && !all(fit$states %in% draft$given)
  list(at = c(if (lead_in) fit$times[1], ticks), lead_in = lead_in)
}

pilot_inputs <- function(fit, draft) {
  inputs <- draft$inputs
  if (!length(inputs)) {
    return(NULL)
  }
  own <- intersect(fit$inputs, draft$given)
  if (is_table(inputs)) {
    wanted <- setdiff(intersect(fit$inputs, colnames(inputs) %||% fit$inputs), own)
    if (!length(wanted) && length(fit$inputs) != 1) {
      fail(paste0("`inputs` has no column that is an input of this fit: those are ", ticked(fit$inputs), "."))
    }
    return(list(wanted = if (length(wanted)) wanted else fit$inputs, kept = inputs))
  }
  names <- if (!is.null(names(inputs))) check_names(names(inputs), "inputs") else fit$inputs
  others <- setdiff(names, fit$inputs)
  check_unvaried(if (length(others)) as.list(inputs)[others], fit, "inputs")
  check_given_once(stats::setNames(nm = names), own)
  wanted <- intersect(fit$inputs, names)
  list(wanted = wanted, kept = if (length(others)) inputs[wanted] else inputs)
}

pilot_timetable <- function(fit, draft) {
  forcings <- Filter(Negate(is.numeric), draft$read)
  own <- identical(draft$at, fit$times) && is.null(draft$events) && !length(forcings)
  if (own) {
    return(c(fit$timetable, like_runs = TRUE))
  }
  events <- draft$events
  if (!has_steps(fit)) {
    check_direct_times(fit, draft$at)
    own <- fit$study$simulator[["events"]]
    if (!is.null(events) && !is.null(own)) {
      same <- identical(tidy_events(events), tidy_events(own))
      events <- if (!same) fail_direct(fit, "`events` differ from the fitted ones")
    }
  }
  other_timetable(fit, draft$at, events, forcings)
}

check_direct_times <- function(fit, times) {
  ends <- range(fit$times)
  if (snap(times[1], fit$times) != ends[1] || snap(times[length(times)], fit$times) > ends[2]) {
    fail_direct(fit, paste("`times` must begin at", shown(ends[1]), "and end by", shown(ends[2])))
  }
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
  columns <- unique(c(fit$states, fit$outputs, fit[["groups"]]$result))
  extras <- c(outer(c("sd_", "size_"), columns, paste0), discrepancy_names(columns), ".chain", ".iteration", ".draw")
  setdiff(extras, c(fit$states, names(fit$study$fixed), names(fit$study$simulator$parms)))
}

check_pilot_scenario <- function(fit, draft) {
  starts <- draft$history[, fit$states, drop = FALSE]
  reach <- if (nrow(starts) > 1) column_ranges(starts) else starts
  floors <- fit$emulator$coordinates$states[, 2] %||% fit$emulator$direct$columns[seq_along(fit$states), 2]
  negative <- which(reach[1, ] < 0 & floors == 0)[1]
  if (!is.na(negative)) {
    found <- paste(ticked(fit$states[negative]), "starts at", shown(reach[1, negative]))
    fail(paste0(found, ", but is never negative in the model."))
  }
  if (snap(draft$at[1], fit$times) != fit$times[1]) {
    return("a start at another time")
  }
  ranges <- fit$study$ranges[, fit$states, drop = FALSE]
  slack <- 1e-9 * (abs(ranges[1, ]) + abs(ranges[2, ]))
  warn_of_starts(reach, ranges, slack, "Fit again with a wider range in `start`.")
}
