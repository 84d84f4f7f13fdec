# The inputs of a prediction, placed on even steps.

# For each input: one value for all steps; a value for each step and for the last time; `values` that hold
# `from` some steps, with a column for each of `ids` if they differ; or none if the starts have their own.
input_schedule <- function(inputs, fit, times, steps, history, own_inputs, phase, ids = NULL) {
  if (!length(fit$inputs)) {
    if (length(inputs)) {
      fail(c(
        "This emulator has no inputs, so `inputs` must be NULL.",
        i = "To vary a forcing or a parameter, fit with `inputs`."
      ))
    }
    return(list())
  }
  check_given_once(inputs, own_inputs)
  clock <- fit_clock(fit)
  # A record's inputs are readings, and a reading that is missing is not known to equal the last.
  clock$every_row <- !is.null(fit$record)
  time_column <- if (!is.null(fit$record)) fit$record$time else if (!"time" %in% fit$inputs) "time"
  units <- fit_units(fit)
  read <- read_inputs(inputs, setdiff(fit$inputs, own_inputs), times, time_column, fit$record$id, ids, clock, units)
  varying <- !vapply(read, is.numeric, TRUE)
  grid <- list(asked = if (any(varying)) asked_times(times, clock), steps = steps, count = max(steps), phase = phase)
  schedule <- lapply(fit$inputs, function(name) {
    input <- read[[name]]
    if (is.null(input) || is.numeric(input)) {
      return(as.double(input))
    }
    about <- list(label = paste("Input", ticked(name)), unit = units[name], width = diff(fit$ranges[, name]))
    if (is.function(input)) place_function(input, grid, about) else place_held(input, grid, about)
  })
  # No step begins at the last time, so a simulator's states never read the value there.
  last_read <- grid$count - (grid$count > 0 && is.null(fit$record) && !length(fit$outputs))
  warn_of_inputs(fit, function(j) {
    if (length(schedule[[j]])) values_until(schedule[[j]], last_read) else history[, length(fit$states) + j]
  })
  schedule
}

# A table may have columns that are not meant as inputs.
check_given_once <- function(inputs, own_inputs) {
  twice <- intersect(colnames(inputs) %||% names(inputs), own_inputs)
  if (!length(twice)) {
    return(invisible())
  }
  both <- paste0("Input ", ticked(twice), " is in both `starts` and `inputs`.")
  if (!is_table(inputs)) {
    fail(both)
  }
  caution(c(both, i = "The values in `starts` are used. Drop the column from one of the two."), "dynemu_warning_input")
}

values_until <- function(placed, step) {
  if (is.list(placed)) as.matrix(placed$values)[placed$from <= step, ] else utils::head(placed, step + 1)
}

# The units of the variables that were fitted with one.
fit_units <- function(fit) {
  fit$record$units %||% attr(fit$box, "units")
}

steps_from_start <- function(ticks, grid) {
  (ticks - grid$asked$first) / grid$asked$clock$step
}

# Values that hold from their times, as values that hold `from` steps.
place_held <- function(input, grid, about) {
  if (identical(input$times, grid$asked$ticks)) {
    return(list(values = input$values, from = grid$steps))
  }
  at <- pmax(steps_from_start(input$times, grid), 0)
  on_step <- abs(at - round(at)) <= grid$asked$slack / grid$asked$clock$step
  at[on_step] <- round(at[on_step])
  values <- as.matrix(input$values)
  from <- sort(unique(c(floor(at), ceiling(at))))
  placed <- values[findInterval(from, at), , drop = FALSE]
  inside <- which(!on_step)
  if (length(inside)) {
    step <- floor(at[inside])
    change <- values[inside, , drop = FALSE] - values[inside - 1, , drop = FALSE]
    abrupt <- abs(values[inside, , drop = FALSE] - placed[match(step, from), , drop = FALSE])
    if (grid$phase > 0) {
      # A simulator gets the step's average, which keeps the total of a dose. A record knows only readings.
      rows <- match(unique(step), from)
      placed[rows, ] <- placed[rows, , drop = FALSE] + rowsum(change * (step + 1 - at[inside]), step)
    }
    warn_within_step(step[rowSums(abrupt > 0.25 * input_scale(values, about)) > 0], grid, about)
  }
  list(values = if (is.matrix(input$values)) placed else as.vector(placed), from = from)
}

place_function <- function(input, grid, about) {
  at_steps <- function(steps) step_times(grid$asked$given[1], steps, grid$asked$clock)
  if (grid$count == 0) {
    return(values_at_steps(input, at_steps(0), about))
  }
  values <- room_for_steps(grid$count + 1, about)
  # In blocks, the function's own working memory stays small.
  for (first in seq(1, grid$count, by = 1e6)) {
    block <- first:min(first + 1e6 - 1, grid$count)
    values[block] <- values_at_steps(input, at_steps(block - 1 + grid$phase), about)
  }
  # No step needs these further values, so a function may well have none to give.
  value_at <- function(steps) {
    tryCatch(
      suppressWarnings(call_input(input, at_steps(steps), about$label, about$unit)),
      dynemu_error = function(condition) rep(NA_real_, length(steps))
    )
  }
  last <- value_at(grid$count)
  values[grid$count + 1] <- if (is.finite(last)) last else values[grid$count]
  if (grid$phase > 0) {
    knots <- steps_from_start(attr(input, "knots"), grid)
    warn_within_step(uneven_steps(value_at, values, grid$count, knots, about), grid, about)
  }
  values
}

values_at_steps <- function(input, at, about) {
  values <- call_input(input, at, about$label, about$unit)
  check_finite_input(values, at, about$label)
  values
}

room_for_steps <- function(count, about) {
  tryCatch(numeric(count), error = function(condition) {
    fail(
      c(
        paste0(about$label, " is a function, and there is no memory for its ", counted(count, "value"), "."),
        i = "Give a table of the times at which it changes, or predict in stages."
      ),
      "dynemu_error_limit"
    )
  })
}

# The steps that their `middle` value does not stand for. Each is probed at pairs of times about its middle:
# a smooth input changes little between the two, and is their average in the middle.
uneven_steps <- function(value_at, middle, count, knots, about) {
  probes <- min(max(count, 512), 32 * count, 1e5)
  step <- floor((seq_len(probes) - 1) * count / probes)
  # Multiples of the golden ratio spread evenly, and fall in with no period of the input.
  reach <- 0.499 * ((seq_len(probes) * (sqrt(5) - 1) / 2) %% 1)
  knots <- knots[knots > 0 & knots < count & abs(knots - round(knots)) > 1e-3]
  step <- c(step, floor(knots))
  reach <- c(reach, abs(knots %% 1 - 0.5))
  sides <- matrix(value_at(c(step + 0.5 - reach, step + 0.5 + reach)), ncol = 2)
  scale <- input_scale(c(middle[step + 1], sides), about)
  bend <- abs(sides[, 1] + sides[, 2] - 2 * middle[step + 1]) / 2
  step[which(bend > 0.1 * scale | abs(sides[, 2] - sides[, 1]) > 0.5 * max(scale, about$width))]
}

# Changes are judged against the input's own swing, unless that is slight beside the fitted range.
input_scale <- function(values, about) {
  max(diff(range(values, finite = TRUE)), 0.05 * about$width)
}

warn_within_step <- function(steps, grid, about) {
  if (!length(steps)) {
    return(invisible())
  }
  clock <- grid$asked$clock
  caution(
    c(
      paste0(about$label, " changes much within a step, but the emulator holds it constant over each."),
      x = paste0("It does so in the step from time ", shown(step_times(grid$asked$given[1], min(steps), clock)), "."),
      i = paste0(
        "Give one value for each step of ",
        step_label(clock),
        ", such as its average",
        if (grid$phase > 0) ", or fit again with a shorter `dt`",
        "."
      )
    ),
    "dynemu_warning_input"
  )
}
