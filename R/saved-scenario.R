# Predictions from a fit to saved runs. As in `pilot-scenario.R`, a scenario says how it is `unproved`, if it is.

# `starts` is a table with a row for each path. What never varied in the runs may be left out of it.
saved_scenario <- function(fit, starts, times, inputs, arg, paths = as.double(nrow(starts)), ids = NULL) {
  fit <- unclass(fit)
  study <- fit$study
  if (missing(times)) {
    if (study$clock$class != "numeric") check_times_given(times)
    times <- fit$times
  }
  times <- tidy_times(times)
  ticks <- check_increasing(plain_numbers(standard_times(times, study$clock)), least = 1)
  given <- read_saved_inputs(inputs, fit, times, ids)
  history <- saved_history(starts, fit, given, arg)
  timetable <- saved_timetable(fit, ticks, given)
  placed <- lapply(fit$inputs, function(name) place_saved_input(given[[name]], name, timetable, times, study))
  warn_of_inputs(fit, function(j) if (length(placed[[j]])) placed[[j]]$values else history[, length(fit$states) + j])
  unproved <- c(check_saved_starts(history, fit), check_saved_times(ticks, fit), timetable$unproved)
  c(
    new_scenario(fit$emulator, fit$limits, c(fit$states, fit$outputs), history, times, timetable$steps, placed, paths),
    list(knots = timetable$knots, depth = 1, unproved = unproved[1])
  )
}

saved_forcings <- function(fit) {
  setdiff(fit$inputs, colnames(fit$study$ranges))
}

# The forcings, and those parameters that `inputs` has, as from `read_inputs()`.
read_saved_inputs <- function(inputs, fit, times, ids) {
  named <- colnames(inputs) %||% names(inputs)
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
  study <- fit$study
  read_inputs(inputs, wanted, times, study$time, study$id, ids, study$clock, study$units)
}

# The first row of each path. Inputs that are `given` apart stay zero here, and are never read.
saved_history <- function(starts, fit, given, arg) {
  ranges <- fit$study$ranges
  own <- intersect(colnames(ranges), names(starts))
  absent <- setdiff(colnames(ranges)[ranges["lower", ] < ranges["upper", ]], c(own, names(given)))
  if (length(absent)) {
    fail(c(
      paste0("`", arg, "` must have ", ticked(absent), ", which differed between the saved runs."),
      i = if (any(absent %in% fit$inputs)) "A parameter may be in `inputs` instead."
    ))
  }
  variables <- c(fit$states, fit$inputs)
  history <- matrix(0, nrow(starts), length(variables), dimnames = list(NULL, variables))
  history[, colnames(ranges)] <- rep(ranges["lower", ], each = nrow(starts))
  if (length(own)) {
    check_columns(starts, own, arg)
    history[, own] <- check_table(starts[own], own, arg, units = fit$study$units)
  }
  for (name in intersect(own, names(Filter(Negate(is.function), given)))) {
    first <- if (is.list(given[[name]])) as.matrix(given[[name]]$values)[1, ] else given[[name]]
    if (any(abs(first - history[, name]) > 1e-6 * abs(first))) {
      caution(
        c(paste0(ticked(name), " differs between `", arg, "` and `inputs`."), i = "The value in `inputs` is used."),
        "dynemu_warning_input"
      )
    }
  }
  history
}

# The `knots` of a path, and the `steps` at which `ticks` are reached.
saved_timetable <- function(fit, ticks, inputs) {
  if (!is.null(fit[["dt"]])) {
    steps <- whole_steps(ticks, list(dt = fit[["dt"]], limits = fit$limits))
    return(list(knots = ticks[1] + fit[["dt"]] * 0:max(steps), steps = steps))
  }
  changes <- function(input) if (is.list(input)) input$times[c(TRUE, rowSums(diff(as.matrix(input$values)) != 0) > 0)]
  knots <- with_knots(ticks, c(numeric(), unlist(lapply(inputs, changes))))
  # A step longer than the runs took at its age gives way to the steps of the longest run.
  known <- fit$study$steps
  known_at <- function(knots) known[findInterval(utils::head(knots, -1) - knots[1], known[, "age"]), , drop = FALSE]
  too_long <- function(knots) diff(knots) / known_at(knots)[, "longest"] / 1.001
  usual <- fit$times - fit$times[1] + ticks[1]
  knots <- with_knots(knots, usual[findInterval(usual, knots) %in% which(too_long(knots) > 1)])
  parts <- ceiling(too_long(knots))
  check_limit(sum(parts), "steps", "step")
  knots <- c(rep(utils::head(knots, -1), parts) + (sequence(parts) - 1) * rep(diff(knots) / parts, parts), max(knots))
  short <- any(diff(knots) < 0.5 * known_at(knots)[, "shortest"])
  list(knots = knots, steps = match(ticks, knots) - 1, unproved = if (short) "steps shorter than those of the runs")
}

# As in the saved runs, an input holds from the start of a step.
place_saved_input <- function(input, name, timetable, times, study) {
  knots <- timetable$knots
  if (is.null(input) || is.numeric(input)) {
    return(if (is.null(input)) numeric() else list(values = as.double(input)))
  }
  label <- paste("Input", ticked(name))
  if (is.function(input)) {
    at <- step_times(times[1], knots - knots[1], replace(study$clock, "step", 1))
    return(list(values = values_at_steps(input, at, list(label = label, unit = study$units[name]))))
  }
  values <- as.matrix(input$values)
  kept <- c(TRUE, rowSums(diff(values) != 0) > 0)
  step <- if (length(knots) > 1) min(diff(knots)) else Inf
  from <- findInterval(input$times[kept] - 0.002 * step, knots)
  late <- which(knots[from + 1] - input$times[kept] > 0.002 * step & from > 0)
  if (length(late)) {
    caution(
      c(
        paste0(label, " changes within a step, but the emulator holds it from the start of each."),
        x = paste0("It does so at time ", shown(input$times[kept][late[1]]), "."),
        i = "Give one value for each step, such as its average."
      ),
      "dynemu_warning_input"
    )
  }
  if (any(kept[-1]) && name %in% colnames(study$ranges)) {
    caution(
      paste(label, "was constant within every saved run, so the fit cannot know what its changes do."),
      "dynemu_warning_input"
    )
  }
  list(values = values[kept, , drop = FALSE], from = as.double(from))
}

# Whether the fit reads the past or the clock in place of states that it does not know.
has_memory <- function(fit) {
  emulator <- fit$emulator
  any(c(emulator$delay, emulator$outputs$delay) > 0) || any(driver_table(emulator)$kind %in% c("value", "filter"))
}

check_saved_starts <- function(history, fit) {
  ranges <- fit$study$ranges[, fit$states, drop = FALSE]
  rounding <- 1e-6 * (fit$sizes[seq_along(fit$states)] + abs(ranges["upper", ]))
  slack <- grazing * (ranges["upper", ] - ranges["lower", ]) + rounding
  advice <- "Start from the first row of a run, or fit again with runs that start like this one."
  warn_of_starts(history[, fit$states, drop = FALSE], ranges, slack, advice)
}

check_saved_times <- function(ticks, fit) {
  duration <- diff(range(fit$times))
  first <- fit$study$first_times
  moved <- max(first[1] - ticks[1], ticks[1] - first[2]) > 1e-6 * duration
  # Where the runs began at many times, only a fit that reads the clock can tell one from another.
  if (moved && has_memory(fit) && (first[1] == first[2] || !is.null(fit$emulator$step$signals))) {
    begun <- paste(unique(shown(first)), collapse = " to ")
    caution(
      c(
        paste0("`times` begin at ", shown(ticks[1]), ", and the saved runs at ", begun, "."),
        i = "This fit makes up for hidden states by what has happened since then. Predict from the beginning of a run."
      ),
      "dynemu_warning_inaccurate"
    )
  }
  if (diff(range(ticks)) > (1 + 1e-6) * duration) {
    caution(
      c(
        paste0("`times` span more than the longest saved run, ", shown(duration), ", so the fit is not proved."),
        i = "Fit again with longer runs."
      ),
      "dynemu_warning_inaccurate"
    )
  }
  if (nrow(fit$failures)) "ranges in which some runs were cut short"
}
