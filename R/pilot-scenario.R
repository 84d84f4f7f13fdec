# Predictions from a fit to pilot solves. Whatever is left out is as it was fitted.
#
# Beside what `new_scenario()` gives, such a scenario has `unproved`: the way in which it differs from the solves
# that the fit was validated on, if it does. Its first row is a `lead_in` if the path starts before `times`.

# `starts` is a matrix with some of the states and inputs, and a row for each path.
pilot_scenario <- function(fit, starts, times, inputs, events, paths = as.double(nrow(starts)), ids = NULL) {
  fit <- unclass(fit)
  study <- fit$study
  history <- matrix(study$usual, nrow(starts), length(study$usual), byrow = TRUE, dimnames = list(NULL, names(study$usual)))
  history[, colnames(starts)] <- starts
  own_times <- missing(times) || (is.numeric(times) && length(times) == length(fit$times) && isTRUE(all(times == fit$times)))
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
  for (name in names(given)) {
    had <- if (name %in% names(parms)) parms[[name]]
    if (is.null(had)) {
      known <- c(if (arg != "inputs") fit$states, fit$inputs)
      fail(c(paste0("`", arg, "` has ", ticked(name), ", which the fit does not know."), i = if (length(known)) paste0("It knows ", ticked(known), ".")))
    }
    if (!is_number(had) || !is.numeric(given[[name]]) || !isTRUE(all(abs(given[[name]] - had) <= 1e-12 * abs(had)))) {
      fail(c(
        paste0(ticked(name), " did not vary in the fit, so it cannot take another value."),
        i = "Fit again with its range in `inputs`."
      ))
    }
  }
}

# Warns of starts outside their ranges, and says how they are unproved if they are.
check_pilot_starts <- function(history, fit, at_first_time) {
  states <- seq_along(fit$states)
  reach <- if (nrow(history) > 1) column_ranges(history[, states, drop = FALSE]) else history[c(1, 1), states, drop = FALSE]
  negative <- which(reach[1, ] < 0 & fit$emulator$coordinates$states[, 2] == 0)[1]
  if (!is.na(negative)) {
    fail(paste0(ticked(fit$states[negative]), " starts at ", shown(reach[1, negative]), ", but is never negative in the model."))
  }
  if (!at_first_time) {
    return("a start at another time")
  }
  ranges <- fit$study$ranges[, states, drop = FALSE]
  slack <- 1e-9 * (abs(ranges[1, ]) + abs(ranges[2, ]))
  beyond <- rbind(reach[1, ] < ranges[1, ] - slack, reach[2, ] > ranges[2, ] + slack)
  if (!any(beyond)) {
    return(NULL)
  }
  state <- which(colSums(beyond) > 0)[1]
  caution(
    c(
      "A start is outside the range that the fit was proved for, so the emulator extrapolates.",
      x = paste0(
        ticked(fit$states[state]),
        " starts at ",
        shown(reach[beyond[, state], state][1], 4),
        ", and was fitted ",
        if (ranges[1, state] == ranges[2, state]) "only at " else "from ",
        paste(unique(shown(ranges[, state], 4)), collapse = " to "),
        "."
      ),
      i = "Fit again with a wider range in `start`."
    ),
    "dynemu_warning_input"
  )
  "a start outside its range"
}

# The timetable for other times, events or forcings than the fit's, with the forcings placed on its steps.
other_timetable <- function(fit, times, events, forcings) {
  study <- fit$study
  grid <- covering_grid(study, times)
  given <- if (is.null(events)) study$events else read_events(events, fit$states, event_trials(study, study$simulator$parms))
  changes <- unlist(lapply(forcings, function(input) if (is.list(input)) input$times else attr(input, "knots")))
  if (study$whole_steps) {
    check_on_grid(times, grid, "`times`")
    check_on_grid(given[, "time"], grid, "Events")
    check_on_grid(unlist(lapply(Filter(is.list, forcings), `[[`, "times")), grid, "The times of `inputs`")
    changes <- NULL
  }
  times <- snap(times, grid)
  if (anyDuplicated(times)) {
    fail("`times` has two times that differ only by rounding.")
  }
  ends <- unique(times[c(1, length(times))])
  grid <- with_knots(sort(c(ends, grid[grid > ends[1] & grid < max(ends)])), c(changes, given[, "time"]))
  for (name in if (!study$whole_steps && length(grid) > 1) names(Filter(is.function, forcings))) {
    grid <- follow_forcing(forcings[[name]], name, grid, diff(fit$ranges[, name]))
  }
  check_limit(length(grid) + 2 * length(times), "steps", "step")
  timetable <- new_timetable(grid, given)
  timetable$inputs <- Map(place_on_knots, forcings, names(forcings), list(timetable$knots))
  timetable <- with_stops(timetable, snap(times, grid))
  same_events <- identical(dim(given), dim(study$events)) && all(given == study$events)
  timetable$unproved <- c(if (length(forcings)) "inputs that change over time", if (!same_events) "other events")
  timetable
}

# The fit's own grid. For a model that does not depend on time, it is moved and extended to cover `times`.
covering_grid <- function(study, times) {
  grid <- study$grid
  ends <- snap(times[c(1, length(times))], grid)
  last <- length(grid)
  if (ends[1] >= grid[1] && ends[2] <= grid[last]) {
    return(grid)
  }
  fitted <- paste("from", shown(grid[1]), "to", shown(grid[last]))
  if (!is.null(study$signals)) {
    fail(c(
      paste0("`times` must lie within the fitted times, ", fitted, ", because the model depends on `t`."),
      x = paste0("They run from ", shown(ends[1]), " to ", shown(ends[2]), "."),
      i = "Fit again with `times` that cover them."
    ))
  }
  caution(
    c(
      paste0("`times` go beyond the fitted ones, ", fitted, ", and the fit's accuracy is not proved there."),
      i = "Fit again with `times` that cover them."
    ),
    "dynemu_warning_inaccurate"
  )
  if (ends[1] < grid[1] || ends[1] >= grid[last]) {
    grid <- grid - grid[1] + ends[1]
  }
  step <- max(diff(grid[max(1, last - 3):last]))
  more <- max(0, ceiling((ends[2] - grid[last]) / step - 1e-9))
  check_limit(last + more, "steps", "step")
  c(grid, grid[last] + step * seq_len(more))
}

# An input is constant within a step, so steps are split until it moves by 2% of its range within each.
follow_forcing <- function(input, name, grid, width) {
  steps <- length(grid) - 1
  parts <- max(16, ceiling(4096 / steps))
  values <- matrix(values_within(input, name, split_steps(grid, parts)), parts)
  swing <- apply(values, 2, function(values) max(values) - min(values))
  split_steps(grid, pmin(pmax(ceiling(swing / (0.02 * width)), 1), 32))
}

# An input in the middle of each step.
values_within <- function(input, name, grid) {
  middles <- (grid[-1] + grid[-length(grid)]) / 2
  values <- call_input(input, middles, paste("Input", ticked(name)))
  check_finite_input(values, middles, paste("Input", ticked(name)))
  values
}

# A function gives each step its average.
place_on_knots <- function(input, name, knots) {
  if (is.list(input)) {
    return(list(values = input$values, from = pmax(findInterval(snap(input$times, unique(knots)), knots, left.open = TRUE), 0) + 0))
  }
  knots <- c(knots, knots[length(knots)])
  list(values = colMeans(matrix(values_within(input, name, split_steps(knots, 8)), 8)), from = seq_along(knots[-1]) - 1)
}
