# A clock is a `time_form()` with the `unit` in which its times advance evenly, the `step` in that unit, and a
# `tolerance` in steps. The unit is "plain" for the times' own numbers, "day" or "month" for the calendar, or
# "weekday" for a calendar that has only some `days` of the week, counted from 0 for Sunday.

plain_clock <- function(step) {
  list(class = "numeric", unit = "plain", step = step, tolerance = 1e-6)
}

calendar <- function(times, clock) {
  if (inherits(times, "Date")) as.POSIXlt(times) else as.POSIXlt(as.POSIXct(times), tz = clock$zone %||% "")
}

days_in_month <- function(year, month) {
  leap <- year %% 4 == 0 & (year %% 100 != 0 | year %% 400 == 0)
  c(31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)[month + 1] + (month == 1 & leap)
}

# Standard times as numbers in the clock's unit. A time at another point of its day or month than the first
# gets a fraction, and so is not a whole step away.
clock_ticks <- function(times, clock) {
  if (clock$unit == "plain") {
    return(as.double(times))
  }
  parts <- calendar(times, clock)
  if (clock$unit == "month") {
    # Months are too short for the 31st, and mid-month dates wander by a day or two.
    shift <- pmin(parts$mday, 28) - min(parts$mday[1], 28)
    return(12 * parts$year + parts$mon + ifelse(abs(shift) <= 2, 0, shift / 31))
  }
  days <- as.double(as.Date(parts))
  hours <- (parts$hour + parts$min / 60 + parts$sec / 3600) / 24
  hours + if (clock$unit == "day") days else count_weekdays(days, clock$days)
}

# Day 0 was a Thursday. A day off lies halfway between its neighbours.
count_weekdays <- function(days, kept) {
  weekday <- (days + 4) %% 7
  (days + 4) %/% 7 * length(kept) + findInterval(weekday, kept) - ifelse(weekday %in% kept, 1, 0.5)
}

# The times so many steps after `origin`, written as it is.
step_times <- function(origin, steps, clock) {
  # The caller has been warned of a unit that the clock lacks.
  from <- suppressWarnings(standard_times(origin, clock))
  times <- if (clock$unit == "plain") from + steps * clock$step else step_calendar(from, steps, clock)
  times_like(times, origin, clock)
}

step_calendar <- function(origin, steps, clock) {
  parts <- calendar(rep(origin, length.out = length(steps)), clock)
  if (clock$unit == "day") {
    parts$mday <- parts$mday + steps * clock$step
  } else if (clock$unit == "weekday") {
    count <- match(parts$wday, clock$days) - 1 + steps * clock$step
    week <- length(clock$days)
    parts$mday <- parts$mday - parts$wday + 7 * (count %/% week) + clock$days[count %% week + 1]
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
  if (is.null(unit)) trimws(paste(shown(clock$step), clock$measure)) else counted(signif(clock$step, 7), unit)
}

# The clock that a record keeps. `times` are standard times of that `form`, sorted within each series, and
# `follows` marks the rows that continue a series.
find_clock <- function(times, follows, form) {
  clock <- c(form, list(unit = "plain", tolerance = 0.02))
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
    if (abs(days - 1) < 0.05) {
      clock$days <- working_days(calendar(times, clock), follows)
      clock$unit <- if (is.null(clock$days)) clock$unit else "weekday"
    }
  }
  step <- typical_gap(clock$unit)$step
  clock$step <- if (clock$unit == "plain") signif(step, 12) else round(step)
  clock
}

# The days of the week that a daily record keeps, if it leaves out the same one or two week after week.
working_days <- function(parts, follows) {
  kept <- sort(unique(parts$wday))
  breaks <- sum(diff(as.double(as.Date(parts)))[follows[-1]] > 1)
  if (length(kept) %in% 5:6 && breaks >= 2) kept
}
