# The inputs of a prediction, placed on even steps.

all_inputs <- function(fit, draft) {
  if (!length(fit$inputs) && length(draft$inputs)) {
    fail(c(
      "This emulator has no inputs, so `inputs` must be NULL.",
      i = "To vary a forcing or a parameter, fit with `inputs`."
    ))
  }
  check_given_once(draft$inputs, draft$given[draft$given %in% fit$inputs])
  list(wanted = fit$inputs[!fit$inputs %in% draft$given], kept = draft$inputs)
}

# A simulator's input that is a function of time is read halfway through each step, and a record's at its start.
even_timetable <- function(fit, draft) {
  recorded <- !is.null(fit$record)
  grid <- list(steps = draft$steps, count = max(draft$steps), phase = if (recorded) 0 else 0.5)
  inputs <- draft$read
  for (name in names(inputs)[!vapply(inputs, is.numeric, TRUE)]) {
    grid$asked <- grid$asked %||% asked_times(draft$times, draft$form$clock)
    about <- list(label = input_label(name), unit = draft$form$units[name], width = diff(fit$ranges[, name]))
    place <- if (is.function(inputs[[name]])) place_function else place_held
    inputs[[name]] <- place(inputs[[name]], grid, about)
  }
  # No step begins at the last time, so a simulator's states never read the value there.
  unread <- grid$count > 0 && !recorded && !length(fit$outputs)
  list(steps = draft$steps, inputs = inputs, last_read = grid$count - unread)
}

# A table may have columns that are not meant as inputs.
check_given_once <- function(inputs, own_inputs) {
  twice <- own_inputs[own_inputs %in% named_inputs(inputs)]
  if (!length(twice)) {
    return(invisible())
  }
  both <- paste0("Input ", ticked(twice), " is in both `starts` and `inputs`.")
  if (!is_table(inputs)) {
    fail(both)
  }
  caution_input(both, i = "The values in `starts` are used. Drop the column from one of the two.")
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
    return(input_at(input, at_steps(0), about$label, about$unit))
  }
  values <- room_for_steps(grid$count + 1, about)
  # In blocks, the function's own working memory stays small.
  for (first in seq(1, grid$count, by = 1e6)) {
    block <- first:min(first + 1e6 - 1, grid$count)
    values[block] <- input_at(input, at_steps(block - 1 + grid$phase), about$label, about$unit)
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
  if (length(steps)) {
    clock <- grid$asked$clock
    caution_input(
      paste0(about$label, " changes much within a step, but the emulator holds it constant over each."),
      x = paste0("It does so in the step from time ", shown(step_times(grid$asked$given[1], min(steps), clock)), "."),
      i = paste0(
        "Give one value for each step of ",
        step_label(clock),
        ", such as its average",
        if (grid$phase > 0) ", or fit again with a shorter `dt`",
        "."
      )
    )
  }
}
