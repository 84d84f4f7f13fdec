# A posterior's diagnostics: a list of messages, named by the classes of their warnings.

posterior_diagnostics <- function(calibration, table = summary(calibration)) {
  diagnostics <- list(
    dynemu_warning_unconverged = unconverged_lines(table, prod(dim(calibration$draws)[1:2])),
    dynemu_warning_range = pressed_range_lines(some_draws(calibration$draws), calibration$problem$unknowns$ranges),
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

# A posterior presses on an end if part of its bulk lies there, and more of it than a flat one would have.
pressed_range_lines <- function(draws, ranges) {
  presses <- function(values, ends, side) {
    zone <- stats::sd(values) / 4
    mean(abs(values - ends[side]) <= zone) > max(0.03, 1.5 * zone / diff(ends))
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
    "The emulator's error is not small beside the noise, so the posterior is wider than the model's own.",
    x = paste0(
      "It is ", shown(max(calibration$error), 2), " of the noise's sd in ", ticked(names(which.max(calibration$error))),
      ", and ", shown(calibration$strength, 2), " times the noise over all observations together."
    ),
    i = cure
  )
}

# An error of the log posterior that could shift a mean by as many sds.
notable_error <- 0.5

# What the emulator expects of itself, raised by as much as the last waves found it too hopeful. Inf if there was no wave.
wave_error <- function(calibration) {
  last <- utils::tail(calibration$waves$progress, 2)
  if (!nrow(last)) Inf else calibration$strength * max(mean(last$found / last$expected, na.rm = TRUE), 1, na.rm = TRUE)
}

unsettled_lines <- function(calibration) {
  error <- wave_error(calibration)
  if (calibration$waves$interpolation > max(1, error)) {
    c(
      "The times of `data` lie between those of the model's results, which are too far apart to interpolate.",
      x = paste0("That may move the residuals by ", shown(calibration$waves$interpolation, 2), " sds of the noise."),
      i = "Have the model return its results at the times of `data`."
    )
  } else if (error > notable_error) {
    c(
      if (calibration$waves$settled) {
        "The emulator's error is not small where the posterior lies, so the posterior may be wrong."
      } else {
        "The budget of runs ended before the posterior had settled, so it may be wrong."
      },
      x = if (is.finite(error)) {
        paste0("The log posterior is still uncertain by ", shown(error, 2), ".")
      } else {
        "No runs were left to test the emulator on."
      },
      i = "Call again with more `runs`. With a `checkpoint`, that carries on from these."
    )
  }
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
    if (!isTRUE(crossed >= min(100, length(calibration$modes) / 4)) || error > notable_error) {
      return(c(
        paste0("The posterior has ", length(shares), " modes, and their weights are uncertain."),
        x = paste0("They have ", listed(percent(round(shares, 2))), " of the draws."),
        i = "See `plot(post, \"pairs\")`. Allow more `draws` or `runs`, or choose one mode by a prior or a range."
      ))
    }
  }
  if (length(waves) && waves$hits < 2 && waves$climbs >= 6) {
    c(
      "The posterior has many local modes, and a better one than this may have been missed.",
      x = paste0("Only one of ", waves$climbs, " searches from different starts got as high."),
      i = "Allow more `runs`, or narrow the ranges."
    )
  }
}

# Tells of what the waves met, and returns the posterior with all failed runs in its fit.
report_waves <- function(calibration, found) {
  if (found$waves$random) {
    tell("The simulator is random: the same inputs gave two results. That scatter is part of the likelihood.")
  }
  if (!found$waves$settled && wave_error(calibration) <= notable_error) {
    error <- shown(wave_error(calibration), 2)
    tell(paste0("The budget of runs ended first, but the log posterior is known to ", error, ", which will do."))
  }
  has_failed <- function(run) !is.null(run$cause)
  failed <- Filter(has_failed, found$runs)
  if (length(failed)) {
    calibration$failures <- failure_table(histories(failed), vapply(failed, `[[`, "", "cause"))
    near <- Filter(has_failed, found$nearby)
    lines <- c(paste(counted(length(failed), "run"), "failed."), x = first_failure(c(near, failed)[[1]]))
    if (length(near)) {
      lines[1] <- paste(lines[1], length(near), "of them lay near the posterior, which is zero wherever all runs fail.")
      caution(c(lines, i = "`post$failures` lists them."), "dynemu_warning_failed_runs", failures = calibration$failures)
    } else {
      tell(paste(lines[1], "None lay near the posterior, and `post$failures` lists them."))
    }
  }
  calibration
}
