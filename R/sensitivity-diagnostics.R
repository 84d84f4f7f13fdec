# What the standard errors of Sobol indices do not show.

# For each of `results`, the emulator's error as a share of its sd over the ranges, from some paths with their bands.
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
    return(numeric(nrow(results)))
  }
  errors <- if (is.null(summary)) paths$sd else summary$of_paths(paths$mean + paths$sd) - summary$of_paths(paths$mean)
  sd <- found$sd[results$place]
  ifelse(sd > 0, sqrt(rowMeans(matrix(errors^2, nrow(results)))) / sd, 0)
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
        i = paste0("Set `n` above ", attr(indices, "n"), ", or summarise a result that spans decades by its logarithm.")
      ),
      "dynemu_warning_unconverged"
    )
  }
}
