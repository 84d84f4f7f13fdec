# From a table as people have it to series on a regular clock.

# A gap longer than any lag only separates two stretches, so it is stored no longer than this.
longest_gap <- 1001

# Returns `values`, with a row for each tick of the clock and NA in the gaps; the `lengths` of its stretches;
# each row's `times` and `series`; each series' `spans` in ticks; the `clock`; and the number of `rows` read.
read_record <- function(data, roles, arg, clock = NULL) {
  check_columns(data, unlist(roles), arg)
  rows <- filled_rows(data, roles, if (!is.null(clock)) nrow(data))
  if (!length(rows)) {
    fail(paste0("`", arg, "` has no rows with values."))
  }
  variables <- c(roles$states, roles$inputs)
  values <- vapply(variables, function(name) check_numbers(data[[name]], name, arg)[rows], numeric(length(rows)))
  values <- matrix(values, length(rows), dimnames = list(NULL, variables))
  check_cells(values, is.infinite(values), arg, rows)
  ids <- if (is.null(roles$id)) rep(1L, length(rows)) else check_keys(data[[roles$id]][rows], roles$id, arg, rows)
  keys <- if (is.character(ids)) trimws(readable(ids)) else ids
  series <- match(keys, sort(unique(keys), method = "radix"))
  times <- if (is.null(roles$time)) {
    stats::ave(as.double(rows), series, FUN = seq_along)
  } else {
    check_keys(check_time_column(data[[roles$time]], roles$time, arg)[rows], roles$time, arg, rows)
  }
  sorted <- order(series, times)
  follows <- c(FALSE, diff(series[sorted]) == 0)
  where <- list(column = paste0("Column ", ticked(roles$time), " of `", arg, "`"), rows = rows[sorted])
  check_distinct_times(times[sorted], follows, where, is.null(roles$id))
  if (is.null(clock) && !any(follows)) {
    fail(paste0("Too few rows: no series in `", arg, "` has more than one."))
  }
  clock <- clock %||% find_clock(times[sorted], follows)
  gaps <- check_regular(times[sorted], follows, clock, where)
  c(
    fill_gaps(values[sorted, , drop = FALSE], times[sorted], ids[sorted], gaps, follows, clock),
    list(clock = clock, rows = length(rows))
  )
}

# Without times, an empty row between others may be a missed reading, and so stays as a gap. A start
# keeps its rows up to `last` too, since its end sets the time.
filled_rows <- function(data, roles, last) {
  filled <- Reduce(`|`, lapply(unlist(roles), function(name) !is_blank(data[[name]])))
  if (is.null(roles$time) && is.null(roles$id) && any(filled)) {
    which(filled)[1]:max(which(filled), last)
  } else {
    which(filled)
  }
}

check_keys <- function(keys, name, arg, rows) {
  bad <- which(is_blank(keys) | (is.double(keys) & is.infinite(unclass(keys))))
  if (length(bad)) {
    fail(c(
      paste0("Column ", ticked(name), " of `", arg, "` needs a value in every row."),
      x = paste0("Row ", rows[bad[1]], " has none."),
      i = "Fill it in, or remove the row."
    ))
  }
  if (is.factor(keys)) as.character(keys) else keys
}

check_time_column <- function(times, name, arg) {
  if (inherits(times, "POSIXlt")) {
    return(as.POSIXct(times))
  }
  if (inherits(times, c("Date", "POSIXct"))) {
    return(times)
  }
  if (inherits(times, "difftime")) {
    return(as.double(times))
  }
  first <- if (is.character(times) || is.factor(times)) which(!is_blank(times))[1]
  if (
    length(first) &&
      grepl("[0-9][-/:. ][0-9A-Za-z]+[-/:., ]+[0-9]|^[0-9]+[-/:][0-9]|[A-Za-z]{3}.*[0-9]", readable(times[first]))
  ) {
    fail(c(
      paste0("Column ", ticked(name), " of `", arg, "` must hold numbers, dates or date-times, not text."),
      x = paste0("Row ", first, " is ", quoted(times[first]), "."),
      i = "Convert it with `as.Date()` or `as.POSIXct()`, and give the `format` in which it is written."
    ))
  }
  check_numbers(times, name, arg)
}

check_distinct_times <- function(times, follows, where, without_id) {
  repeated <- which(follows & c(FALSE, diff(as.double(times)) == 0))
  if (!length(repeated)) {
    return(invisible())
  }
  bad <- repeated[which.min(where$rows[repeated])]
  fail(c(
    paste(where$column, "has a repeated time."),
    x = paste0("Row ", where$rows[bad], " repeats ", shown(times[bad]), " from row ", where$rows[bad - 1], "."),
    i = paste0(
      "Remove or average the repeats",
      if (without_id) ", or name the column that tells the series apart in `id`",
      "."
    )
  ))
}

# The whole steps from each row's predecessor to it.
check_regular <- function(times, follows, clock, where) {
  gaps <- c(1, diff(clock_ticks(times, clock)) / clock$step)
  gaps[!follows] <- 1
  bad <- which(abs(gaps - round(gaps)) > clock$tolerance | gaps < 0.5)[1]
  if (is.na(bad)) {
    return(round(gaps))
  }
  fail(c(
    paste0(where$column, " is irregular: its times must advance in whole steps of ", step_label(clock), "."),
    x = paste0("Row ", where$rows[bad], " is ", shown(times[bad], 10), ", after ", shown(times[bad - 1], 10), "."),
    i = "Round the times to a regular grid, or interpolate onto one with `approx()`."
  ))
}

fill_gaps <- function(values, times, ids, gaps, follows, clock) {
  begins <- !follows | gaps > longest_gap
  position <- cumsum(ifelse(begins, 1, gaps))
  check_limit(max(position) * ncol(values), "step_values", "value", "The times have very many long gaps.")
  latest <- findInterval(seq_len(max(position)), position)
  since <- seq_along(latest) - position[latest]
  values <- values[latest, , drop = FALSE]
  values[since > 0, ] <- NA
  times <- times[latest]
  if (any(since > 0)) {
    times[since > 0] <- step_times(times[since > 0], since[since > 0], clock)
  }
  list(
    values = values,
    times = times,
    series = ids[latest],
    lengths = diff(c(position[begins], max(position) + 1)),
    spans = as.vector(rowsum(gaps, cumsum(!follows)))
  )
}
