# The scales of a record's columns.

# On a log scale, a tenth of the range below the lowest value is still above zero.
log_limits <- function(fit) {
  offsets <- log_offsets(fit$emulator)[seq_len(ncol(fit$ranges))]
  limits <- fit$limits
  for (j in which(!is.na(offsets))) {
    ends <- fit$ranges[, j] + offsets[j]
    limits["lower", j] <- max(ends[1] * (ends[1] / ends[2])^grazing * (1 - 1e-9) - offsets[j], 0)
  }
  limits
}

check_log_start <- function(history, fit, arg) {
  offsets <- log_offsets(fit$emulator)[seq_along(fit$states)]
  for (j in which(!is.na(offsets))) {
    lowest <- min(history[, j], na.rm = TRUE)
    if (lowest + offsets[j] <= 0) {
      fail(c(
        paste0(column_label(fit$states[j], arg), " has ", shown(lowest), ", but the fit has it on a log scale."),
        i = "Start from positive values, or fit again with its `scales` set to \"linear\"."
      ))
    }
  }
}
