# deSolve's events, as a matrix with a row each: at `time`, the `state` becomes `factor * state + addend`.

no_events <- matrix(0, 0, 4, dimnames = list(NULL, c("time", "state", "factor", "addend")))

# The `events` argument as a list with the full names of its parts, which deSolve lets a user extend, as in `times`.
tidy_events <- function(events) {
  if (!length(events)) {
    return(NULL)
  }
  given <- own_copy(if (is.data.frame(events) || is.matrix(events)) list(data = events) else events)
  for (part in if (is.list(given)) setdiff(c("data", "func", "time", "root"), names(given))) {
    longer <- which(startsWith(names(given) %||% "", part))
    names(given)[longer[length(longer) == 1]] <- part
  }
  if (!is.list(given) || (is.null(given[["data"]]) && is.null(given[["func"]]))) {
    fail_argument("events", "a data frame of `var`, `time`, `value` and `method`, or `list(data = )` with one", events)
  }
  given$root <- if (is.atomic(given[["root"]]) && isTRUE(as.logical(given[["root"]]))) TRUE
  if (!is.null(given[["func"]]) && is.null(given[["root"]])) {
    if (!is.numeric(given[["time"]]) || !all(is.finite(given$time))) {
      fail_argument("events$time", "the times at which `events$func` acts", given[["time"]])
    }
    given[c("data", "time")] <- list(NULL, once_each(sort(plain_numbers(given$time))))
  }
  given
}

once_each <- function(times) {
  if (anyDuplicated(times)) {
    caution_input(
      paste0("`events$time` has ", shown(times[anyDuplicated(times)]), " more than once. The event acts there once."),
      i = "deSolve may skip every event after such a tie, so its result may differ. Give each time once."
    )
  }
  unique(times)
}

# deSolve ignores the rows of a table that come before the start, but moves the start back for a function.
warn_of_early_events <- function(events, times) {
  if (!is.null(events[["func"]]) && is.null(events[["root"]]) && any(snap(events$time, times) < times[1])) {
    caution_input(
      paste0("The event at time ", shown(events$time[1]), " comes before the first of `times`, and is ignored."),
      i = "deSolve would start at that event instead. For the same result, begin `times` there."
    )
  }
}

# The table of some `tidy_events()`, for a call over `times` of the simulator that the study has.
read_events <- function(events, study, times) {
  if (is.null(events)) {
    return(no_events)
  }
  if (isTRUE(events[["root"]])) {
    refuse_root()
  }
  table <- if (is.null(events[["func"]])) {
    read_event_table(events$data, study$states, identical(events[["ties"]], "ordered"), range(times))
  } else {
    tabulate_events(events, study)
  }
  table[order(table[, "time"]), , drop = FALSE]
}

refuse_root <- function() {
  refuse_event("An event at a root (`rootfun`, or `root = TRUE`) depends on the state")
}

refuse_dependent <- function(time) {
  refuse_event(paste("The event at time", shown(time), "depends on the state or on an input"))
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

read_event_table <- function(table, states, ordered, span) {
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
  rows <- cbind(numbers, state = state, method = methods)
  # deSolve looks for no ties among fewer than three events.
  in_turn <- ordered || sum(rows[, "time"] >= span[1] & rows[, "time"] <= span[2]) < 3
  rows <- if (in_turn) rows else average_ties(rows, states)
  multiplies <- rows[, "method"] == 3
  cbind(
    rows[, c("time", "state"), drop = FALSE],
    factor = ifelse(multiplies, rows[, "value"], rows[, "method"] - 1),
    addend = ifelse(multiplies, 0, rows[, "value"])
  )
}

# deSolve merges the events of one state at one time: it averages their values, and their methods' numbers too.
average_ties <- function(rows, states) {
  key <- match(rows[, "time"], rows[, "time"]) * as.double(length(states)) + rows[, "state"]
  tied <- anyDuplicated(key)
  if (!tied) {
    return(rows)
  }
  tell(paste0(
    ticked(states[rows[tied, "state"]]),
    " has several events at time ",
    shown(rows[tied, "time"]),
    ". As in deSolve, they are averaged. For each to act in turn, give `events = list(data = , ties = \"ordered\")`."
  ))
  means <- rowsum(rows[, c("value", "method")], key, reorder = FALSE) / c(rowsum(rep(1, nrow(rows)), key, FALSE))
  rows <- rows[!duplicated(key), , drop = FALSE]
  rows[, c("value", "method")] <- c(means[, "value"], floor(means[, "method"]))
  rows
}

check_event_column <- function(codes, given, fault) {
  row <- which(is.na(codes))[1]
  if (!is.na(row)) {
    fail(paste0("Row ", row, " of `events` has ", quoted(given[row]), ", which is ", fault, "."))
  }
}

# An event function will do if, like a table, it only scales and shifts each state by fixed amounts. Probes find those,
# and `pilot-event-checks.R` tries them on real paths.
tabulate_events <- function(events, study) {
  if (is.character(events$func) || inherits(events$func, "CFunc")) {
    refuse_event("A compiled event may depend on the state")
  }
  check_function(events$func, "events$func", "an R `function(t, state, parms)`")
  act <- event_action(events, study)
  at_time <- function(time) {
    probes <- event_probes(study)
    # A function may refuse states that no path has. If it refuses the start too, it is at fault.
    jump <- tryCatch(affine_jump(act, time, row_of(probes, 1), study$states), error = function(condition) {
      ignore_error(condition)
      blaming_model("`events$func` failed.", act(time, study$usual))
      refuse_dependent(time)
    })
    check_jumps(events, jump, time, probes, study)
    jump
  }
  do.call(rbind, c(list(no_events), lapply(events$time, at_time)))
}

# The rows of a table for one `time`. To keep their digits, the addends are read from states next to zero, and the
# factors from states as large as the addends.
affine_jump <- function(act, time, point, states) {
  after <- function(state) act(time, replace(point, states, state))
  addend <- after(1e-200)
  addend[abs(addend) < 1e-150] <- 0
  large <- pmax(point[states], abs(addend))
  factor <- signif((after(large) - addend) / large, 12)
  cbind(time, state = seq_along(states), factor, addend)[which(factor != 1 | addend != 0), , drop = FALSE]
}

# A function of a time, and of a point with the states and the inputs, that gives the states after the event.
event_action <- function(events, study) {
  simulator <- study$simulator
  fun <- with_further(events$func, further_arguments(simulator))
  takes_two <- is.character(simulator$fun) && length(formals(fun)) == 2
  function(time, point) {
    state <- if (isFALSE(simulator$named)) unname(point[study$states]) else point[study$states]
    inputs <- point[study$inputs]
    parms <- if (simulator$kind == "step") step_inputs(simulator, inputs) else with_inputs(simulator$parms, inputs)
    # deSolve gives a compiled model's event function no `parms`, so it need not take any.
    after <- as.double(if (takes_two) fun(time, state) else fun(time, state, parms))
    if (length(after) != length(state)) {
      stop("It must return ", counted(length(state), "state"), ", not ", length(after), ".", call. = FALSE)
    }
    after
  }
}

# Six scenarios, with their states on many scales around the study's starts.
event_probes <- function(study) {
  probes <- draw_scenarios(study, 6)
  sizes <- pmax(apply(abs(probes[, study$states, drop = FALSE]), 1, max), 1e-3) * 10^c(0, -1, 1, -3, 3, -6)
  probes[, study$states] <- sizes * stats::runif(6 * length(study$states), 1, 2)
  probes
}
