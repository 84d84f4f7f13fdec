# A path may leave the runs' region by this share of its width without a warning.
grazing <- 0.1

# `ranges` is the region that the runs cover, and `limits` where warnings begin: each has the rows "lower"
# and "upper", and a column for each state and input. `parts` are from `strategy_parts()`.
new_fit <- function(source, emulator, states, dt, settings, ranges, exact_inputs = FALSE, ..., parts = NULL) {
  inputs <- setdiff(colnames(ranges), states)
  margin <- (ranges["upper", ] - ranges["lower", ]) * ifelse(exact_inputs & colnames(ranges) %in% inputs, 1e-9, grazing)
  # Even a state that was constant in a record comes back from the unit scale with rounding error.
  margin <- pmax(margin, 1e-9 * pmax(abs(ranges["upper", ]), margin == 0 & ranges["upper", ] == 0))
  structure(
    c(list(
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
    ), parts %||% list(strategy = "stepwise")),
    class = c(fit_sources[[source]][["class"]], "dynemu_fit")
  )
}

# The rows of history that a prediction starts from.
history_depth <- function(fit) {
  max(fit$emulator$delay) + 1
}

fit_clock <- function(fit) {
  fit$record$clock %||% fit[["study"]][["clock"]] %||% plain_clock(fit$dt)
}
