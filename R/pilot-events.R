# deSolve's events, as a matrix with a row each: at `time`, the `state` becomes `factor * state + addend`.

no_events <- matrix(0, 0, 4, dimnames = list(NULL, c("time", "state", "factor", "addend")))

# `try_at(time, count)` gives so many pairs of a state and its parameters, on which to try an event function.
read_events <- function(events, states, try_at) {
  if (!length(events)) {
    return(no_events)
  }
  if (is.data.frame(events) || is.matrix(events)) {
    events <- list(data = events)
  }
  if (!is.list(events) || (is.null(events[["data"]]) && is.null(events[["func"]]))) {
    fail_argument("events", "a data frame of `var`, `time`, `value` and `method`, or `list(data = )` with one", events)
  }
  if (isTRUE(events[["root"]])) {
    refuse_root()
  }
  table <- if (is.null(events[["func"]])) read_event_table(events$data, states) else tabulate_events(events, try_at)
  table[order(table[, "time"]), , drop = FALSE]
}

refuse_root <- function() {
  refuse_event("An event at a root (`rootfun`, or `root = TRUE`) depends on the state")
}

refuse_event <- function(cause) {
  fail(
    c(
      paste0(cause, ", and cannot be emulated step by step."),
      x = "The processes can only learn smooth steps, and events that add, multiply or replace by fixed amounts.",
      i = "The direct strategy takes it as part of an `ode()` call: fit with it, and `strategy = \"auto\"`."
    ),
    c("dynemu_error_event", "dynemu_error_model")
  )
}

read_event_table <- function(table, states) {
  columns <- c("var", "time", "value", "method")
  if (is.matrix(table)) {
    table <- as_table(table)
  }
  if (!is.data.frame(table) || ncol(table) < 4) {
    fail_argument("events$data", paste("a data frame with the columns", ticked(columns)), table)
  }
  # deSolve reads the columns by position.
  table <- stats::setNames(as.list(table)[if (all(columns %in% names(table))) columns else 1:4], columns)
  numbers <- check_table(list2DF(table[c("time", "value")]), c("time", "value"), "events")
  state <- if (is.numeric(table$var)) match(table$var, seq_along(states)) else match(as.character(table$var), states)
  check_event_column(state, table$var, paste("an unknown state. The states are", ticked(states)))
  # deSolve reads three letters.
  methods <- if (is.numeric(table$method)) {
    match(table$method, 1:3)
  } else {
    pmatch(substr(tolower(trimws(table$method)), 1, 3), c("replace", "add", "multiply"), duplicates.ok = TRUE)
  }
  check_event_column(methods, table$method, "an unknown method. Use \"add\", \"multiply\" or \"replace\"")
  value <- numbers[, "value"]
  cbind(
    time = numbers[, "time"],
    state = state,
    factor = ifelse(methods == 3, value, methods - 1),
    addend = ifelse(methods == 3, 0, value)
  )
}

check_event_column <- function(codes, given, fault) {
  row <- which(is.na(codes))[1]
  if (!is.na(row)) {
    fail(paste0("Row ", row, " of `events` has ", quoted(given[row]), ", which is ", fault, "."))
  }
}

# An event function will do if, like a table, it only scales and shifts each state by fixed amounts.
tabulate_events <- function(events, try_at) {
  if (is.character(events$func)) {
    refuse_event("A compiled event may depend on the state")
  }
  fun <- check_function(events$func, "events$func", "an R `function(t, state, parms)`")
  if (!is.numeric(events[["time"]]) || !all(is.finite(events$time))) {
    fail_argument("events$time", "the times at which `events$func` acts", events[["time"]])
  }
  at_time <- function(time) {
    probes <- try_at(time, 6)
    before <- do.call(cbind, lapply(probes, `[[`, "state"))
    act <- function(probe) as.double(fun(time, probe$state, probe$parms))
    after <- blaming_model("`events$func` failed.", matrix(vapply(probes, act, before[, 1]), nrow(before)))
    factor <- signif((after[, 2] - after[, 1]) / (before[, 2] - before[, 1]), 10)
    addend <- after[, 1] - factor * before[, 1]
    if (!isTRUE(all(abs(factor * before + addend - after) <= 1e-8 * (abs(before) + abs(after))))) {
      refuse_event(paste("The event at time", shown(time), "depends on the state or on an input"))
    }
    cbind(time, state = seq_along(factor), factor, addend)[rowSums(after != before) > 0, , drop = FALSE]
  }
  do.call(rbind, c(list(no_events), lapply(unique(events$time), at_time)))
}

# States on many scales around a study's starts, each with its own parameters.
event_probes <- function(study, parms) {
  function(time, count) {
    scenarios <- draw_scenarios(study, count)
    lapply(seq_len(count), function(probe) {
      point <- row_of(scenarios, probe)
      size <- max(abs(point[study$states]), 1e-3) * 10^c(0, -1, 1, -3, 3, -6)[probe]
      state <- stats::setNames(size * stats::runif(length(study$states), 1, 2), study$states)
      list(state = state, parms = with_inputs(parms, point[study$inputs]))
    })
  }
}
