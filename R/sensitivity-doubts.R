# What the standard errors of Sobol indices do not show.

# Some paths with their bands say whether the emulator can resolve what varies.
doubt_indices <- function(fit, unknowns, times, summary, found, results) {
  ranges <- unknowns$ranges
  count <- 24
  values <- apply(ranges, 2, function(range) range[1] + diff(range) * (sample.int(count) - 0.5) / count)
  paths <- paths_at(fit, unknowns, times, values, "path", report = TRUE)
  strayed <- found$strayed / (found$points * (ncol(ranges) + 2))
  if (strayed > 0.01 && !nrow(paths$events)) {
    caution(
      c(paste(percent(strayed), "of the paths leave the region that the runs cover."), i = fit_advice(fit)),
      "dynemu_warning_region"
    )
  }
  if (anyNA(paths$sd)) {
    return(invisible())
  }
  errors <- if (is.null(summary)) paths$sd else summary$of_paths(paths$mean + paths$sd) - summary$of_paths(paths$mean)
  sd <- found$sd[results$place]
  shares <- ifelse(sd > 0, sqrt(rowMeans(matrix(errors^2, nrow(results)))) / sd, 0)
  blurred <- results[shares > 0.25, ]
  if (nrow(blurred)) {
    where <- function(state) {
      at <- blurred$time[blurred$state == state]
      span <- paste(unique(shown(range(at))), collapse = " to ")
      paste0(ticked(state), if (!anyNA(at)) paste0(" (", counted(length(at), "time"), ", ", span, ")"))
    }
    caution(
      c(
        "Some indices may describe the emulator's error, which is over a quarter of the sd over the ranges.",
        x = paste0("That is so for ", listed(vapply(unique(blurred$state), where, "")), "."),
        i = "Disregard those, or fit again with more runs or a lower `tolerance`."
      ),
      "dynemu_warning_emulator_error",
      results = blurred[c("time", "state")]
    )
  }
}

warn_of_rough_indices <- function(indices) {
  worst <- max(0, indices$first_se, indices$total_se, na.rm = TRUE)
  if (worst > 0.02) {
    caution(
      c(
        paste0("Some indices are rough: a standard error is ", shown(worst, 2), "."),
        i = paste0("Set `n` above ", attr(indices, "n"), ", or summarise a result that spans decades by its logarithm.")
      ),
      "dynemu_warning_unconverged"
    )
  }
}
