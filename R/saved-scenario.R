# The `scenario_rules()` of a fit to saved runs. What never varied in the runs may be left out of a start.

saved_start <- function(fit, draft) {
  start <- draft$starts %||% list2DF(nrow = 1)
  if (!is_table(start)) {
    if (is.null(names(start))) {
      start <- check_point(start, fit$states, "start")
    }
    used <- start[names(start) %in% c(fit$states, fit$inputs)]
    start <- t(check_point(used, check_names(names(used), "start"), "start", fit$study$units))
  }
  if (NROW(start) != 1) {
    fail(c(
      paste0("`start` must be one row, and it has ", NROW(start), "."),
      i = "Give the first row of a run. For several runs, use `predict_many()`."
    ))
  }
  saved_starts(fit, replace(draft, "starts", list(start)))
}

saved_starts <- function(fit, draft) {
  starts <- draft$starts
  ranges <- fit$study$ranges
  if (!is_table(starts) || !NROW(starts)) {
    fail_argument("starts", "a matrix or data frame with a row for each run", starts)
  }
  if (is.null(colnames(starts)) && NCOL(starts) > 0) {
    starts <- check_table(starts, start_columns(starts, fit, colnames(ranges)), "starts")
  }
  starts <- as_rows(starts)
  own <- intersect(colnames(ranges), names(starts))
  absent <- setdiff(colnames(ranges)[ranges["lower", ] < ranges["upper", ]], c(own, saved_inputs(fit, draft)$wanted))
  derived <- if (!is.null(fit$study$first_rows)) intersect(absent, fit$states)
  absent <- setdiff(absent, derived)
  if (length(absent)) {
    fail(c(
      paste0("`", draft$arg, "` must have ", ticked(absent), ", which differed between the saved runs."),
      i = if (any(absent %in% fit$inputs)) "A parameter may be in `inputs` instead."
    ))
  }
  check_columns(starts, own, draft$arg)
  values <- if (length(own)) check_table(starts[own], own, draft$arg, units = fit$study$units)
  # A forcing has no usual value, and needs none.
  variables <- c(fit$states, fit$inputs)
  usual <- replace(numeric(length(variables)), match(colnames(ranges), variables), ranges["lower", ])
  filled <- fill_starts(fit, values %||% matrix(0, nrow(starts), 0), usual)
  c(filled, list(ids = starts[[fit$study$id]], derived = derived))
}

# Starts that were left out, where they follow from the parameters: see `fit_first_rows()`.
complete_saved_starts <- function(fit, draft, history, placed) {
  if (length(draft$derived)) {
    inputs <- settings_of(list(history = history, inputs = placed))[, fit$inputs, drop = FALSE]
    history[, draft$derived] <- predict_static(fit$study$first_rows, inputs, fit$states)[, draft$derived]
  }
  history
}

# Without a start to give, `times` may begin later than the runs did.
saved_times <- function(fit, draft) {
  ticks <- check_increasing(plain_numbers(standard_times(draft$times, fit$study$clock)), least = 1)
  first <- fit$study$first_times
  startless <- !length(fit$states) || fit$source == "run" && !any(fit$states %in% draft$given)
  lead_in <- startless && !length(saved_forcings(fit)) && first[1] == first[2] && snap(ticks[1], fit$times) > first[1]
  list(ticks = c(if (lead_in) first[1], ticks), lead_in = lead_in)
}

saved_forcings <- function(fit) {
  setdiff(fit$inputs, colnames(fit$study$ranges))
}

# The forcings, and those parameters that `inputs` has.
saved_inputs <- function(fit, draft) {
  inputs <- draft$inputs
  named <- named_inputs(inputs)
  wanted <- if (is.null(named) && length(inputs)) saved_forcings(fit) else intersect(fit$inputs, named)
  absent <- setdiff(saved_forcings(fit), wanted)
  if (length(absent)) {
    fail(c(
      paste0("`inputs` must have ", ticked(absent), ", which changed within the saved runs."),
      i = paste0("Give a table with the columns ", ticked(c(fit$study$time, absent)), ", or a constant.")
    ))
  }
  if (length(inputs) && !is_table(inputs) && !(length(wanted) && all(named %in% wanted))) {
    fail(c(
      "`inputs` must be a table, or have only parts that are named after the fit's inputs.",
      i = if (length(fit$inputs)) paste0("Those are ", ticked(fit$inputs), ".") else "This fit has none."
    ))
  }
  list(wanted = wanted, kept = inputs)
}

saved_timetable <- function(fit, draft) {
  timetable <- saved_steps(fit, draft$ticks, draft$read)
  varying <- Filter(Negate(is.numeric), draft$read)
  place <- function(input, name) place_saved_input(input, name, timetable$knots, draft$times, fit$study)
  like_runs <- !outlasts_runs(draft$ticks, fit)
  c(timetable, list(inputs = Map(place, varying, names(varying)), like_runs = like_runs))
}

# The `knots` of a path, and the `steps` at which `ticks` are reached.
saved_steps <- function(fit, ticks, inputs) {
  refusal <- NULL
  if (!is.null(fit[["dt"]])) {
    steps <- tryCatch(whole_steps(ticks, list(dt = fit[["dt"]], limits = fit$limits)), dynemu_error = identity)
    if (is.numeric(steps)) {
      return(list(knots = ticks[1] + fit[["dt"]] * 0:max(steps), steps = steps))
    }
    refusal <- if (has_direct(fit)) steps else stop(steps)
  }
  changes <- function(input) if (is.list(input)) input$times[is_change(input$values)]
  knots <- with_knots(ticks, c(numeric(), unlist(lapply(inputs, changes))))
  if (!is.null(refusal) || !has_steps(fit)) {
    knots <- with_knots(knots, ticks[1] + fit$emulator$direct$ages)
    return(list(knots = knots, steps = match(ticks, knots) - 1, refusal = refusal))
  }
  # A step longer than the runs took at its age gives way to the steps of the longest run.
  known <- fit$study$steps
  known_at <- function(knots) known[findInterval(utils::head(knots, -1) - knots[1], known[, "age"]), , drop = FALSE]
  too_long <- function(knots) diff(knots) / known_at(knots)[, "longest"] / 1.001
  usual <- fit$times - fit$times[1] + ticks[1]
  knots <- with_knots(knots, usual[findInterval(usual, knots) %in% which(too_long(knots) > 1)])
  parts <- ceiling(too_long(knots))
  check_limit(sum(parts), "steps", "step")
  knots <- split_steps(knots, parts)
  short <- any(diff(knots) < 0.5 * known_at(knots)[, "shortest"])
  list(knots = knots, steps = match(ticks, knots) - 1, unvalidated = if (short) "steps shorter than those of the runs")
}

# Whether each row of an input's values differs from the one before.
is_change <- function(values) {
  values <- as.matrix(values)
  c(TRUE, rowSums(values[-1, , drop = FALSE] != values[-nrow(values), , drop = FALSE]) > 0)
}

# As in the saved runs, an input holds from the start of a step.
place_saved_input <- function(input, name, knots, times, study) {
  label <- input_label(name)
  if (is.function(input)) {
    at <- step_times(times[1], knots - knots[1], replace(study$clock, "step", 1))
    return(input_at(input, at, label, study$units[name]))
  }
  values <- as.matrix(input$values)
  kept <- is_change(values)
  step <- if (length(knots) > 1) min(diff(knots)) else Inf
  from <- findInterval(input$times[kept] - 0.002 * step, knots)
  late <- which(knots[from + 1] - input$times[kept] > 0.002 * step & from > 0)
  if (length(late)) {
    caution_input(
      paste0(label, " changes within a step, but the emulator holds it from the start of each."),
      x = paste0("It does so at time ", shown(input$times[kept][late[1]]), "."),
      i = "Give one value for each step, such as its average."
    )
  }
  if (any(kept[-1]) && name %in% colnames(study$ranges)) {
    caution_input(paste(label, "was constant within every saved run, so the fit cannot know what its changes do."))
  }
  list(values = values[kept, , drop = FALSE], from = as.double(from))
}

# Whether the fit reads the past or the clock in place of states that it does not know.
has_memory <- function(fit) {
  emulator <- fit$emulator
  any(c(emulator$delay, emulator$outputs$delay) > 0) || any(driver_table(emulator)$kind %in% c("value", "filter"))
}

check_saved_scenario <- function(fit, draft) {
  for (name in intersect(draft$given, names(Filter(Negate(is.function), draft$read)))) {
    input <- draft$read[[name]]
    first <- if (is.list(input)) as.matrix(input$values)[1, ] else input
    if (any(abs(first - draft$history[, name]) > 1e-6 * abs(first))) {
      both <- paste0(ticked(name), " differs between `", draft$arg, "` and `inputs`.")
      caution_input(both, i = "The value in `inputs` is used.")
    }
  }
  ranges <- fit$study$ranges[, fit$states, drop = FALSE]
  rounding <- 1e-6 * (fit$sizes[seq_along(fit$states)] + abs(ranges["upper", ]))
  slack <- grazing * (ranges["upper", ] - ranges["lower", ]) + rounding
  advice <- "Start from the first row of a run, or fit again with runs that start like this one."
  if (has_steps(fit)) {
    check_saved_times(draft$ticks, fit)
  }
  warn_of_starts(draft$history[, fit$states, drop = FALSE], ranges, slack, advice)
}

outlasts_runs <- function(ticks, fit) {
  diff(range(ticks)) > (1 + 1e-6) * diff(range(fit$times))
}

check_saved_times <- function(ticks, fit) {
  duration <- diff(range(fit$times))
  first <- fit$study$first_times
  moved <- max(first[1] - ticks[1], ticks[1] - first[2]) > 1e-6 * duration
  # Where the runs began at many times, only a fit that reads the clock can tell one from another.
  if (moved && has_memory(fit) && (first[1] == first[2] || !is.null(fit$emulator$step$signals))) {
    caution_inaccurate(
      paste0("`times` begin at ", shown(ticks[1]), ", and the saved runs at ", shown_span(first), "."),
      i = "This fit makes up for hidden states by what has happened since then. Predict from the beginning of a run."
    )
  }
  if (outlasts_runs(ticks, fit)) {
    caution_inaccurate(
      paste0("`times` span more than the longest saved run, ", shown(duration), ", so the fit is not validated."),
      i = "Fit again with longer runs."
    )
  }
}
