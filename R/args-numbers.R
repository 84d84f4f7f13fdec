# Numbers that carry a class: 64-bit integers, durations and quantities with units.

unit_seconds <- c(s = 1, min = 60, h = 3600, d = 86400, week = 604800)

holds_numbers <- function(x) {
  is.numeric(x) || inherits(x, "difftime")
}

# The numbers as bare doubles, in whatever unit they have.
plain_numbers <- function(x) {
  if (!inherits(x, "integer64")) {
    return(as.double(unclass(x)))
  }
  # Without its package, such an integer's bits would be read as a tiny double.
  rlang::check_installed("bit64", "to read 64-bit integers.")
  suppressWarnings(as.double(x))
}

# A vector as a list of its elements, each with the vector's class.
as_parts <- function(x) {
  if (inherits(x, "integer64")) {
    x <- stats::setNames(plain_numbers(x), names(x))
  }
  lapply(stats::setNames(seq_along(x), names(x)), function(i) unname(x[i]))
}

# `c()`, `unlist()` and `as.matrix()` can drop a 64-bit integer's class, which leaves a number next to zero.
warn_of_lost_class <- function(values, label) {
  size <- max(abs(values), 0, na.rm = TRUE)
  if (size > 0 && size < .Machine$double.xmin) {
    caution_data(
      paste0(label, " has ", shown(size, 3), ", which may be a 64-bit integer that has lost its class."),
      i = "Convert such integers with `as.numeric()` before you combine them with other numbers."
    )
  }
}

# The name of the numbers' unit, or NA if they have none.
unit_of <- function(x) {
  if (inherits(x, "difftime")) {
    names(unit_seconds)[match(units(x), c("secs", "mins", "hours", "days", "weeks"))]
  } else if (inherits(x, "units")) {
    rlang::check_installed("units", "to read numbers with units.")
    as.character(units(x))
  } else {
    NA_character_
  }
}

# The units of those of `parts` that have one, by name; NULL if none has.
units_of <- function(parts) {
  units <- vapply(parts, unit_of, "")
  if (!all(is.na(units))) units[!is.na(units)]
}

# Bare doubles in `unit`, which is NULL or NA if the fit knows none. Bare numbers are taken to be in it already.
in_unit <- function(x, unit, label) {
  values <- plain_numbers(x)
  warn_of_lost_class(values, label)
  own <- unit_of(x)
  if (is.na(own)) {
    return(values)
  }
  if (is.null(unit) || is.na(unit)) {
    caution_data(
      paste0(label, " has the unit ", quoted(own), ", which is ignored: the emulator knows no unit for it."),
      i = "Convert it to the unit that the model uses, and then to plain numbers with `as.numeric()`."
    )
    return(values)
  }
  convert_unit(values, own, unname(unit), label)
}

convert_unit <- function(values, from, to, label) {
  if (from == to) {
    return(values)
  }
  if (all(c(from, to) %in% names(unit_seconds))) {
    return(values * unit_seconds[[from]] / unit_seconds[[to]])
  }
  tryCatch(
    plain_numbers(units::set_units(units::set_units(values, from, mode = "standard"), to, mode = "standard")),
    error = function(condition) {
      fail(c(
        paste0(label, " must be in the unit ", quoted(to), ", as when the emulator was fitted."),
        x = paste0("It is in ", quoted(from), ", which cannot be converted to that.")
      ))
    }
  )
}

# As from 0.57 * 100, in double or in single precision.
is_nearly_whole <- function(x) {
  abs(x - round(x)) <= 1e-12 * pmax(abs(x), 1) + 2e-7 * pmin(abs(x), 1e3)
}

# The numbers or times, of which those that only rounding tells apart have become the same: the roundest of them.
without_rounding <- function(x) {
  numbers <- plain_numbers(x)
  distinct <- sort(unique(numbers[is.finite(numbers)]))
  gaps <- diff(distinct)
  # What should be zero has no size of its own, so its neighbours lend it one.
  size <- pmax(abs(distinct[-1]), c(gaps[-1], 0), c(0, gaps[-length(gaps)]))
  # A clock that starts far from zero may have true steps that small.
  close <- gaps <= 1e-12 * size & gaps <= pmax(1e-3 * max(gaps, 0), 4 * .Machine$double.eps * size)
  if (!any(close)) {
    return(x)
  }
  group <- cumsum(c(TRUE, !close))
  ranked <- order(group, abs(distinct - signif(distinct, 11)), abs(distinct))
  kept <- distinct[ranked][!duplicated(group[ranked])]
  own <- which(is.finite(numbers))
  x[own] <- x[match(kept, numbers)[group[match(numbers[own], distinct)]]]
  x
}
