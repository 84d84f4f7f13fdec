# Values as they appear in messages.

# Text from a file in another encoding would make R's string functions fail.
readable <- function(text) {
  iconv(enc2utf8(as.character(text)), "UTF-8", "UTF-8", sub = "byte")
}

quoted <- function(text) {
  encodeString(readable(text), quote = "\"")
}

# For each row, also where a column holds a matrix or a table.
is_blank <- function(column) {
  if (length(dim(column)) == 2) {
    rowSums(!is.na(column)) == 0
  } else if (is.character(column) || is.factor(column)) {
    is.na(column) | !grepl("\\S", column, useBytes = TRUE)
  } else {
    is.na(tidy_times(column))
  }
}

column_label <- function(name, arg) {
  paste0("Column ", ticked(name), " of `", arg, "`")
}

ticked <- function(names) {
  listed(paste0("`", names, "`"))
}

listed <- function(items, most = 8) {
  if (length(items) > most) {
    items <- c(items[seq_len(most - 1)], paste(length(items) - most + 1, "more"))
  }
  last <- length(items)
  if (last < 2) paste(items, collapse = "") else paste(toString(items[-last]), "and", items[last])
}

counted <- function(count, noun, plural = paste0(noun, "s")) {
  digits <- if (count < 1e12 && count == floor(count)) {
    gsub("(\\d)(?=(\\d{3})+$)", "\\1,", sprintf("%.0f", count), perl = TRUE)
  } else {
    shown(count)
  }
  paste(digits, if (count == 1) noun else plural)
}

shown <- function(x, digits = 7) {
  if (inherits(x, "units")) {
    paste(shown(plain_numbers(x), digits), unit_of(x))
  } else if (is.numeric(x)) {
    vapply(if (is.object(x)) plain_numbers(x) else x, format, "", digits = digits)
  } else {
    format(x)
  }
}

# "1 to 5", or "1" if the two `ends` look the same.
shown_span <- function(ends, digits = 7) {
  paste(unique(shown(ends, digits)), collapse = " to ")
}

percent <- function(share) {
  paste0(signif(100 * share, 3), "%")
}

shown_point <- function(point) {
  toString(paste(names(point), "=", shown(point)))
}

described <- function(x) {
  if (is.null(x)) {
    return("NULL")
  }
  if (is.atomic(x) && length(x) == 1 && !is.object(x)) {
    return(if (is.character(x)) deparse(x)[1] else shown(x))
  }
  if (is.function(x)) {
    return("a function")
  }
  paste0("an object of class <", class(x)[1], "> and length ", length(x))
}
