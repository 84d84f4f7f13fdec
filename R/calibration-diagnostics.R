# A posterior's diagnostics: a list of messages, named by the classes of their warnings.

posterior_diagnostics <- function(calibration, table = summary(calibration)) {
  diagnostics <- list(
    dynemu_warning_data = impossible_wave_lines(calibration),
    dynemu_warning_unconverged = unconverged_lines(table, prod(dim(calibration$draws)[1:2])),
    dynemu_warning_range = pressed_range_lines(calibration),
    dynemu_warning_emulator_error = emulator_error_lines(calibration),
    dynemu_warning_modes = mode_lines(calibration),
    dynemu_warning_misfit = misfit_lines(calibration)
  )
  diagnostics[lengths(diagnostics) > 0]
}

unconverged_lines <- function(table, draws) {
  sizes <- pmin(table$ess_bulk, table$ess_tail)
  sound <- table$rhat <= 1 + max(0.01, 20 / draws) & sizes >= min(100, draws / 4)
  bad <- !sound %in% TRUE
  if (any(bad)) {
    c(
      paste0("The draws of ", ticked(table$variable[bad]), " have not converged."),
      x = paste0(
        "R-hat reaches ",
        shown(max(table$rhat), 4),
        ", and the effective sample size falls to ",
        round(min(sizes)),
        "."
      ),
      i = "Ask for more `draws`. If the pairs plot shows a ridge or several modes, fix an unknown or give it a prior."
    )
  }
}

# A posterior presses on an end if part of its bulk lies there, and more of it than a flat one would have. Each mode
# has a bulk of its own.
pressed_range_lines <- function(calibration) {
  draws <- some_draws(calibration$draws)
  ranges <- calibration$problem$unknowns$ranges
  modes <- as.factor(as.integer(rep_len(calibration[["modes"]] %||% 1, nrow(draws))))
  presses <- function(values, ends, side) {
    zone <- vapply(split(values, modes), stats::sd, 1)[modes] / 4
    mean(abs(values - ends[side]) <= zone) > max(0.03, 1.5 * mean(zone) / diff(ends))
  }
  lines <- NULL
  for (name in colnames(ranges)) {
    ends <- ranges[, name]
    # A posterior that spans decades lies near its lower end without feeling it.
    clear_in_logs <- ends[1] > 0 && !presses(log(draws[, name]), log(ends), 1)
    sides <- which(c(presses(draws[, name], ends, 1) && !clear_in_logs, presses(draws[, name], ends, 2)))
    for (side in sides) {
      lines <- c(
        lines,
        x = paste0(ticked(name), " presses on its ", rownames(ranges)[side], " end, ", shown(ends[side], 4), ".")
      )
    }
  }
  if (length(lines)) {
    c(
      "The posterior is cut off by the fitted ranges.",
      lines,
      i = "Unless the end is a true bound, fit again with a wider range."
    )
  }
}

emulator_error_lines <- function(calibration) {
  if (length(calibration[["waves"]])) {
    return(unsettled_lines(calibration))
  }
  if (calibration$strength <= 1) {
    return(NULL)
  }
  cure <- if (can_run(calibration$fit)) {
    "Allow more simulator runs with `runs`."
  } else {
    "Make the runs that `suggest_runs(post)` proposes, and fit again with them too."
  }
  c(
    "The emulator's error is not small beside the noise, so the posterior may be wider than the model's own, or off.",
    x = paste0(
      "It is ", shown(max(calibration$error), 2), " of the noise's sd in ", ticked(names(which.max(calibration$error))),
      ", and ", shown(calibration$strength, 2), " times the noise over all observations together."
    ),
    i = cure
  )
}

mode_shares <- function(calibration) {
  if (length(calibration[["modes"]])) sort(tabulate(calibration$modes) / length(calibration$modes), decreasing = TRUE)
}

mode_lines <- function(calibration) {
  shares <- mode_shares(calibration)
  waves <- calibration[["waves"]]
  if (length(shares)) {
    # Chains that seldom cross between the modes only repeat the weights that they began with.
    crossed <- effective_size(halve_chains((calibration$modes == which.max(tabulate(calibration$modes))) + 0))
    error <- if (length(waves)) wave_error(calibration) else calibration$strength
    # Where a search has found very many, it may have missed others.
    if (!isTRUE(crossed >= min(100, length(calibration$modes) / 4)) || error > notable_error || length(shares) > 8) {
      return(c(
        paste0("The posterior has ", length(shares), " modes, and their weights are uncertain."),
        x = paste0("They have ", listed(percent(round(shares, 2))), " of the draws."),
        i = "See `plot(post, \"pairs\")`. Allow more `draws` or `runs`, or choose one mode by a prior or a range."
      ))
    }
  }
  if (length(waves)) missed_mode_lines(calibration)
}
