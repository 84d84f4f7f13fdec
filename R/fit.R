# The layout of a saved fit or path. CONTRIBUTING.md says what a change to it requires.
format_version <- 1L

# A path may leave the runs' region by this share of its width without a warning.
grazing <- 0.1

# `ranges` is the region that the runs cover, and `limits` where warnings begin: each has the rows "lower"
# and "upper", and a column for each state and input.
new_fit <- function(source, emulator, states, dt, settings, ranges, exact_inputs = FALSE, ...) {
  inputs <- setdiff(colnames(ranges), states)
  margin <- (ranges["upper", ] - ranges["lower", ]) * ifelse(exact_inputs & colnames(ranges) %in% inputs, 1e-9, grazing)
  # Even a state that was constant in a record comes back from the unit scale with rounding error.
  margin <- pmax(margin, 1e-9 * emulator$range)
  structure(
    list(
      format_version = format_version,
      source = source,
      states = states,
      inputs = inputs,
      dt = dt,
      kernel = settings$kernel,
      control = settings$control,
      ranges = ranges,
      limits = ranges + rbind(-margin, margin),
      emulator = emulator,
      ...
    ),
    class = "dynemu_fit"
  )
}

new_fit_of_runs <- function(source, emulator, runs, dt, settings, simulator = NULL, box = NULL) {
  hull <- column_ranges(runs$before)
  # A Latin hypercube stops up to a cell short of each side of its box.
  cell <- (hull["upper", ] - hull["lower", ]) / (nrow(runs$before) - 2)
  ranges <- hull + rbind(-cell, cell)
  if (!is.null(box)) {
    ranges["lower", ] <- pmax(ranges["lower", ], pmin(box["lower", ], hull["lower", ]))
    ranges["upper", ] <- pmin(ranges["upper", ], pmax(box["upper", ], hull["upper", ]))
  }
  new_fit(
    source,
    emulator,
    colnames(runs$after),
    dt,
    settings,
    ranges,
    exact_inputs = !is.null(box),
    runs = runs,
    failures = runs$failures,
    simulator = simulator,
    box = box
  )
}

column_ranges <- function(values) {
  ranges <- apply(values, 2, range, na.rm = TRUE)
  rownames(ranges) <- c("lower", "upper")
  ranges
}

is_recorded <- function(fit) {
  identical(fit$source, "series")
}

# The rows of history that a prediction starts from.
history_depth <- function(fit) {
  max(fit$emulator$delay) + 1
}

fail_damaged <- function(cause) {
  fail(c("This fit is damaged.", x = paste0("The cause: ", cause, "."), i = "Fit it again."), "dynemu_error_fit")
}

check_format <- function(x, what) {
  version <- if (is.list(x)) x[["format_version"]]
  if (!is_number(version) || version < 1) {
    fail(paste0("This ", what, " is damaged: it has no valid `format_version`."), "dynemu_error_fit")
  }
  if (version > format_version) {
    fail(
      c(
        paste0("This ", what, " was saved in format ", version, ", by a newer version of dynemurs."),
        i = paste0("This version reads formats up to ", format_version, ". Update the package.")
      ),
      "dynemu_error_fit"
    )
  }
}

# Checks what R reads of a fit, and returns its parts as a bare list.
# Rust checks the emulator whenever it reads it; `deep` asks it to now.
check_emulator <- function(fit, arg = "fit", deep = FALSE) {
  if (missing(fit)) {
    fail_absent(arg, "the result of `dynemu()`")
  }
  if (!inherits(fit, "dynemu_fit")) {
    fail_argument(
      arg,
      "the result of `dynemu()`",
      fit,
      if (inherits(fit, "dynemu")) "Convert it with `as_dynemu_fit()`."
    )
  }
  # Without its class, `$` looks for no method, which counts in a call of 100 microseconds.
  parts <- unclass(fit)
  check_format(parts, "fit")
  sound <- sound_parts(parts)
  if (!all(sound)) {
    fail_damaged(paste("its part", ticked(names(sound)[!sound][1]), "is missing or of the wrong type"))
  }
  if (deep) {
    call_rust(rust_validate, parts["emulator"])
  }
  parts
}

sound_parts <- function(fit) {
  variables <- c(fit$states, fit$inputs)
  labels <- list(c("lower", "upper"), variables)
  is_box <- function(x) is.double(x) && identical(dimnames(x), labels) && !anyNA(x)
  emulator <- if (is.list(fit$emulator)) fit$emulator
  c(
    states = is.character(fit$states),
    inputs = is.character(fit$inputs),
    dt = is_number(fit$dt) && fit$dt > 0,
    source = sum(match(fit$source, names(source_labels), 0) > 0) == 1,
    kernel = is.character(fit$kernel),
    control = is.list(fit$control),
    box = is.null(fit$box) || is_box(fit$box),
    ranges = is_box(fit$ranges),
    limits = is_box(fit$limits),
    emulator = length(emulator$processes) == length(fit$states) && is_delays(emulator$delay),
    if (is_recorded(fit)) c(record = holds_record(fit)) else c(runs = holds_runs(fit$runs, variables, fit$states))
  )
}

is_delays <- function(delay) {
  is.double(delay) && length(delay) > 0 && !anyNA(delay) && all(delay >= 0 & delay < 2^20)
}

holds_runs <- function(runs, variables, states) {
  runs <- unclass(runs)
  is.list(runs) &&
    is.list(runs$failures) &&
    identical(dimnames(runs$before)[[2]], variables) &&
    identical(dimnames(runs$after)[[2]], states)
}

holds_record <- function(fit) {
  record <- fit$record
  is.list(record) &&
    all(vapply(list(fit$lags, record$clock, record$held_out), is.list, TRUE)) &&
    all(lengths(record[c("kind", "plain", "rows", "series", "pairs", "dropped")]) == 1) &&
    all(lengths(record$clock[c("class", "unit", "step", "tolerance")]) == 1)
}

source_labels <- c(
  ode = "an ODE model",
  step = "a step model",
  pairs = "a simulator run elsewhere",
  cran = "a fit in the form of CRAN's dynemu",
  series = "recorded series"
)
