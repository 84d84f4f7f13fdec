# A timetable lays out the steps of a path: its `knots` are the times at which they start and end. An event's
# time is there twice, and its `jumps` take the step between. A time off the grid is read by a *detour*: a step
# to it and a step back. The path then goes on by the steps that it knows best, whatever times are asked for.

# `grid` has the times at which steps must end, and `events` comes from `read_events()`.
new_timetable <- function(grid, events) {
  events[, "time"] <- snap(events[, "time"], grid)
  events <- events[events[, "time"] >= grid[1] & events[, "time"] < grid[length(grid)], , drop = FALSE]
  knots <- sort(c(union(grid, events[, "time"]), unique(events[, "time"])))
  events[, "time"] <- match(events[, "time"], knots) - 1
  list(knots = knots, jumps = events)
}

# Adds the `steps` at which `times` are read, with a detour for each that is no knot. Any `inputs` keep their place.
with_stops <- function(timetable, times) {
  knots <- timetable$knots
  off <- times[!times %in% knots]
  if (length(off)) {
    from <- findInterval(off, knots)
    moved <- function(steps) steps + 2 * findInterval(steps, from)
    timetable$knots <- c(knots, rbind(off, knots[from]))[order(c(seq_along(knots), rep(from, each = 2)))]
    timetable$jumps[, "time"] <- moved(timetable$jumps[, "time"])
    timetable$inputs <- lapply(timetable$inputs, function(input) replace(input, "from", list(moved(input$from))))
  }
  timetable$steps <- steps_at(timetable, times)
  timetable
}

# As in deSolve, a path shows the states at an event's time before the event.
steps_at <- function(timetable, times) {
  match(times, timetable$knots) - 1
}

# Moves each of `times` onto the sorted `grid` if only rounding keeps it off.
snap <- function(times, grid) {
  nearest <- grid[nearest_index(times, grid)]
  close <- abs(times - nearest) <= 1e-11 * abs(nearest) + if (length(grid) > 1) 1e-7 * min(diff(grid)) else 0
  times[close] <- nearest[close]
  times
}

# `grid` with those of `more` that lie within it.
with_knots <- function(grid, more) {
  more <- snap(more[more > grid[1] & more < grid[length(grid)]], grid)
  sort(union(grid, more))
}

# `grid` with the times of some events. Users put one just before a time to read the states after it, so only a
# difference that deSolve too takes for rounding is one.
with_event_knots <- function(grid, events) {
  snapped <- snap(events, grid)
  just_before <- snapped - events >= 10 * .Machine$double.eps * abs(snapped) & events > grid[1]
  sort(union(with_knots(grid, events), events[just_before & events < grid[length(grid)]]))
}

# A simulator with steps of its own knows nothing of the times between them.
check_on_grid <- function(times, grid, what) {
  off <- setdiff(snap(times[times > grid[1] & times < grid[length(grid)]], grid), grid)
  if (length(off)) {
    near <- grid[findInterval(off[1], grid) + 0:1]
    fail(c(
      paste0(what, " must lie on the simulator's own steps."),
      x = paste0(shown(off[1]), " lies between ", shown(near[1]), " and ", shown(near[2]), ".")
    ))
  }
}

# What a solve is asked for, and once it has its `values`, what Rust reads as a whole run.
new_solve <- function(scenario, timetable, states, scored = NULL) {
  c(
    timetable,
    list(
      history = matrix(scenario, 1, dimnames = list(NULL, names(scenario))),
      steps = seq_along(timetable$knots) - 1,
      inputs = rep(list(numeric()), length(scenario) - length(states)),
      scored = scored
    )
  )
}

# A solve over the study's grid. One `with_detours` is also read inside its steps, as at other times than the fit's.
plan_solve <- function(study, scenario, with_detours = FALSE) {
  grid <- study$grid
  times <- study$times
  if (with_detours) {
    steps <- spread_among(length(grid) - 1, min(max(length(times), 20), 200))
    times <- sort(c(times, grid[steps] + stats::runif(length(steps), 0.03, 0.97) * diff(grid)[steps]))
  }
  timetable <- with_stops(new_timetable(grid, study$events), times)
  new_solve(scenario, timetable[c("knots", "jumps")], study$states, timetable$steps)
}

# `grid` with each step cut into its number of equal `parts`.
split_steps <- function(grid, parts) {
  parts <- rep_len(parts, length(grid) - 1)
  c(rep(grid[-length(grid)], parts) + (sequence(parts) - 1) * rep(diff(grid) / parts, parts), grid[length(grid)])
}
