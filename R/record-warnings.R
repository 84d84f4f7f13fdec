# Rows and numbers that are probably not what they seem. Each could be genuine, so none is an error.

# All the warnings about a table that `read_rows()` has `read`.
warn_of_rows <- function(read, data, roles, arg) {
  warn_of_missing_codes(read$values, arg, read$rows)
  if (!is.null(roles$id)) {
    warn_of_respelt_ids(read, roles, arg)
  }
  if (is.null(roles$time)) {
    warn_of_sum_row(read, arg)
    warn_of_row_order(read, data, roles, arg)
  } else if (is.numeric(read$times)) {
    warn_of_missing_codes(matrix(read$times, dimnames = list(NULL, roles$time)), arg, read$rows)
    warn_of_period_codes(read, column_label(roles$time, arg))
  }
}

is_total_label <- function(text) {
  distinct <- unique(text)
  pattern <- "^\\W*((grand|sub|overall)[ _-]?)?(totals?|sum|summe|gesamt|totaal|totale)\\W*$"
  text %in% distinct[grepl(pattern, readable(distinct), ignore.case = TRUE)]
}

# `rows` without those that are labelled as totals and cannot be readings: they lack a time or an id, or
# stand alone at the end. Other rows with such a label are kept, with a warning.
drop_totals <- function(data, rows, roles, arg) {
  is_text <- vapply(data, function(x) (is.character(x) || is.factor(x)) && is.null(dim(x)), TRUE)
  for (j in which(is_text & !names(data) %in% setdiff(unlist(roles), roles$id))) {
    labels <- data[[j]][rows]
    total <- is_total_label(labels)
    if (all(total) || !any(total)) {
      next
    }
    found <- paste0("row ", rows[total][1], " has ", quoted(labels[total][1]), " in column ", ticked(names(data)[j]))
    keyless <- vapply(c(roles$time, roles$id), function(name) all(is_blank(data[[name]])[rows[total]]), TRUE)
    if (any(keyless) || sum(total) == 1 && total[length(total)]) {
      tell(paste0("Left out ", counted(sum(total), "row"), " of totals from `", arg, "`: ", found, "."))
      rows <- rows[!total]
    } else {
      caution_data(
        paste0("`", arg, "` seems to have rows of totals, which are used like any other: ", found, "."),
        i = "Remove those rows, or give them another label if they are readings."
      )
    }
  }
  rows
}

warn_of_sum_row <- function(read, arg) {
  last <- which.max(read$rows)
  others <- read$values[-last, , drop = FALSE]
  final <- read$values[last, ]
  is_sum <- abs(colSums(others, na.rm = TRUE) - final) <= 1e-3 * abs(final) &
    abs(final) > 3 * apply(abs(others), 2, max, 0, na.rm = TRUE)
  if (any(is_sum, na.rm = TRUE)) {
    caution_data(
      paste0("The last row of `", arg, "` looks like a total, but is used like any other."),
      x = paste("Its", ticked(colnames(others)[which(is_sum)[1]]), "is the sum of the rest."),
      i = paste0("Remove row ", read$rows[last], ".")
    )
  }
}

# Labels that differ only in case, spacing or leading zeros, unless their times show them to be two series.
warn_of_respelt_ids <- function(read, roles, arg) {
  series <- cumsum(!read$follows)
  labels <- id_keys(read$ids[!read$follows])
  unaccented <- gsub("['`^~\"]", "", iconv(labels, "UTF-8", "ASCII//TRANSLIT"))
  bare <- tolower(ifelse(is.na(unaccented) | grepl("?", unaccented, fixed = TRUE), labels, unaccented))
  bare <- gsub("(?<=\\p{L})[^\\p{L}\\d+]+|(?<=\\d)[^\\p{L}\\d+]+(?=\\p{L}|$)", "", bare, perl = TRUE)
  bare <- gsub("(?<![\\d.])0+(?=\\d)", "", bare, perl = TRUE)
  for (alike in Filter(function(x) length(x) > 1, split(seq_along(bare), bare))) {
    if (is.null(roles$time) || !anyDuplicated(read$times[series %in% alike])) {
      return(caution_data(
        paste0(column_label(roles$id, arg), " has ", listed(quoted(labels[alike])), ", taken as different series."),
        i = "If they are one series, spell them alike. If not, give them labels that differ more."
      ))
    }
  }
}

# Without `time`, rows are taken in order, whatever the table's own times say.
warn_of_row_order <- function(read, data, roles, arg) {
  for (name in setdiff(names(data), c(unlist(roles), "", NA))) {
    times <- data[[name]]
    if (is.null(time_class(times)) || NCOL(times) > 1 || !is_time_name(name) && time_class(times) == "numeric") {
      next
    }
    back <- which(read$follows & c(FALSE, diff(plain_numbers(tidy_times(times))[read$rows]) < 0))
    if (length(back)) {
      return(caution_data(
        paste0("The rows of `", arg, "` are taken in order, but its column ", ticked(name), " is not sorted."),
        x = paste0("It goes back in row ", read$rows[back[1]], "."),
        i = "Name the column of times in `time`, and any column that tells series apart in `id`."
      ))
    }
  }
}

# Numbers such as 201152 or 20114 are a year and a period of it, and leap at each new year.
warn_of_period_codes <- function(read, label) {
  later <- which(read$follows)
  for (digits in list(c(10, 1), c(100, 1), c(1000, 1), c(1, 0.01), c(1, 0.1))) {
    year <- floor(read$times / digits[1])
    period <- (read$times - year * digits[1]) / digits[2]
    turns <- later[year[later] != year[later - 1]]
    coded <- all(year >= 1500 & year <= 2300 & abs(period - round(period)) < 1e-6 & period > 0.5)
    if (coded && length(turns) && length(turns) < length(later) / 2 && stats::median(period[turns]) < 1.5) {
      return(caution_data(
        paste(label, "looks like dates written as a year and a period, but is used as plain numbers."),
        x = paste0("It leaps from ", paste(shown(read$times[turns[1] - 1:0], 15), collapse = " to "), "."),
        i = "Convert it with `as.Date()`, or number the periods 1, 2, 3 and so on."
      ))
    }
  }
}
