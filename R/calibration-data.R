# Observations and their noise, read and checked.

# In the order in which Rust numbers them.
noise_kinds <- c("normal", "lognormal", "poisson", "negbin", "binomial")
count_noises <- c("poisson", "negbin", "binomial")

# What `data` may hold for a fit: the `known` results, the columns of the `time` and `by`, and its `clock`, `units`
# and `times`.
data_layout <- function(fit) {
  groups <- fit[["groups"]]
  list(
    known = unique(groups$result) %||% c(fit$states, fit$outputs),
    time = fit[["study"]][["run"]]$simulator$time %||% fit[["study"]][["time"]],
    by = names(groups$by),
    clock = fit_clock(fit),
    units = fit_units(fit),
    times = fit[["times"]]
  )
}

# Returns the distinct `times`, and which of them each row is `at`; the rows' `values`, `known` scales, whether they are
# `below` a limit, and the `suffixes` of their groups; and each column's `noise`, and the variable among the `scales`
# that it reads. `fixed` has scales that hold for all rows.
read_observations <- function(data, noise, layout, fixed) {
  if (missing(data) || !is_table(data)) {
    fail_argument("data", "a data frame with the column `time`, and one for each observed state or output", data)
  }
  time <- c(intersect(c(layout[["time"]], "time"), colnames(data)), if (!is_series(data)) layout[["time"]], "time")[1]
  data <- as_rows(data, if (length(layout$known) == 1 && NCOL(data) == 1) layout$known, time)
  check_columns(data, c(time, layout$by), "data")
  roles <- column_roles(data, c(time, layout$by), layout$known)
  check_columns(data, unlist(roles), "data")
  noise <- read_noise(noise, roles$observed)
  marks <- intersect(roles$about, paste0("below_", roles$observed))
  data[marks] <- Map(read_marks, data[marks], marks)
  read <- read_replicates(data, c(roles$observed, roles$about), time, layout)
  check_sizes(read$values, "data", read$rows)
  noise <- noise[colSums(!is.na(read$values[, roles$observed, drop = FALSE])) > 0]
  if (!length(noise)) {
    fail("`data` has no observations: all are NA.")
  }
  scales <- scale_names(noise)
  check_scale_names(setdiff(c(roles$about, names(fixed)), paste0("below_", roles$observed)), noise, roles$observed)
  by_column <- function(read_one) matrix(unlist(lapply(names(noise), read_one)), ncol = length(noise))
  known <- by_column(function(name) known_scales(read, name, noise[[name]], fixed))
  below <- by_column(function(name) read_limits(read, name))
  values <- by_column(function(name) supported_values(read, name, noise[[name]]))
  dimnames(values) <- dimnames(known) <- dimnames(below) <- list(NULL, names(noise))
  check_counts_possible(values, known, below, noise, read$rows)
  warn_of_missing_codes(values, "data")
  times <- without_rounding(read$times)
  ticks <- plain_numbers(times)
  first <- !duplicated(if (length(layout[["times"]])) snap(ticks, layout[["times"]]) else ticks)
  groups <- lapply(stats::setNames(nm = layout$by), function(by) read_id_column(data[[by]], by, "data", read$rows))
  list(
    times = times[first],
    at = cumsum(first),
    rows = read$rows,
    values = values,
    known = known,
    below = below,
    suffixes = rep_len(group_suffixes(groups, layout$by), nrow(values)),
    noise = noise,
    scales = replace(scales, colSums(is.na(known) & !is.na(values)) == 0, NA)
  )
}

# The `observed` columns, and those `about` them. With no `known` results, any may be observed.
column_roles <- function(data, keys, known) {
  columns <- setdiff(names(data), keys)
  others <- telling_columns(data, setdiff(columns, known))
  about <- intersect(others, outer(c("sd_", "size_", "below_"), names(data), paste0))
  others <- without_labels(data[setdiff(others, about)])
  observed <- intersect(columns, c(known, others))
  if (length(known) && length(others)) {
    check_unknown_names(others, known, "data", "state or output", "Rename the column, or remove it.")
  }
  if (!length(observed)) {
    fail(c("`data` has no observed column.", i = if (length(known)) paste0("It may have ", ticked(known), ".")))
  }
  list(observed = observed, about = about)
}

# Each row is read as a series of its own, so that times may repeat. Rows are then sorted by time and value.
read_replicates <- function(data, columns, time, layout) {
  id <- utils::tail(make.unique(c(names(data), "row")), 1)
  filled <- filled_rows(data, c(time, columns))
  data[[id]] <- replace(rep(NA_integer_, nrow(data)), filled, filled)
  read_rows(data, list(states = columns, time = time, id = id), "data", layout$clock, layout$units)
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

scale_names <- function(noise) {
  names <- paste0(ifelse(noise %in% count_noises, "size_", "sd_"), names(noise), recycle0 = TRUE)
  stats::setNames(replace(names, noise == "poisson", NA), names(noise))
}

check_scale_names <- function(given, noise, observed) {
  unobserved <- outer(c("sd_", "size_"), setdiff(observed, names(noise)), paste0)
  wrong <- setdiff(given, c(scale_names(noise), unobserved))[1]
  if (!is.na(wrong)) {
    scales <- stats::na.omit(scale_names(noise))
    fail(c(
      paste0(ticked(wrong), " is given, but is no scale of this `noise`."),
      i = if (length(scales)) paste0("It has ", ticked(scales), ".") else "Poisson noise has none."
    ))
  }
}

# NA where the scale is unknown.
known_scales <- function(read, name, noise, fixed) {
  scale <- scale_names(stats::setNames(noise, name))[[1]]
  known <- if (scale %in% colnames(read$values)) read$values[, scale] else rep(NA_real_, length(read$rows))
  known[is.na(known)] <- if (scale %in% names(fixed)) fixed[[scale]] else NA
  known[is.na(read$values[, name])] <- NA
  is_trials <- noise == "binomial"
  bad <- which(known <= 0 | is_trials & !is.na(read$values[, name]) & !is_nearly_whole(known) %in% TRUE)[1]
  if (!is.na(bad)) {
    need <- if (is_trials) "give the number of trials, whole and positive," else "be positive"
    fail(c(
      paste0(ticked(scale), " must ", need, " wherever ", ticked(name), " is observed."),
      x = paste0("In row ", read$rows[bad], " of `data` it is ", shown(known[bad], 15), "."),
      i = "Give it as a column of `data`, or as one number in `inputs`."
    ))
  }
  if (is_trials) round(known) else known
}

# Files spell TRUE and FALSE in many ways, of which `read.csv()` knows few.
read_marks <- function(column, name) {
  if (!is.character(column) && !is.factor(column)) {
    return(column)
  }
  words <- c(true = 1, t = 1, yes = 1, y = 1, `1` = 1, false = 0, f = 0, no = 0, n = 0, `0` = 0, na = NA)
  text <- tolower(trimws(readable(column)))
  bad <- which(!is_blank(column) & !text %in% names(words))[1]
  if (!is.na(bad)) {
    found <- paste0("Row ", bad, " is ", quoted(column[bad]), ".")
    fail(c(paste(column_label(name, "data"), "must hold TRUE or FALSE."), x = found))
  }
  unname(words[text])
}

read_limits <- function(read, name) {
  column <- paste0("below_", name)
  marks <- if (column %in% colnames(read$values)) read$values[, column] else rep(0, length(read$rows))
  bad <- which(!marks %in% c(0, 1, NA) | marks %in% 1 & is.na(read$values[, name]))[1]
  if (!is.na(bad)) {
    fail(c(
      paste0(column_label(column, "data"), " must be TRUE where ", ticked(name), " holds a limit, and else FALSE."),
      x = paste0("Row ", read$rows[bad], " has ", shown(marks[bad]), ", beside ", shown(read$values[bad, name]), ".")
    ))
  }
  marks %in% 1
}

supported_values <- function(read, name, noise) {
  values <- read$values[, name]
  bad <- which(switch(noise, normal = FALSE, lognormal = values <= 0, round(values) < 0 | !is_nearly_whole(values)))[1]
  if (!is.na(bad)) {
    need <- if (noise == "lognormal") "be positive" else "hold counts, whole and not negative,"
    limit <- if (noise == "lognormal") paste0("give its limit of detection with `below_", name, "`, ")
    fail(c(
      paste0(column_label(name, "data"), " must ", need, " for \"", noise, "\" noise."),
      x = paste0("Row ", read$rows[bad], " is ", shown(values[bad], 15), "."),
      i = if (noise != "lognormal" && values[bad] > 0) "If it is a count but for its printed digits, use `round()`.",
      i = paste0("Set it to NA if it is missing, ", limit, "or choose another `noise`.")
    ))
  }
  if (noise %in% count_noises) round(values) else values
}

check_counts_possible <- function(values, known, below, noise, rows) {
  kinds <- noise[col(values)]
  refuse <- function(bad, reason) {
    cell <- which(bad)[1]
    if (!is.na(cell)) {
      found <- paste0("Row ", rows[row(values)[cell]], " is ", shown(values[cell]), ".")
      fail(c(paste(column_label(names(kinds)[cell], "data"), reason), x = found))
    }
  }
  refuse(kinds == "binomial" & values > known, "has more successes than trials.")
  refuse(kinds %in% count_noises & below & (values < 1 | values > 1000), "must have limits from 1 to 1,000 for counts.")
}
