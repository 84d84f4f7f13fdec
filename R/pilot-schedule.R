# The steps of a prediction from a fit to pilot solves, where they are not the fit's own.

# The timetable for other times, events or forcings than the fit's, with the forcings placed on its steps.
other_timetable <- function(fit, times, events, forcings) {
  study <- fit$study
  grid <- covering_grid(study, times)
  if (!is.null(events)) {
    events <- tidy_events(events)
    warn_of_early_events(events, times)
    study <- with_events(study, events, times)
  }
  given <- study$events
  acting <- c(given[, "time"], study$event_function$time)
  changes <- unlist(lapply(forcings, function(input) if (is.list(input)) input$times else attr(input, "knots")))
  fixed_steps <- has_fixed_steps(study$simulator)
  if (fixed_steps) {
    check_on_grid(times, grid, "`times`")
    check_on_grid(acting, grid, "Events")
    check_on_grid(unlist(lapply(Filter(is.list, forcings), `[[`, "times")), grid, "The times of `inputs`")
    changes <- NULL
  }
  times <- snap(times, grid)
  if (anyDuplicated(times)) {
    fail("`times` has two times that differ only by rounding.")
  }
  ends <- unique(times[c(1, length(times))])
  grid <- with_knots(sort(c(ends, grid[grid > ends[1] & grid < max(ends)])), as.double(changes))
  grid <- if (fixed_steps) with_knots(grid, acting) else with_event_knots(grid, acting)
  for (name in if (!fixed_steps && length(grid) > 1) names(Filter(is.function, forcings))) {
    grid <- follow_forcing(forcings[[name]], name, grid, diff(fit$ranges[, name]))
  }
  check_limit(length(grid) + 2 * length(times), "steps", "step")
  timetable <- new_timetable(grid, given)
  timetable$inputs <- Map(place_on_knots, forcings, names(forcings), list(timetable$knots))
  timetable <- with_stops(timetable, snap(times, grid))
  same_events <- identical(dim(given), dim(fit$study$events)) && all(given == fit$study$events)
  timetable$unvalidated <- c(if (length(forcings)) "inputs that change over time", if (!same_events) "other events")
  timetable$like_runs <- is.null(timetable$unvalidated) && max(ends) <= max(study$grid)
  # The fit has tried its own function on paths like its own.
  if (!is.null(study$event_function) && (!is.null(events) || !timetable$like_runs || ends[1] != fit$times[1])) {
    timetable$event_function <- list(given = study$event_function, table = given)
  }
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
  caution_inaccurate(
    paste0("`times` go beyond the fitted ones, ", fitted, ", and the fit's accuracy is not validated there."),
    i = "Fit again with `times` that cover them."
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
  input_at(input, cell_middles(grid), input_label(name))
}

# A function gives each step its average.
place_on_knots <- function(input, name, knots) {
  if (is.list(input)) {
    return(list(
      values = input$values,
      from = pmax(findInterval(snap(input$times, unique(knots)), knots, left.open = TRUE), 0) + 0
    ))
  }
  knots <- c(knots, knots[length(knots)])
  list(values = colMeans(matrix(values_within(input, name, split_steps(knots, 8)), 8)), from = seq_along(knots[-1]) - 1)
}
