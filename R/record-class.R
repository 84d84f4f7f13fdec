# Builds a fit to recorded series from what Rust found.

new_recorded_fit <- function(result, record, roles, settings, chosen_lags) {
  validated <- result$validated
  emulator <- validated$emulator
  columns <- c(roles$states, roles$outputs)
  before <- cumsum(record$lengths) - record$lengths
  held_out <- held_out_rows(validated, columns, function(run, rows) record$times[before[run] + rows])
  held_out$series <- record$series[before[held_out$series] + 1]
  members <- c(list(emulator), emulator$others)
  ranges <- column_ranges(record$values[, c(roles$states, roles$inputs), drop = FALSE])
  lags <- members_lags(members, roles)
  details <- list(
    time = roles$time,
    id = roles$id,
    clock = record$clock,
    kind = result$kind,
    rows = record$rows,
    series = length(record$spans),
    pairs = result$pairs,
    dropped = sum(pmax(record$spans - max(emulator$delay) - 1, 0)) - result$complete,
    held_out = held_out,
    plain = result$kind == "exact" && all(emulator$delay == 0) && is.null(emulator$step),
    chosen_lags = chosen_lags,
    usual = colMeans(record$values[, roles$inputs, drop = FALSE], na.rm = TRUE),
    unstable = result$unstable,
    shrunk = result$shrunk,
    log_slopes = result$log_slopes,
    feeds_back = result$feeds_back
  )
  details$units <- record$units
  details$memory <- longest_memory(members)
  scales <- fitted_scales(emulator, colnames(record$values))
  fit <- new_fit(
    "series",
    emulator,
    roles$states,
    record$clock$step,
    settings,
    ranges,
    lags = lags,
    scales = scales,
    validation = validation_table(validated, columns),
    sizes = validated$sizes,
    record = details
  )
  fit$outputs <- roles$outputs
  fit$limits <- log_limits(fit)
  fit
}

# The lags that any of the members reads.
members_lags <- function(members, roles) {
  maps <- c(members, lapply(members, `[[`, "outputs"))
  variable <- unlist(lapply(maps, `[[`, "variable"))
  lag <- unlist(lapply(maps, `[[`, "delay")) + 1
  at_once <- any(vapply(members, function(member) "next" %in% driver_table(member)$kind, TRUE))
  of_input <- variable %in% (length(roles$states) + seq_along(roles$inputs))
  of_state <- variable <= length(roles$states)
  list(states = sort(unique(lag[of_state])), inputs = sort(unique(c(if (at_once) 0, lag[of_input]))))
}

longest_memory <- function(members) {
  drivers <- do.call(rbind, lapply(members, driver_table))
  if ("filter" %in% drivers$kind) max(drivers$constant[drivers$kind == "filter"])
}

model_label <- function(fit) {
  members <- length(fit$emulator$weights)
  if (members > 1) {
    paste("an average of", members, "models")
  } else if (fit$record$kind == "linear") {
    "linear trend alone"
  } else {
    paste(fit$kernel, "kernel")
  }
}

dropped_line <- function(record) {
  paste0(
    "Gaps and missing values dropped ",
    counted(record$dropped, "pair"),
    " of rows; the fit uses ",
    record$pairs,
    "."
  )
}

unstable_line <- "The fit is unstable: its free runs grow faster than the record does."

warn_if_unstable <- function(fit) {
  if (isTRUE(fit$record$unstable)) {
    caution(
      c(
        unstable_line,
        i = if (has_own_lags(fit)) "Try other `lags`, or \"auto\"." else "Fit to a longer record, or add its inputs.",
        i = "Until then, predict only a few steps ahead."
      ),
      "dynemu_warning_unstable"
    )
  }
}
