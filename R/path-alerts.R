# Alerts are what happened to a path that its user must know. A path lists them as its `events`: a data frame
# of `event`, `time` and `state`.

alert_kinds <- c("region", "uninformative", "diverged")

no_alerts <- data.frame(event = character(), time = numeric(), state = character())

# `table` comes from Rust, with a row an alert: path, kind, step and state. Keeps each kind's earliest.
first_alerts <- function(table, fit, scenario) {
  table <- table[order(table[, 3]), , drop = FALSE]
  table <- table[!duplicated(table[, 2]), , drop = FALSE]
  time <- scenario$knots[table[, 3] + 1] %||% step_times(scenario$times[1], table[, 3], fit_clock(fit))
  list2DF(list(event = alert_kinds[table[, 2]], time = time, state = fit$states[table[, 4]]))
}

alert_lines <- function(events) {
  state <- paste0("`", events$state, "`")
  time <- shown(events$time)
  lines <- cbind(
    region = paste0(state, " leaves the region that the runs cover at time ", time, "."),
    uninformative = paste(
      "From time", time, "the prediction says nothing: the band of", state, "spans its whole range."
    ),
    diverged = paste0(state, " diverges at time ", time, "; the results from there on are NA.")
  )
  lines[cbind(seq_len(nrow(events)), match(events$event, colnames(lines)))]
}

# One warning for all that happened. With several paths, it says how many were affected.
report_alerts <- function(fit, scenario, result) {
  table <- result$alerts
  warn_of_failed_region(fit, scenario, result)
  if (warn_of_gap(fit, scenario)) {
    # That has said why the band may be wide.
    result$spread <- NULL
  }
  if (!nrow(table)) {
    report_reliability(fit, scenario, result)
    return(no_alerts)
  }
  events <- first_alerts(table, fit, scenario)
  lines <- alert_lines(events)
  runs <- scenario$paths
  caution(
    c(
      lines[1],
      stats::setNames(lines[-1], rep("!", length(lines) - 1)),
      i = if (runs > 1) {
        paste0("This is the earliest case; ", length(unique(table[, 1])), " of the ", runs, " paths are affected.")
      },
      i = fit_advice(fit)
    ),
    paste0("dynemu_warning_", events$event),
    events = events
  )
  events
}
