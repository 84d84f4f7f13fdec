# What speaks against a path of a fit to a box, although it raised no alert.
#
# Each doubt is the lines of a warning, or NULL. Cheap tests come first, so that a sound path pays for nothing else.

# A step that misses by this share of a typical change is not to be trusted: `summary()` says so too.
untrusted_miss <- 0.05

# A state has set off once it has moved by the first share of its range, and is far away at the second.
departure <- c(off = 0.02, far = 0.1)

# Under exponential growth, an sd of this share of the growth so far misplaces the band's ends by the same share of
# its half-width.
linear_share <- 0.2

# What the runs say of each state. It is kept as `fit$trust`.
assess_runs <- function(fit) {
  check <- unseen_errors(fit)
  states <- fit$states
  error <- sqrt(colMeans(check$error^2))
  # Noise that repeated runs prove is no fault of the fit, and is in its band.
  unexplained <- sqrt(pmax(error^2 - 2 * repeat_variance(fit$runs), 0))
  width <- fit$ranges["upper", states] - fit$ranges["lower", states]
  floored <- sign_bounds(fit)["lower", states] == 0 & colSums(fit$runs$after < -1e-9 * width[col(check$error)]) == 0
  list(
    error = unname(error),
    widest_sd = unname(apply(check$sd, 2, function(sd) max(sd[is.finite(sd)], 0))),
    miss = unname(ifelse(check$scale > 0, unexplained / check$scale, 0)),
    width = unname(width),
    # Logistic growth starts at four times its largest change, as a share of the range. This allows for twice that.
    fastest = 8 * max(abs(t(check$change)) / width),
    nonnegative = unname(floored),
    edges = unname((fit$box %||% fit$ranges)[, states, drop = FALSE])
  )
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

# Format 1 kept no assessment. The latest one made here serves a loop of predictions.
trust_in <- function(fit) {
  trust <- .subset2(fit, "trust")
  if (is.list(trust)) {
    return(trust)
  }
  if (!identical(the$assessed$fit, fit)) {
    the$assessed <- list(fit = fit, trust = assess_runs(fit))
  }
  the$assessed$trust
}

find_doubt <- function(fit, scenario, result) {
  trust <- trust_in(fit)
  doubt <- trust$unconverged %||% if (max(trust$miss) >= untrusted_miss) poor_steps(fit, trust, scenario)
  # The draws of `simulate()` are not linearised.
  if (!is.null(doubt) || is.null(result$mean) || length(scenario$steps) < 2) {
    return(doubt)
  }
  if (scenario$paths > 1) {
    uncertain_start(fit, trust, scenario, result) %||% ends_below_zero(fit, trust, result)
  } else {
    doubt <- if (may_rest(trust, scenario$steps, result$mean)) uncertain_start(fit, trust, scenario, result)
    doubt %||% if (any(trust$nonnegative) && touches_zero(trust, result)) near_zero(fit, trust, result)
  }
}

# Whether, even at the fastest growth, a first step that is lost in its error could lead to the path's second row.
may_rest <- function(trust, steps, mean) {
  first <- length(steps) * seq_along(trust$width) - length(steps) + 1
  reach <- trust$widest_sd * steps[2] * exp((steps[2] - 1) * trust$fastest)
  any(abs(mean[first + 1] - mean[first]) * linear_share < reach, na.rm = TRUE)
}

touches_zero <- function(trust, result) {
  least <- if (is.na(result$sd[1])) result$mean else result$mean - result$sd / linear_share
  min(if (all(trust$nonnegative)) least else matrix(least, ncol = length(trust$width))[, trust$nonnegative]) < 0
}

poor_steps <- function(fit, trust, scenario) {
  if (!identical(trust$confirmed$key, scenario_key(scenario)) || max(scenario$steps) > trust$confirmed$steps) {
    worst <- which.max(trust$miss)
    c(
      "Do not trust this prediction: the fit cannot predict its own runs.",
      x = paste0(
        "One step misses by ",
        percent(signif(trust$miss[worst], 2)),
        " of a typical change in ",
        ticked(fit$states[worst]),
        " (see `summary()`)."
      ),
      i = "Add runs, narrow the ranges or shorten the step. For a threshold or a spike, try `kernel = \"matern52\"`."
    )
  }
}

scenario_key <- function(scenario) {
  rlang::hash(list(c(scenario$history), scenario$inputs))
}

# A state that grows from rest multiplies the emulator's error there, which then decides when it sets off, or whether
# it does. The band is linear about one such time, and is narrow again once the growth has ended.
uncertain_start <- function(fit, trust, scenario, result) {
  suspect <- resting_start(trust, scenario, result)
  if (is.null(suspect)) {
    return(NULL)
  }
  last <- min(suspect$step + 1, max(scenario$steps))
  one_path <- select_paths(scenario, suspect$path, nrow(scenario$history))
  band <- follow_steps(one_path, unique(c(0, 1, spread_steps(last))), "path")
  for (state in suspect$states) {
    moved <- abs(band$mean[, state] - band$mean[1, state])
    off <- match(TRUE, moved > departure[["off"]] * trust$width[state])
    sd <- band$sd[, state]
    # Errors that merely add up leave the band linear.
    if (isTRUE(sd[off] > linear_share * moved[off] && any((sd > 1.5 * band$steps * sd[2])[-1]))) {
      return(growth_lines(fit, state, band$mean[1, state]))
    }
  }
}

# The `path` whose first step is least in some `states`, beside its error, although they are far away by `step`.
resting_start <- function(trust, scenario, result) {
  count <- length(trust$width)
  starts <- t(scenario$history)[seq_len(count), , drop = FALSE]
  rows <- length(scenario$steps)
  if (scenario$steps[2] == 1) {
    paths <- seq_len(ncol(starts))
    after <- result$mean[2 + rows * (seq_along(starts) - 1)]
  } else {
    reach <- departure[["off"]] * trust$width
    near <- abs(starts) < reach | abs(starts - trust$edges[1, ]) < reach | abs(starts - trust$edges[2, ]) < reach
    if (!any(near)) {
      return(NULL)
    }
    paths <- which(colSums(near) > 0)
    starts <- starts[, paths, drop = FALSE]
    after <- follow_steps(select_paths(scenario, paths, nrow(scenario$history)), c(0, 1), "mean")$mean[
      2 * seq_along(starts)
    ]
  }
  pace <- abs(after - starts) * linear_share / trust$widest_sd
  resting <- which(pace < 1)
  for (cell in resting[order(pace[resting])]) {
    column <- (cell - 1) %/% count + 1
    values <- matrix(result$mean[(paths[column] - 1) * rows * count + seq_len(rows * count)], count, byrow = TRUE)
    far <- abs(values - starts[, column]) > departure[["far"]] * trust$width & pace[, column] < 1
    first <- stats::na.omit(apply(far, 1, match, x = TRUE))
    if (length(first)) {
      return(list(path = paths[column], states = which(rowSums(far) > 0), step = scenario$steps[max(first)]))
    }
  }
}

# For a state that the runs never took below zero: a fall below it, or growth out of a trough lost in the error.
near_zero <- function(fit, trust, result) {
  rows <- length(result$mean) / length(trust$width)
  for (state in which(trust$nonnegative)) {
    cells <- seq.int((state - 1) * rows + 1, state * rows)
    mean <- result$mean[cells]
    if (min(mean) < departure[["off"]] * trust$width[state]) {
      sd <- result$sd[cells]
      doubt <- below_zero(fit, trust, state, mean, sd) %||% deep_trough(fit, trust, state, mean, sd)
      if (!is.null(doubt)) {
        return(doubt)
      }
    }
  }
}

deep_trough <- function(fit, trust, state, mean, sd) {
  levels <- departure * trust$width[state]
  low <- mean < levels[["off"]]
  last_far <- max(0, which(mean > levels[["far"]]))
  rises <- which(low[-length(low)] & !low[-1])
  rises <- rises[rises < last_far & pmin(sd[rises] / abs(mean[rises]), sd[rises + 1] / mean[rises + 1]) > linear_share]
  rises <- rises[!is.na(rises)]
  if (length(rises)) growth_lines(fit, state, min(mean[seq_len(rises[1])]))
}

ends_below_zero <- function(fit, trust, result) {
  shape <- dim(result$mean)
  for (state in which(trust$nonnegative)) {
    sd <- if (is.na(result$sd[1])) NA else result$sd[shape[1], state, ]
    doubt <- below_zero(fit, trust, state, result$mean[shape[1], state, ], sd)
    if (!is.null(doubt)) {
      return(doubt)
    }
  }
}

below_zero <- function(fit, trust, state, mean, sd) {
  width <- trust$width[state]
  allowance <- if (anyNA(sd)) min(10 * trust$miss[state], departure[["off"]]) * width else 2 * sd
  if (any(mean + allowance < -1e-4 * width)) {
    c(
      paste0(ticked(fit$states[state]), " falls to ", shown(min(mean), 3), ", but no run went below zero."),
      i = "If it can be negative, widen its range. If not, the fit has missed how it comes to rest."
    )
  }
}

growth_lines <- function(fit, state, from) {
  c(
    paste0("Do not trust this prediction or its band: ", ticked(fit$states[state]), " grows from almost at rest."),
    x = paste0("Near ", shown(from, 3), ", the emulator's own error decides when it sets off, or whether it does.")
  )
}

# At most `most` + 1 steps, evenly from 0 to `last`.
spread_steps <- function(last, most = 2000) {
  unique(round(seq(0, last, length.out = min(last, most) + 1)))
}

# The paths of `scenario` at other `steps`, side by side.
follow_steps <- function(scenario, steps, method) {
  scenario$steps <- steps
  scenario$paths <- as.double(nrow(scenario$history))
  scenario$shape <- list(dim = c(length(steps), scenario$shape$dim[2] * nrow(scenario$history)))
  c(call_rust(rust_predict, c(scenario, method = method), "Predicting"), list(steps = steps))
}

caution_inaccurate <- function(fit, doubt, advice = fit_advice(fit)) {
  caution(c(doubt, i = advice), "dynemu_warning_inaccurate")
}

# The route for models that a box does not suit.
pilot_advice <- function(fit) {
  if (is.null(fit$simulator)) {
    "A fit to whole runs, `dynemu(saved_runs(table), ...)`, follows the paths themselves."
  } else {
    "`dynemu(model, start = , times = )` fits along the model's own paths instead of over a box."
  }
}
