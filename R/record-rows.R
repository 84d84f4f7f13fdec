# From a table as people have it to sorted series of numbers. Their times need not be evenly spaced.

# `roles` names the columns of `states`, `inputs`, `outputs`, `time` and `id`; any but the first may be NULL.
# A table for an existing fit is read in the fit's time `form` and `units`; any other sets its own.
# Returns, sorted by series and time, the matrix `values`; the standard `times`; the `ids`; whether each row
# `follows` one of its series; and the `rows`' numbers in `data`. Also the `form` and the `units`.
read_rows <- function(data, roles, arg, form = NULL, units = NULL) {
  check_columns(data, unlist(roles), arg)
  rows <- drop_totals(data, used_rows(data, roles, if (!is.null(form)) nrow(data)), roles, arg)
  if (!length(rows)) {
    fail(paste0("`", arg, "` has no rows with values."))
  }
  variables <- c(roles$states, roles$inputs, roles$outputs)
  if (is.null(form)) {
    units <- units_of(as.list(data)[variables])
  }
  values <- numeric_columns(as.list(data)[variables], variables, rows, arg, units)
  check_cells(values, is.infinite(values), arg, rows)
  ids <- if (is.null(roles$id)) rep(1L, length(rows)) else read_id_column(data[[roles$id]], roles$id, arg, rows)
  keys <- id_keys(ids)
  series <- match(keys, keys)
  times <- if (is.null(roles$time)) {
    stats::ave(as.double(rows), series, FUN = seq_along)
  } else {
    check_keys(read_time_column(data[[roles$time]], roles$time, arg, rows), roles$time, arg, rows)
  }
  form <- form %||% time_form(times)
  label <- column_label(roles$time, arg)
  times <- standard_times(times, form, label)
  sorted <- order_rows(series, times, values)
  follows <- c(FALSE, diff(series[sorted]) == 0)
  check_distinct_times(times[sorted], follows, label, rows[sorted], repeats_hint(data, roles))
  list(
    values = values[sorted, , drop = FALSE],
    times = times[sorted],
    ids = ids[sorted],
    follows = follows,
    rows = rows[sorted],
    form = form,
    units = units
  )
}

# Without times, an empty row between others may be a missed reading, and so stays as a gap. A start
# keeps its rows up to `last` too, since its end sets the time.
used_rows <- function(data, roles, last) {
  rows <- filled_rows(data, unlist(roles))
  if (is.null(roles$time) && is.null(roles$id) && length(rows)) rows[1]:max(rows, last) else rows
}

# Series are put in the order of their contents, so that neither their labels nor their places matter.
order_rows <- function(series, times, values) {
  if (all(series == series[1])) {
    return(order(times))
  }
  cells <- cbind(as.double(times), values[, sort(colnames(values), method = "radix"), drop = FALSE])
  ranks <- lapply(seq_len(ncol(cells)), function(j) match(cells[, j], sort(unique(cells[, j]), na.last = TRUE)))
  by_row <- do.call(order, ranks)
  differs <- Reduce(`|`, lapply(ranks, function(rank) c(TRUE, diff(rank[by_row]) != 0)))
  contents <- vapply(split(sprintf("%010d", cumsum(differs)), series[by_row]), paste, "", collapse = "")
  order(match(series, as.integer(names(contents))[order(contents, method = "radix")]), times)
}

repeats_hint <- function(data, roles) {
  others <- setdiff(names(data), unlist(roles))
  parts <- others[grepl("^(year|yr|quarter|month|mon|week|day|hour|minute)s?$", readable(others), ignore.case = TRUE)]
  hints <- c(
    if (length(parts)) paste("combine", ticked(c(roles$time, parts)), "into one column with `ISOdate()`"),
    if (is.null(roles$id)) "name the column that tells the series apart in `id`"
  )
  if (length(hints)) paste(hints, collapse = ", or ")
}

# The groups of a grouped tibble are its series, if they can be: returns the column to use as `id`, or NULL.
grouping_id <- function(data, roles, arg) {
  groups <- if (inherits(data, "grouped_df")) setdiff(names(attr(data, "groups")), c(".rows", unlist(roles)))
  groups <- Filter(function(name) length(unique(data[[name]])) > 1, groups)
  if (!is.null(roles$id) || !length(groups)) {
    return(roles$id)
  }
  keys <- data[[groups[1]]]
  # Groups that are left over from other work, such as months, recur along one series.
  apart <- if (is.null(roles$time)) {
    !anyDuplicated(rle(match(keys, keys))$values)
  } else {
    anyDuplicated(data[[roles$time]], incomparables = NA) > 0
  }
  grouped <- paste0("`", arg, "` is grouped by ", ticked(groups))
  if (apart && length(groups) == 1) {
    tell(paste0(grouped, ", which is taken as `id`: each group is a series."))
    return(groups)
  }
  caution_data(
    paste0(grouped, ", but is read as one series."),
    i = "If the groups are series, name one column that tells them apart in `id`. If not, use `ungroup()`."
  )
  NULL
}
