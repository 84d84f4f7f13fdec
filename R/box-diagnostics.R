# What speaks against a path of a fit to a box, although it raised no alert: the fit's leave-one-out errors, and
# what `diagnostics.rs` finds along the path.

# A step that misses by this share of a typical change is not to be trusted: `summary()` says so too.
untrusted_miss <- 0.05

# What the runs say of each state. It is kept as `fit$trust`.
assess_runs <- function(fit) {
  check <- unseen_errors(fit)
  states <- fit$states
  width <- range_widths(fit)[seq_along(states)]
  floored <- sign_bounds(fit)["lower", states] == 0 & colSums(fit$runs$after < -1e-9 * width[col(check$error)]) == 0
  list(
    error = unname(sqrt(colMeans(check$error^2))),
    widest_sd = unname(apply(check$sd, 2, function(sd) max(sd[is.finite(sd)], 0))),
    miss = unname(ifelse(check$scale > 0, unexplained(check$error, fit$runs) / check$scale, 0)),
    width = unname(width),
    nonnegative = unname(floored)
  )
}

# The root mean square of each state's `error`. Noise that repeated runs prove is no fault of the fit, and is left out.
unexplained <- function(error, runs) {
  sqrt(pmax(colMeans(error^2) - 2 * repeat_variance(runs), 0))
}

# Each state's variance among runs from the same point, or 0 without repeats.
repeat_variance <- function(runs) {
  if (!anyDuplicated(runs$before[, 1])) {
    return(0)
  }
  point <- do.call(paste, unname(as_table(runs$before)))
  means <- rowsum(runs$after, point) / c(rowsum(rep(1, length(point)), point))
  colSums((runs$after - means[point, , drop = FALSE])^2) / max(length(point) - nrow(means), 1)
}

# A variable whose range has one sign is taken to keep it.
sign_bounds <- function(fit) {
  box <- fit$box %||% column_ranges(fit$runs$before)
  bounds <- box
  bounds[] <- rbind(ifelse(box["lower", ] >= 0, 0, -Inf), ifelse(box["upper", ] <= 0, 0, Inf))
  bounds
}

is_poor <- function(trust) {
  max(trust$miss) >= untrusted_miss
}

# A scenario whose paths the core is to diagnose.
with_assessment <- function(scenario, fit) {
  trust <- .subset2(fit, "trust")
  scenario$assessment <- cbind(trust$width, trust$widest_sd, trust$miss, trust$nonnegative)
  scenario
}

# The lines of a warning, or NULL. So it is for the next function.
poor_steps <- function(fit, scenario) {
  trust <- .subset2(fit, "trust")
  confirmed <- trust$confirmed
  if (is_poor(trust) && !(identical(confirmed$key, scenario_key(scenario)) && max(scenario$steps) <= confirmed$steps)) {
    worst <- which.max(trust$miss)
    c(
      "Do not trust this prediction: the fit cannot predict its own runs.",
      x = paste("One step misses by", shown_miss(fit, trust$miss[worst], worst), "(see `summary()`)."),
      i = "Add runs, narrow the ranges or shorten the step. For a threshold or a spike, try `kernel = \"matern52\"`."
    )
  }
}

finding_lines <- function(fit, finding) {
  if (is.null(finding)) {
    return(NULL)
  }
  state <- ticked(fit$states[finding$state])
  if (is.null(finding$falls_to)) {
    from <- shown(finding$grows_from, 3)
    c(
      paste0("Do not trust this prediction or its band: ", state, " grows from almost at rest."),
      x = paste0("Near ", from, ", the emulator's own error decides when it sets off, or whether it does.")
    )
  } else {
    c(
      paste0(state, " falls to ", shown(finding$falls_to, 3), ", but no run went below zero."),
      i = "If it can be negative, widen its range. If not, the fit has missed how it comes to rest."
    )
  }
}

shown_miss <- function(fit, miss, state) {
  paste(percent(signif(unname(miss), 2)), "of a typical change in", ticked(fit$states[state]))
}

scenario_key <- function(scenario) {
  rlang::hash(list(c(scenario$history), scenario$inputs))
}

# The route for models that a box does not suit.
pilot_advice <- function(fit) {
  if (is.null(fit$simulator)) {
    "A fit to whole runs, `dynemu(saved_runs(table), ...)`, follows the paths themselves."
  } else {
    "`dynemu(model, start = , times = )` fits along the model's own paths instead of over a box."
  }
}
