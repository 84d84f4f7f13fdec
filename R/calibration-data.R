# Observations and their noise, read and checked.

# In the order in which Rust numbers them.
noise_kinds <- c("normal", "lognormal", "poisson", "negbin")

read_observations <- function(data, noise, fit) {
  wanted <- "a data frame with the column `time`, and one for each observed state or output"
  if (missing(data) || !is_table(data)) {
    fail_argument("data", wanted, data)
  }
  known <- c(fit$states, fit$outputs)
  data <- as_rows(data, if (length(known) == 1 && NCOL(data) == 1) known, "time")
  check_columns(data, "time", "data")
  check_unknown_names(names(data), c("time", known), "data", "state or output")
  columns <- setdiff(names(data), "time")
  if (!length(columns)) {
    fail(c("`data` has no observed column.", i = paste0("It may have ", ticked(known), ".")))
  }
  noise <- read_noise(noise, columns)
  read <- read_replicates(data, columns, fit)
  check_sizes(read$values, "data", read$rows)
  empty <- colSums(!is.na(read$values)) == 0
  if (all(empty)) {
    fail("`data` has no observations: all are NA.")
  }
  for (name in columns[!empty]) {
    check_support(read$values[, name], noise[[name]], name, read$rows)
    warn_of_missing_codes(read$values[, name, drop = FALSE], "data")
  }
  noise <- noise[!empty]
  scales <- ifelse(noise == "poisson", NA, paste0(ifelse(noise == "negbin", "size_", "sd_"), names(noise)))
  first <- !duplicated(read$times)
  values <- read$values[, !empty, drop = FALSE]
  list(times = read$times[first], at = cumsum(first), values = values, noise = noise, scales = scales)
}

# Each row is read as a series of its own, so that times may repeat. Rows are then sorted by time and value.
read_replicates <- function(data, columns, fit) {
  id <- utils::tail(make.unique(c(names(data), "row")), 1)
  filled <- filled_rows(data, names(data))
  data[[id]] <- replace(rep(NA_integer_, nrow(data)), filled, filled)
  read_rows(data, list(states = columns, time = "time", id = id), "data", fit_clock(fit), fit_units(fit))
}

read_noise <- function(noise, columns) {
  if (!is.null(names(noise))) {
    check_known_names(names(noise), columns, "noise")
    noise <- noise[columns]
  }
  if (!length(noise) %in% c(1, length(columns)) || !is.vector(noise)) {
    fail_argument("noise", paste("one kind of noise, or one for each of", ticked(columns)), noise)
  }
  stats::setNames(rep_len(vapply(noise, check_choice, "", noise_kinds, "noise"), length(columns)), columns)
}

check_support <- function(values, noise, name, rows) {
  bad <- which(switch(noise, normal = FALSE, lognormal = values <= 0, values < 0 | values != round(values)))[1]
  if (!is.na(bad)) {
    need <- if (noise == "lognormal") "be positive" else "hold counts, whole and not negative,"
    fail(c(
      paste0(column_label(name, "data"), " must ", need, " for \"", noise, "\" noise."),
      x = paste0("Row ", rows[bad], " is ", shown(values[bad], 15), "."),
      i = "Set it to NA if it is missing, or choose another `noise`."
    ))
  }
}

# No unknown could explain such an observation, and the scale of the noise would grow to cover it.
check_possible_start <- function(problem, unknowns) {
  fixed <- setdiff(names(unknowns$point), colnames(unknowns$ranges))
  columns <- intersect(names(problem$noise)[problem$noise != "normal"], fixed)
  positive <- colSums(problem$values[problem$at == 1, columns, drop = FALSE] > 0, na.rm = TRUE) > 0
  bad <- columns[positive & unknowns$point[columns] <= 0]
  if (length(bad) && plain_numbers(problem$times[1]) == unknowns$origin) {
    fail(c(
      paste0(column_label(bad[1], "data"), " is positive at the start, which its noise does not allow."),
      x = paste0("That start is fixed at ", shown(unknowns$point[[bad[1]]]), "."),
      i = "Set the observation to NA, or give the start a range."
    ))
  }
}
