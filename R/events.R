# What happened to a path that its user must know: a data frame of `event`, `time` and `state`.

event_kinds <- c("region", "uninformative", "diverged")

no_events <- data.frame(event = character(), time = numeric(), state = character())

# `table` comes from Rust, with a row an event: run, kind, step and state. Keeps each kind's earliest.
first_events <- function(table, fit, times) {
  if (!nrow(table)) {
    return(no_events)
  }
  table <- table[order(table[, 3]), , drop = FALSE]
  table <- table[!duplicated(table[, 2]), , drop = FALSE]
  time <- step_times(times[1], table[, 3], fit_clock(fit))
  list2DF(list(event = event_kinds[table[, 2]], time = time, state = fit$states[table[, 4]]))
}

event_lines <- function(events) {
  state <- paste0("`", events$state, "`")
  time <- shown(events$time)
  vapply(
    seq_len(nrow(events)),
    function(i) {
      switch(
        events$event[i],
        region = paste0(state[i], " leaves the region that the runs cover at time ", time[i], "."),
        uninformative = paste0(
          "From time ",
          time[i],
          " the prediction says nothing: the band of ",
          state[i],
          " spans its whole range."
        ),
        diverged = paste0(state[i], " diverges at time ", time[i], "; the results from there on are NA.")
      )
    },
    ""
  )
}

# One warning for all that happened. With several `runs`, it says how many were affected.
report_events <- function(table, fit, times, runs = 1) {
  events <- first_events(table, fit, times)
  if (!nrow(events)) {
    return(events)
  }
  lines <- event_lines(events)
  advice <- if (is_recorded(fit)) {
    "`refine()` cannot add to a record: fit to series that reach further, or predict less far."
  } else if (is.null(fit$simulator)) {
    "`suggest_runs()` says where this path needs more runs, as `refine()` does for a simulator in R."
  } else {
    "`refine()` adds runs where this path needs them."
  }
  caution(
    c(
      lines[1],
      stats::setNames(lines[-1], rep("!", length(lines) - 1)),
      i = if (runs > 1) {
        paste0("This is the earliest case; ", length(unique(table[, 1])), " of the ", runs, " paths are affected.")
      },
      i = advice
    ),
    paste0("dynemu_warning_", events$event),
    events = events
  )
  events
}
