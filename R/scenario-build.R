# The one way from the arguments of a prediction to its scenario, and so the place to decide what will answer it.
#
# A kind of fit gives its `scenario_rules()`: a list of what differs from `even_rules()`. Each function in it takes
# the fit without its class, and the `draft`. That is a list of the arguments, which gains each function's result.
#
# | rule | gives |
# |---|---|
# | `start`, `starts` | the `history` of one or many, and the columns `given` in it. Perhaps `depth` and `ids` |
# | `times` | their `steps` or `ticks`. Perhaps a `lead_in`, and other times `at` which the inputs are read |
# | `inputs` | the names `wanted` from the argument, and what is `kept` of it. They are then `read` |
# | `timetable` | `steps` and `inputs`. Perhaps `knots`, `jumps`, what is `unvalidated`, and the parts named below |
# | `complete` | from the `history` and the `placed` inputs too, that history with what the start left out |
# | `check` | warnings, and the way in which the start is unlike those of the runs that validated the fit |
# | `failures` | from the fit alone, why failed runs leave its validation in doubt |
# | `finish` | from the scenario and the fit, the scenario with any parts of the kind's own |
#
# `form` has the `clock`, the `units` and the columns `time` and `id` of a table of inputs. `events` says if they apply.
#
# A timetable gives an input one value for all steps, a value for each, or `values` that hold `from` some steps, with
# a column for each of `ids` if they differ. One that it leaves out keeps its value in `history`. It may be
# `like_runs` in its span and events, or have the `refusal` of the steps, if only the direct strategy can take its
# times. Its `event_function` is handed on for `finish` to try.

# The scenario of one start, to be followed `paths` times.
one_scenario <- function(fit, start, times, inputs, events = NULL, paths = 1) {
  build_scenario(fit, "start", if (!missing(start)) start, times, inputs, events, paths)
}

# The scenario of a table or list of starts.
many_scenarios <- function(fit, starts, times, inputs, events = NULL) {
  build_scenario(fit, "starts", starts, times, inputs, events)
}

build_scenario <- function(fit, arg, starts, times, inputs, events, paths = NULL) {
  rules <- c(scenario_rules(fit), even_rules())
  fit <- unclass(fit)
  form <- rules$form
  if (!rules$events) {
    check_no_events(events)
  }
  if (missing(times) && (is.null(fit[["times"]]) || fit_clock(fit)$class != "numeric")) {
    fail_no_times()
  }
  times <- if (missing(times)) fit$times else tidy_times(times)
  # Before any work on them, which takes many times their own room.
  check_limit(length(times) - 1, "steps", "step", "Ask for fewer times.")
  check_result_size(length(times), length(fit$states) + length(fit$outputs))
  times <- own_copy(times)
  draft <- list(arg = arg, starts = starts, times = times, inputs = inputs, events = events, form = form)
  for (rule in c(arg, "times", "inputs")) {
    draft <- c(draft, rules[[rule]](fit, draft))
  }
  at <- draft[["at"]] %||% times
  draft$read <- read_inputs(draft$kept, draft$wanted, at, form$time, form$id, draft$ids, form$clock, form$units)
  timetable <- rules$timetable(fit, draft)
  history <- draft$history
  constant <- draft$read[!names(draft$read) %in% names(timetable$inputs)]
  history[, names(constant)] <- rep(as.double(constant), each = nrow(history))
  placed <- lapply(fit$inputs, function(name) timetable$inputs[[name]] %||% numeric())
  history <- rules$complete(fit, draft, history, placed)
  draft$history[, fit$states] <- history[, fit$states]
  warn_of_inputs(fit, placed, history, timetable$last_read %||% Inf)
  depth <- as.double(draft$depth %||% 1)
  paths <- paths %||% (nrow(history) / depth)
  columns <- c(fit$states, fit$outputs)
  scenario <- c(
    new_scenario(fit$emulator, fit$limits, columns, history, times, timetable$steps, placed, paths),
    list(knots = timetable$knots, jumps = timetable$jumps, depth = depth, lead_in = isTRUE(draft$lead_in)),
    list(off_steps = !is.null(timetable$refusal))
  )
  scenario$event_function <- timetable$event_function
  unlike <- rules$check(fit, draft)
  scenario$like_runs <- is.null(unlike) && isTRUE(timetable$like_runs)
  scenario["unvalidated"] <- list(c(unlike, timetable$unvalidated)[1])
  scenario <- route_scenario(fit, scenario, unlike, timetable$refusal)
  scenario["unvalidated"] <- list(scenario[["unvalidated"]] %||% rules$failures(fit))
  rules$finish(scenario, fit)
}

# Those of a fit with one length of step, which must be given all its states and inputs.
even_rules <- function() {
  list(
    start = function(fit, draft) fill_starts(fit, t(check_start(draft$starts, fit$states, draft$form$units))),
    starts = function(fit, draft) table_starts(draft$starts, fit),
    times = function(fit, draft) list(steps = whole_steps(draft$times, fit)),
    inputs = all_inputs,
    timetable = even_timetable,
    complete = function(fit, draft, history, placed) history,
    check = function(fit, draft) NULL,
    failures = function(fit) NULL,
    finish = function(scenario, fit) scenario,
    events = FALSE
  )
}

check_no_events <- function(events) {
  if (!is.null(events)) {
    fail_method(
      "`events` does not apply to this fit.",
      i = "Events need a fit from `dynemu(model, start = , times = )`."
    )
  }
}
