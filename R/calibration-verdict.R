# What the waves say of their own posterior: see `calibration-diagnostics.R`.

# An error of the log posterior that could shift a mean by as many sds.
notable_error <- 0.5

# What the emulator expects of itself, raised by as much as the last waves found it too hopeful. Inf if there was no
# wave.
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

# A search can tell little on a plateau, or among many local modes.
missed_mode_lines <- function(calibration) {
  waves <- calibration$waves
  ranges <- calibration$problem$unknowns$ranges
  modes <- calibration$modes %||% 1
  draws <- unknown_draws(calibration, ranges)[modes == which.max(tabulate(modes)), , drop = FALSE]
  is_flat <- function(name) ranges[1, name] > 0 && diff(log10(stats::quantile(draws[, name], c(0.05, 0.95)))) > 2
  flat <- if (waves$hits < 6 && !waves$random) Filter(is_flat, colnames(ranges))
  if (length(flat) || waves$hits < 2 && waves$climbs >= 6) {
    c(
      "The search may have missed a better mode than this one.",
      x = paste0("Of ", counted(waves$climbs, "climb"), " from different starts, ", waves$hits, " got as high."),
      x = if (length(flat)) paste0("Here ", ticked(flat), " can change a hundredfold with no effect."),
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
      lines <- c(lines, i = "`post$failures` lists them.")
      caution(lines, "dynemu_warning_failed_runs", failures = calibration$failures)
    } else {
      tell(paste(lines[1], "None lay near the posterior, and `post$failures` lists them."))
    }
  }
  calibration
}
