# A table of inputs: its rows are read by their times, and shared out by their ids.

# `keys` names the columns of `time` and `id`, which the table need not have. See `read_inputs()`.
read_input_table <- function(table, wanted, asked, keys, ids, units) {
  check_known_names(intersect(names(table), wanted), wanted, "inputs")
  present <- lapply(keys, function(name) if (isTRUE(name %in% names(table))) name)
  check_columns(table, c(wanted, unlist(present)), "inputs")
  names(wanted) <- wanted
  columns <- lapply(wanted, function(name) check_numbers(table[[name]], name, "inputs", units[name]))
  rows <- if (length(unlist(present))) filled_rows(table, c(wanted, unlist(present))) else seq_len(nrow(table))
  groups <- rows_of_ids(table, rows, present$id, ids)
  if (is.null(present$time)) {
    warn_of_unused_times(table[groups[[1]], !names(table) %in% c(wanted, NA), drop = FALSE], keys$time, asked)
    hint <- if (!is.null(keys$time)) paste0("To have the rows read by time, add the column ", ticked(keys$time), ".")
    read_group <- function(rows, owner) {
      lapply(wanted, function(name) values_in_order(columns[[name]][rows], input_label(name, owner), asked, hint))
    }
  } else {
    times <- read_time_column(table[[keys$time]], keys$time, "inputs")
    check_keys(times[rows], keys$time, "inputs", rows)
    ticks <- ticks_of(times, asked, column_label(keys$time, "inputs"))
    read_group <- function(rows, owner) {
      rows <- rows_in_force(rows, times, ticks, asked, present, owner)
      lapply(wanted, function(name) {
        check_finite_input(columns[[name]][rows], times[rows], input_label(name, owner))
        list(times = replace(ticks[rows], 1, min(ticks[rows[1]], asked$first)), values = columns[[name]][rows])
      })
    }
  }
  read <- with_distinct_warnings(lapply(seq_along(groups), function(i) read_group(groups[[i]], names(groups)[i])))
  if (length(read) == 1) read[[1]] else lapply(wanted, function(name) side_by_side(lapply(read, `[[`, name), asked))
}

input_label <- function(name, owner = NULL) {
  paste0("Input ", ticked(name), for_id(owner))
}

for_id <- function(owner) {
  if (!is.null(owner)) paste(" for", quoted(owner))
}

# The rows of each of `ids`, or all rows as one group.
rows_of_ids <- function(table, rows, column, ids) {
  if (is.null(column) || is.null(ids)) {
    return(list(rows))
  }
  groups <- split(rows, id_keys(read_id_column(table[[column]], column, "inputs", rows)))
  # One series may well be driven by the inputs of another.
  if (length(groups) == 1 && length(ids) == 1) {
    return(list(rows))
  }
  ids <- id_keys(ids)
  absent <- setdiff(ids, names(groups))
  if (length(absent)) {
    fail(c(
      paste0("`inputs` has no rows for ", listed(quoted(absent)), " in its column ", ticked(column), "."),
      x = if (length(groups)) paste0("It has rows for ", listed(quoted(names(groups))), "."),
      i = "Add the rows, or drop that column if all runs share the same inputs."
    ))
  }
  groups[ids]
}

# Those of `rows` that hold at some time of the prediction, in order of time.
rows_in_force <- function(rows, times, ticks, asked, keys, owner) {
  rows <- rows[order(plain_numbers(times[rows]))]
  hint <- if (is.null(owner)) {
    if (is.null(keys$id)) "give the rows of one run" else paste0("give the starts the column ", ticked(keys$id), " too")
  }
  check_distinct_times(times[rows], seq_along(rows) > 1, column_label(keys$time, "inputs"), rows, hint)
  first <- findInterval(asked$first + asked$slack, ticks[rows])
  every_row <- isTRUE(asked$clock$every_row)
  absent <- if (first == 0) 1 else if (every_row) first_absent(ticks[rows], asked)
  if (length(absent)) {
    when <- if (every_row) " at each of `times`" else " at or before `times[1]`"
    fail(c(
      paste0("`inputs` must have a row", for_id(owner), when, ", in its column ", ticked(keys$time), "."),
      x = paste0("There is none for ", shown(asked$given[absent], 15), ".")
    ))
  }
  warn_of_short_table(ticks[rows], asked, "inputs")
  rows[first:findInterval(asked$last + asked$slack, ticks[rows])]
}

first_absent <- function(ticks, asked) {
  nearest <- ticks[findInterval(asked$ticks + asked$slack, ticks)]
  utils::head(which(asked$ticks - nearest > asked$slack), 1)
}

# A few rows are the times at which an input changes. Many even ones are a series, which can run out.
warn_of_short_table <- function(ticks, asked, arg) {
  gaps <- diff(ticks)
  is_series <- length(gaps) >= 5 && max(gaps) < 1.5 * min(gaps)
  late <- ticks[1] > asked$first + asked$slack
  if (late || is_series && asked$last - ticks[length(ticks)] > max(gaps) + asked$slack) {
    caution_input(
      paste0(
        "The rows of `",
        arg,
        if (late) "` begin after the first of `times`" else "` end before the last of `times`",
        ", so the nearest value is held."
      ),
      i = "Add rows that cover all of `times`."
    )
  }
}

# Times under another name than `column` are not read, which matters if they differ from the prediction's.
warn_of_unused_times <- function(others, column, asked) {
  named <- is_time_name(names(others), c("day", "days", "years"))
  for (name in names(others)[named & nrow(others) == length(asked$ticks)]) {
    times <- others[[name]]
    if (!identical(time_class(times), time_class(asked$given))) {
      next
    }
    gaps <- plain_numbers(tidy_times(times)) - if (!is.null(column)) plain_numbers(asked$given) else 0
    if (isTRUE(if (is.null(column)) is.unsorted(gaps) else any(abs(gaps) > asked$slack))) {
      caution_input(
        paste("The rows of `inputs` are taken in order, one for each time, but its column", ticked(name), "differs."),
        i = if (is.null(column)) "Sort the rows." else paste0("To read by it, name it ", ticked(column), ".")
      )
    }
  }
}

# One input of several runs, on all the times at which any of them changes.
side_by_side <- function(runs, asked) {
  runs <- lapply(runs, function(run) if (is.list(run)) run else list(times = asked$first, values = run))
  times <- sort(unique(pmax(unlist(lapply(runs, `[[`, "times")), asked$first)))
  check_limit(length(times) * length(runs), "step_values", "value", "Predict fewer runs at once.")
  values <- vapply(runs, function(run) run$values[findInterval(times, run$times)], times)
  list(times = times, values = matrix(values, length(times)))
}
