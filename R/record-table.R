# From a table as people have it to series on a regular clock.

# A gap longer than any lag only separates two stretches, so it is stored no longer than this.
longest_gap <- 1001

# Returns `values`, with a row for each tick of the clock and NA in the gaps; the `lengths` of its stretches;
# each row's `times` and `series`; each series' `spans` in ticks; the `clock`; and the number of `rows` read.
read_record <- function(data, roles, arg, clock = NULL) {
  check_columns(data, unlist(roles), arg)
  rows <- record_rows(data, roles, if (!is.null(clock)) nrow(data))
  if (!length(rows)) {
    fail(paste0("`", arg, "` has no rows with values."))
  }
  variables <- c(roles$states, roles$inputs)
  values <- vapply(variables, function(name) check_numbers(data[[name]], name, arg)[rows], numeric(length(rows)))
  values <- matrix(values, length(rows), dimnames = list(NULL, variables))
  check_cells(values, is.infinite(values), arg, rows)
  ids <- if (is.null(roles$id)) rep(1L, length(rows)) else read_id_column(data[[roles$id]], roles$id, arg, rows)
  keys <- id_keys(ids)
  series <- match(keys, sort(unique(keys), method = "radix"))
  times <- if (is.null(roles$time)) {
    stats::ave(as.double(rows), series, FUN = seq_along)
  } else {
    check_keys(read_time_column(data[[roles$time]], roles$time, arg)[rows], roles$time, arg, rows)
  }
  form <- clock %||% time_form(times)
  times <- standard_times(times, form, column_label(roles$time, arg))
  sorted <- order(series, times)
  follows <- c(FALSE, diff(series[sorted]) == 0)
  where <- list(column = column_label(roles$time, arg), rows = rows[sorted])
  hint <- if (is.null(roles$id)) "name the column that tells the series apart in `id`"
  check_distinct_times(times[sorted], follows, where$column, where$rows, hint)
  if (is.null(clock) && !any(follows)) {
    fail(paste0("Too few rows: no series in `", arg, "` has more than one."))
  }
  clock <- clock %||% find_clock(times[sorted], follows, form)
  gaps <- check_regular(times[sorted], follows, clock, where)
  c(
    fill_gaps(values[sorted, , drop = FALSE], times[sorted], ids[sorted], gaps, follows, clock),
    list(clock = clock, rows = length(rows))
  )
}

# Without times, an empty row between others may be a missed reading, and so stays as a gap. A start
# keeps its rows up to `last` too, since its end sets the time.
record_rows <- function(data, roles, last) {
  rows <- filled_rows(data, unlist(roles))
  if (is.null(roles$time) && is.null(roles$id) && length(rows)) rows[1]:max(rows, last) else rows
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
