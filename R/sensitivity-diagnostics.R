# What the standard errors of Sobol indices do not show.

# For each of `results`, the emulator's error as a share of its sd over the ranges, from some paths with their bands.
# That is by the whole `band`, and by the emulator's `own` error alone.
# Those paths also warn of whatever is known against them.
error_shares <- function(fit, unknowns, times, summary, found, results) {
  ranges <- unknowns$ranges
  count <- 24
  values <- apply(ranges, 2, function(range) range[1] + diff(range) * (sample.int(count) - 0.5) / count)
  paths <- paths_at(fit, unknowns, times, values, "path", report = TRUE, noise = FALSE)
  strayed <- found$strayed / (found$points * (ncol(ranges) + 2))
  if (strayed > 0.01 && !nrow(paths$events)) {
    caution(
      c(paste(percent(strayed), "of the paths leave the region that the runs cover."), i = fit_advice(fit)),
      "dynemu_warning_region"
    )
  }
  if (anyNA(paths$sd) && is.null(fit[["groups"]])) {
    return(list(band = numeric(nrow(results)), own = numeric(nrow(results))))
  }
  share <- function(sds) {
    errors <- if (is.null(summary)) sds else summary$of_paths(paths$mean + sds) - summary$of_paths(paths$mean)
    sd <- found$sd[results$place]
    ifelse(sd > 0, sqrt(rowMeans(matrix(errors^2, nrow(results)))) / sd, 0)
  }
  list(band = share(paths$sd), own = share(own_errors(fit, paths)))
}

# A band allows for the simulator's own error, as a share of a column's size. Beside a large offset that hides all else,
# so the error on held-out runs takes its place.
own_errors <- function(fit, paths) {
  columns <- match(colnames(paths$mean), fit[["validation"]]$state)
  held_out <- (fit[["validation"]]$error * fit[["sizes"]])[columns]
  precision <- fit[["study"]][["precision"]]
  if (is.null(precision) || anyNA(columns) || !length(held_out)) {
    return(paths$sd)
  }
  held_out <- rep_len(rep(held_out, each = nrow(paths$sd)), length(paths$sd))
  hidden <- which(paths$sd < 2 * precision * abs(paths$mean) & held_out < paths$sd)
  replace(paths$sd, hidden, held_out[hidden])
}

report_faint_results <- function(faint) {
  if (nrow(faint)) {
    tell(paste0(
      "Some results vary only in digits that the simulator's own error may reach: ", shown_results(faint),
      ". Disregard their indices if they should be constant."
    ))
  }
}

# A summary may mark an event that is too rare for so many `points` to meet.
report_constant_summaries <- function(constant, points) {
  if (nrow(constant)) {
    tell(paste0(
      "Indices are NA for ", shown_results(constant), ", which did not vary among ", counted(2 * points, "path"),
      ". For a rare event, raise `n`."
    ))
  }
}

# Of the results that are `lost` in the emulator's error, and those that it has only `blurred`.
report_emulator_error <- function(lost, blurred) {
  if (nrow(lost)) {
    tell(paste0("Indices are NA where a result varies less than the emulator's error: ", shown_results(lost), "."))
  }
  if (nrow(blurred)) {
    caution(
      c(
        "Some indices may describe the emulator's error, which is over a quarter of the sd over the ranges.",
        x = paste0("That is so for ", shown_results(blurred), "."),
        i = "Disregard those, or fit again with more runs or a lower `tolerance`."
      ),
      "dynemu_warning_emulator_error",
      results = blurred[c("time", "state")]
    )
  }
}

shown_results <- function(results) {
  where <- function(state) {
    at <- results$time[results$state == state]
    paste0(ticked(state), if (!anyNA(at)) paste0(" (", counted(length(at), "time"), ", ", shown_span(range(at)), ")"))
  }
  listed(vapply(unique(results$state), where, ""))
}

warn_of_rough_indices <- function(indices) {
  worst <- max(0, indices$first_se, indices$total_se, na.rm = TRUE)
  if (worst > 0.02) {
    caution(
      c(
        paste0("Some indices are rough: a standard error is ", shown(worst, 2), "."),
        x = paste0("That is for ", ticked(indices$state[which.max(pmax(indices$first_se, indices$total_se))]), "."),
        i = paste0("Set `n` above ", attr(indices, "n"), ", as a rare event needs."),
        i = "Summarise a result that spans decades by its logarithm."
      ),
      "dynemu_warning_unconverged"
    )
  }
}
