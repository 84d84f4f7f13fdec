# Times as people have them. Nothing here asks that they be evenly spaced.

# Dates that are written as numbers, by their count of digits.
date_codes <- c(`6` = "%Y%m", `8` = "%Y%m%d", `10` = "%Y%m%d%H", `12` = "%Y%m%d%H%M", `14` = "%Y%m%d%H%M%S")

time_class <- function(times) {
  if (inherits(times, "Date")) {
    "Date"
  } else if (inherits(times, "POSIXt")) {
    "POSIXct"
  } else if (holds_numbers(times) || inherits(times, c("yearmon", "yearqtr"))) {
    "numeric"
  }
}

# Whether columns are named as times usually are. A capital T is a temperature.
is_time_name <- function(names, others = NULL) {
  names == "t" | tolower(readable(names)) %in% c("time", "times", "date", "datetime", "date_time", "year", others)
}

# The same times, in a class on which R's own functions can be trusted.
tidy_times <- function(times) {
  if (inherits(times, "POSIXlt")) {
    as.POSIXct(times)
  } else if (inherits(times, "integer64")) {
    plain_numbers(times)
  } else {
    times
  }
}

# The `rows` of a table's column of times. Text is refused, because 01/02/2024 has two readings.
read_time_column <- function(times, name, arg, rows = seq_along(times)) {
  if (!is.null(time_class(times)) && NCOL(times) == 1) {
    return(if (is.object(times)) tidy_times(times)[rows] else as.double(times[rows]))
  }
  given <- if (is.null(dim(times)) && (is.character(times) || is.factor(times))) which(!is_blank(times))
  text <- readable(times[given])
  like_date <- "[0-9][-/:. ][0-9A-Za-z]+[-/:., ]+[0-9]|^[0-9]+[-/:][0-9]|[A-Za-z]{3}.*[0-9]|[0-9]{4}[- ]?[A-Za-z]"
  # One odd cell among numbers does not make them dates.
  dates <- given[grepl(like_date, text) & is.na(suppressWarnings(as.numeric(text)))]
  if (length(dates) > 0 && length(dates) >= length(given) / 2) {
    first <- dates[1]
    fail(c(
      paste(column_label(name, arg), "must hold numbers, dates or date-times, not text."),
      x = paste0("Row ", first, " is ", quoted(times[first]), "."),
      i = "Convert it with `as.Date()` or `as.POSIXct()`, and give the `format` in which it is written."
    ))
  }
  check_numbers(times, name, arg)[rows]
}

# What a fit must remember of its times to read later ones: their `class` and time `zone`, the `measure` of
# durations, and the `code` in which numbers stand for dates.
time_form <- function(times) {
  code <- find_date_code(times)
  if (!is.null(code)) {
    times <- decode_dates(times, code)
  }
  form <- list(class = time_class(times), zone = attr(times, "tzone")[1])
  form$code <- code
  form$measure <- unname(units_of(list(times)))
  form
}

# Dates, date-times, or bare numbers in the measure of `form`. `label` names the times in messages.
standard_times <- function(times, form, label = "`times`") {
  class <- time_class(times)
  if (!is.object(times) && identical(class, form$class)) {
    return(as.double(times))
  }
  if (identical(class, "numeric") && !is.null(form$code)) {
    dates <- decode_dates(plain_numbers(times), form$code)
    bad <- which(is.na(dates) & !is.na(times))
    if (length(bad)) {
      fail(c(
        paste0(label, " must hold dates, written as ", code_label(form$code), " like those of the fitted record."),
        x = paste(sprintf("%.15g", plain_numbers(times)[bad[1]]), "is no such date.")
      ))
    }
    return(dates)
  }
  if (!identical(class, form$class)) {
    fail(c(
      paste0(label, " must be a ", form$class, " vector, like the times that the emulator was fitted for."),
      x = paste0("It is ", described(times), ".")
    ))
  }
  if (class == "numeric") in_unit(times, form$measure, label) else tidy_times(times)
}

# The reverse: standard times, written as `model` is.
times_like <- function(times, model, form) {
  if (time_class(model) != "numeric") {
    return(times)
  }
  if (!is.null(form$code)) {
    return(as.double(format(times, form$code)))
  }
  if (!is.null(form$measure) && !is.na(unit_of(model))) {
    times <- convert_unit(times, form$measure, unit_of(model), "`times`")
  }
  if (inherits(model, c("difftime", "units", "yearmon", "yearqtr"))) {
    attributes(times) <- attributes(unname(model[1]))
  }
  times
}

find_date_code <- function(times) {
  if (!is.numeric(times) || is.object(times) || any(times != floor(times))) {
    return(NULL)
  }
  ends <- sprintf("%.0f", range(times))
  code <- unname(date_codes[as.character(nchar(ends[1]))])
  plausible <- !is.na(code) && nchar(ends[1]) == nchar(ends[2]) && all(substr(ends, 1, 4) %in% 1500:2300)
  if (plausible && !anyNA(decode_dates(unique(times), code))) code
}

# NA where a number is no date.
decode_dates <- function(numbers, code) {
  text <- sprintf("%.15g", numbers)
  monthly <- code == "%Y%m"
  dates <- as.POSIXct(paste0(text, if (monthly) "01"), "UTC", format = paste0(code, if (monthly) "%d"))
  # The parser overlooks further digits.
  dates[nchar(text) != names(date_codes)[date_codes == code] | numbers != floor(numbers)] <- NA
  if (grepl("%H", code, fixed = TRUE)) dates else as.Date(dates)
}

code_label <- function(code) {
  substr("YYYYMMDDhhmmss", 1, as.integer(names(date_codes)[date_codes == code]))
}

# `rows` are the rows' numbers in the user's table, and `follows` marks those that continue a series.
# `times` is sorted within each series.
check_distinct_times <- function(times, follows, label, rows, hint = NULL) {
  repeated <- which(follows & c(FALSE, diff(plain_numbers(times)) == 0))
  if (length(repeated)) {
    bad <- repeated[which.min(rows[repeated])]
    fail(c(
      paste(label, "has a repeated time."),
      x = paste0("Row ", rows[bad], " repeats ", shown(times[bad], 15), " from row ", rows[bad - 1], "."),
      i = paste0("Remove or average the repeats", if (!is.null(hint)) ", or ", hint, ".")
    ))
  }
}
