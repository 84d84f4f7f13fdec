# From sorted series to series on a regular clock.

# A gap longer than any lag only separates two stretches, so it is stored no longer than this.
longest_gap <- 1001

# Returns `values`, with a row for each tick of the clock and NA in the gaps; the `lengths` of its stretches;
# each row's `times` and `series`; each series' `spans` in ticks; the `clock`; the variables' `units`; and the
# number of `rows` read.
read_record <- function(data, roles, arg) {
  read <- read_rows(data, roles, arg)
  if (!any(read$follows)) {
    fail(c(
      paste0("Too few rows: no series in `", arg, "` has more than one."),
      i = if (length(read$rows) > 1) paste("`id` must name series, but", ticked(roles$id), "differs in every row.")
    ))
  }
  check_sizes(read$values, arg, read$rows)
  warn_of_rows(read, data, roles, arg)
  read <- drop_lone_rows(read, arg)
  clock <- find_clock(read$times, read$follows, read$form)
  label <- column_label(roles$time, arg)
  if (!is.null(clock$code)) {
    tell(paste0(label, " is read as dates, written as ", code_label(clock$code), "."))
  }
  if (clock$unit == "weekday") {
    off <- c("Sunday", "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday")[-(clock$days + 1)]
    tell(paste0(label, " has no ", paste(off, collapse = " or "), ", so a step is one weekday."))
  }
  on_clock(read, clock, label)
}

# The result of `read_rows()` in the form of `read_record()`. `label` names the column of times.
on_clock <- function(read, clock, label) {
  gaps <- check_regular(read, clock, label)
  c(fill_gaps(read, gaps, clock), list(clock = clock, units = read$units, rows = length(read$rows)))
}

# A series of one row has no step, and is mostly a summary or a slip of the pen.
drop_lone_rows <- function(read, arg) {
  lone <- !read$follows & !c(read$follows[-1], FALSE)
  if (any(lone)) {
    tell(paste0("Series with only one row in `", arg, "` are left out: ", listed(quoted(id_keys(read$ids[lone]))), "."))
    read$values <- read$values[!lone, , drop = FALSE]
    by_row <- c("times", "ids", "follows", "rows")
    read[by_row] <- lapply(read[by_row], function(part) part[!lone])
  }
  read
}

# The whole steps from each row's predecessor to it.
check_regular <- function(read, clock, label) {
  times <- read$times
  gaps <- c(1, diff(clock_ticks(times, clock)) / clock$step)
  gaps[!read$follows] <- 1
  bad <- which(abs(gaps - round(gaps)) > clock$tolerance | gaps < 0.5)[1]
  if (is.na(bad)) {
    return(round(gaps))
  }
  fail(c(
    paste0(label, " is irregular: its times must advance in whole steps of ", step_label(clock), "."),
    x = paste0("Row ", read$rows[bad], " is ", shown(times[bad], 10), ", after ", shown(times[bad - 1], 10), "."),
    i = "Round the times to a regular grid, or interpolate onto one with `approx()`."
  ))
}

fill_gaps <- function(read, gaps, clock) {
  begins <- !read$follows | gaps > longest_gap
  position <- cumsum(ifelse(begins, 1, gaps))
  check_limit(max(position) * ncol(read$values), "step_values", "value", "The times have very many long gaps.")
  latest <- findInterval(seq_len(max(position)), position)
  since <- seq_along(latest) - position[latest]
  values <- read$values[latest, , drop = FALSE]
  values[since > 0, ] <- NA
  times <- read$times[latest]
  if (any(since > 0)) {
    times[since > 0] <- step_times(times[since > 0], since[since > 0], clock)
  }
  list(
    values = values,
    times = times,
    series = read$ids[latest],
    lengths = diff(c(position[begins], max(position) + 1)),
    spans = as.vector(rowsum(gaps, cumsum(!read$follows)))
  )
}
