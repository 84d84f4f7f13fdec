# The scales of a record's columns.

scale_kinds <- c("auto", "linear", "log")

# One of `scale_kinds` for each column of `values`.
record_scales <- function(scales, values) {
  all <- stats::setNames(rep("auto", ncol(values)), colnames(values))
  if (identical(scales, "auto")) {
    return(all)
  }
  if (!is.character(scales) || is.null(names(scales)) || !all(scales %in% scale_kinds)) {
    fail_argument("scales", "\"auto\", or a named vector of \"linear\" and \"log\"", scales)
  }
  unknown <- setdiff(check_names(names(scales), "scales"), names(all))
  if (length(unknown)) {
    fail(c(
      paste0("`scales` names ", ticked(unknown), ", which the fit does not use."),
      i = paste0("It may name ", ticked(names(all)), ".")
    ))
  }
  all[names(scales)] <- scales
  for (name in names(all)[all == "log"]) {
    if (any(values[, name] < 0, na.rm = TRUE)) {
      fail(c(
        paste0("Column ", ticked(name), " cannot have a log scale: it has negative values."),
        i = "Leave it out of `scales`."
      ))
    }
  }
  all
}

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

# The errors in sds and the ends of the 95% band, each on its column's scale. `offsets` are NA for a linear one.
held_out_band <- function(held_out, error, offsets) {
  reach <- stats::qnorm(0.975) * held_out$sd
  band <- list(z = error / held_out$sd, lower = held_out$mean - reach, upper = held_out$mean + reach)
  for (j in which(!is.na(offsets))) {
    centre <- pmax(held_out$mean[, j] + offsets[j], .Machine$double.xmin)
    band$z[, j] <- log((held_out$observed[, j] + offsets[j]) / centre) * centre / held_out$sd[, j]
    ratio <- exp(pmin(reach[, j] / centre, 300))
    band$lower[, j] <- pmax(centre / ratio - offsets[j], 0)
    band$upper[, j] <- centre * ratio - offsets[j]
  }
  band$z[is.infinite(error)] <- Inf
  band
}
