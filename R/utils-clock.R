# A clock has the `class` of its times, the `unit` in which they advance evenly ("plain" for their own
# numbers, "day" or "month" for the calendar), the `step` in that unit, and a `tolerance` in steps.

plain_clock <- function(step) {
  list(class = "numeric", unit = "plain", step = step, tolerance = 1e-6)
}

time_class <- function(times) {
  if (inherits(times, "Date")) {
    "Date"
  } else if (inherits(times, "POSIXt")) {
    "POSIXct"
  } else if (is.numeric(times) || inherits(times, "difftime")) {
    "numeric"
  }
}

calendar <- function(times, clock) {
  if (inherits(times, "Date")) as.POSIXlt(times) else as.POSIXlt(as.POSIXct(times), tz = clock$zone %||% "")
}

days_in_month <- function(year, month) {
  leap <- year %% 4 == 0 & (year %% 100 != 0 | year %% 400 == 0)
  c(31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)[month + 1] + (month == 1 & leap)
}

# The times as numbers in the clock's unit. A time at another point of its day or month than the first
# gets a fraction, and so is not a whole step away.
clock_ticks <- function(times, clock) {
  if (clock$unit == "plain") {
    return(as.double(if (inherits(times, "POSIXlt")) as.POSIXct(times) else times))
  }
  parts <- calendar(times, clock)
  hours <- (parts$hour + parts$min / 60 + parts$sec / 3600) / 24
  if (clock$unit == "day") {
    return(as.double(as.Date(parts)) + hours)
  }
  # Months are too short for the 31st, and mid-month dates wander by a day or two.
  day <- pmin(parts$mday, 28)
  12 * parts$year + parts$mon + ifelse(abs(day - day[1]) <= 2, 0, 0.5)
}

# The times so many steps after `origin`.
step_times <- function(origin, steps, clock) {
  if (clock$unit == "plain") {
    return(origin + steps * clock$step)
  }
  parts <- calendar(rep(origin, length.out = length(steps)), clock)
  if (clock$unit == "day") {
    parts$mday <- parts$mday + steps * clock$step
  } else {
    at_end <- parts$mday == days_in_month(parts$year + 1900, parts$mon)
    months <- 12 * parts$year + parts$mon + steps * clock$step
    parts$year <- months %/% 12
    parts$mon <- months %% 12
    parts$mday <- pmin(ifelse(at_end, 31, parts$mday), days_in_month(parts$year + 1900, parts$mon))
  }
  parts$isdst <- -1L
  parts$gmtoff <- NULL
  if (clock$class == "Date") as.Date(parts) else as.POSIXct(parts)
}

step_label <- function(clock) {
  unit <- if (clock$unit != "plain") clock$unit else switch(clock$class, Date = "day", POSIXct = "second")
  if (is.null(unit)) shown(clock$step) else counted(signif(clock$step, 7), unit)
}

# The clock that a record keeps. `times` is sorted within each series, and `follows` marks the rows that
# continue a series.
find_clock <- function(times, follows) {
  clock <- list(class = time_class(times), unit = "plain", zone = attr(times, "tzone")[1], tolerance = 0.02)
  typical_gap <- function(unit) {
    gaps <- diff(clock_ticks(times, replace(clock, "unit", unit)))[follows[-1]]
    # Missing rows lengthen some gaps, and a stray time shortens a few.
    gap <- stats::quantile(gaps, 0.25, type = 1, names = FALSE)
    near <- abs(gaps - gap) <= 0.1 * gap
    list(step = mean(gaps[abs(gaps - gap) <= 0.04 * gap]), whole = mean(abs(gaps[near] - round(gap)) < 1e-6))
  }
  if (clock$class != "numeric") {
    days <- typical_gap("plain")$step / if (clock$class == "Date") 1 else 86400
    fits <- function(unit) typical_gap(unit)$whole > 0.8
    if (days > 27 && typical_gap("plain")$whole < 1 && fits("month")) {
      clock$unit <- "month"
    } else if (clock$class == "POSIXct" && days > 0.9 && fits("day")) {
      # When the clocks change, daily readings either move by an hour or lie 23 or 25 hours apart.
      clock[c("unit", "tolerance")] <- list("day", 0.05)
    }
  }
  step <- typical_gap(clock$unit)$step
  clock$step <- if (clock$unit == "plain") signif(step, 12) else round(step)
  clock
}
