# The gaps of a design that the user made, which validation cannot see: see `support/`.

# For each strategy of the `emulator` whose runs leave any. `solves` are as Rust reads them.
find_support <- function(solves, emulator) {
  of_strategy <- function(by_steps) call_rust(rust_find_support, list(solves = solves, by_steps = by_steps))
  list(
    stepwise = if (!is.null(emulator[["processes"]])) of_strategy(TRUE),
    direct = if (!is.null(emulator[["direct"]])) of_strategy(FALSE)
  )
}

# Each row of `before` and `after` is a run of one step.
find_pair_support <- function(runs, emulator) {
  states <- colnames(runs$after)
  as_run <- function(run) {
    values <- rbind(runs$before[run, states], runs$after[run, ])
    held <- rep(list(numeric()), ncol(runs$before) - length(states))
    list(steps = c(0, 1), history = runs$before[run, , drop = FALSE], inputs = held, values = values)
  }
  find_support(lapply(seq_len(nrow(runs$before)), as_run), emulator)
}

# Returns whether it did.
warn_of_gap <- function(fit, scenario) {
  support <- .subset2(fit, "support")[[if (scenario$strategy == "stepwise") "stepwise" else "direct"]]
  if (is.null(support)) {
    return(FALSE)
  }
  gap <- call_rust(rust_find_gap, c(scenario, list(support = support, allowed = known_errors(fit, scenario))))
  if (is.null(gap)) {
    return(FALSE)
  }
  starts <- nrow(scenario$history)
  caution(
    c(
      "The runs do not stand for this request, so its error may be far beyond its band.",
      x = gap_text(gap, c(fit$states, fit$inputs)[gap$variables]),
      i = if (starts > 1) paste(gap$paths, "of the", starts, "paths are affected."),
      i = "Held-out runs share that gap, so validation cannot see it. Add runs like this one, and fit again."
    ),
    "dynemu_warning_region"
  )
  TRUE
}

# For each column, in its own units: the error that a user of this fit has accepted or been warned of. A box has
# no tolerance, and takes the default one.
known_errors <- function(fit, scenario) {
  table <- validation_of(fit, scenario$strategy)
  if (is.null(table)) {
    widths <- fit$ranges["upper", fit$states] - fit$ranges["lower", fit$states]
    return(c(0.01 * widths, rep(Inf, length(fit[["outputs"]]))))
  }
  fit$sizes * pmax(table$error, fit$tolerance)
}

gap_text <- function(gap, names) {
  switch(
    gap$kind,
    between = paste("They have", ticked(names), "only at or near", gap$levels, "levels, and here it lies between."),
    together = paste0(
      "They never have ", ticked(names), " together as they are here, ",
      "as when inputs are varied one at a time or in step."
    ),
    lasting = paste0("Their forcing ", ticked(names), " never stays so high or so low for as long as it does here."),
    sudden = paste0("Their forcing ", ticked(names), " never changes as fast as it does here.")
  )
}
