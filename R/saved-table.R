# From a table of saved runs to the usable part of each.

check_column_names <- function(names, arg, single = FALSE) {
  if (!is.character(names) || !length(names) || anyNA(names) || (single && length(names) > 1)) {
    fail_argument(arg, if (single) "the name of a column" else "the names of columns", names)
  }
  check_names(names, arg)
}

# A list of runs as one table. A run that failed may be NULL, an error or empty, and keeps one row without values.
stack_runs <- function(runs, time, id) {
  labels <- names(runs)
  if (is.null(labels) || anyDuplicated(labels) || any(is_blank(labels))) {
    labels <- seq_along(runs)
  }
  failed <- vapply(runs, function(run) !NROW(run) || inherits(run, c("try-error", "error")), TRUE)
  odd <- which(!failed & !vapply(runs, is_table, TRUE))
  if (length(odd) || all(failed)) {
    bad <- c(odd, 1)[1]
    fail_argument(paste0("table[[", bad, "]]"), "a data frame, a matrix or a deSolve result", runs[[bad]])
  }
  runs[!failed] <- lapply(runs[!failed], as_rows, time = time)
  model <- runs[[which(!failed)[1]]]
  is_empty <- function(name) all(vapply(runs[!failed], function(run) all(is_blank(run[[name]])), TRUE))
  columns <- Filter(function(name) name %in% time || !is_empty(name), setdiff(names(model), id))
  for (run in which(!failed)) {
    arg <- paste0("table[[", run, "]]")
    check_columns(runs[[run]], union(time, columns), arg)
    Map(check_single_column, runs[[run]][columns], columns, arg)
  }
  blank <- model[NA_integer_, , drop = FALSE]
  blank[[time]] <- model[[time]][1]
  runs[failed] <- list(blank)
  table <- lapply(stats::setNames(nm = columns), function(name) join_column(unname(lapply(runs, `[[`, name))))
  table[[id]] <- rep(labels, vapply(runs, nrow, 1L))
  list2DF(table)
}

# Beside anything but factors, `c()` would take a factor's codes for its values.
join_column <- function(parts) {
  factors <- vapply(parts, is.factor, TRUE)
  parts[factors & !all(factors)] <- lapply(parts[factors & !all(factors)], as.character)
  do.call(c, parts)
}

# Columns that have no role are states, as far as steps are wanted, and otherwise outputs.
saved_roles <- function(runs, states, inputs, outputs, strategy) {
  roles <- list(states = states, inputs = inputs, outputs = outputs)
  roles <- roles[lengths(roles) > 0]
  roles <- c(Map(check_column_names, roles, names(roles)), runs[c("time", "id")])
  check_columns(runs$table, unlist(roles), "table")
  if (is.null(roles$states) && (strategy != "direct" || is.null(roles$outputs))) {
    others <- without_labels(runs$table[telling_columns(runs$table, setdiff(names(runs$table), unlist(roles)))])
    roles[[if (strategy == "direct") "outputs" else "states"]] <- others
  }
  roles$states <- as.character(roles$states)
  if (!length(roles$states) && strategy == "stepwise") {
    fail(c("A stepwise fit needs at least one state.", i = "Name one of the outputs in `states` instead."))
  }
  if (!length(roles$states) && !(length(roles$inputs) && length(roles$outputs))) {
    fail(c(
      "A fit needs at least one state, or else inputs and outputs.",
      x = if (!length(roles$outputs)) "`table` has no column of numbers that is left to predict.",
      i = "Name the columns that tell the runs apart in `inputs`, or those that they start from in `states`."
    ))
  }
  named <- unlist(roles, use.names = FALSE)
  if (anyDuplicated(named)) {
    fail(paste(ticked(named[anyDuplicated(named)]), "can be only one of state, input, output, `time` and `id`."))
  }
  check_limit(length(roles$states), "states", "state")
  check_limit(length(roles$inputs), "variables", "input")
  roles
}

# The names of the columns, but for those of text without any number in it.
without_labels <- function(table) {
  is_label <- function(column) {
    (is.character(column) || is.factor(column)) && !any(grepl("^\\s*[-+]?[.,]?[0-9]", readable(unique(column))))
  }
  labels <- vapply(table, is_label, TRUE)
  if (any(labels)) {
    tell(paste0("Columns of text are left out: ", ticked(readable(names(table)[labels])), "."))
  }
  names(table)[!labels]
}

# As `read_rows()`, with the `runs`: each has its `id`, its `times` as ticks, and its `values`.
read_whole_runs <- function(table, roles, arg, ...) {
  variables <- c(roles$states, roles$inputs, roles$outputs)
  check_columns(table, variables, arg)
  # What has overflowed marks where a run failed.
  overflow_as_missing <- function(x) if (is.double(x) && !is.object(x)) replace(x, which(abs(x) > 1e150), NA) else x
  table[variables] <- lapply(table[variables], overflow_as_missing)
  read <- read_rows(table, roles, arg, ...)
  empty <- Filter(function(name) all(is.na(read$values[, name])), c(roles$states, roles$inputs))
  if (length(empty)) {
    fail(c(paste(column_label(empty[1], arg), "has no values."), i = "Fill it in, or give it no role."))
  }
  warn_of_missing_codes(read$values, arg, read$rows)
  warn_of_respelt_ids(read, roles, arg)
  # Rounding must not make a forcing of a parameter, or a range of a start that all runs share.
  for (name in roles$inputs) {
    read$values[, name] <- without_rounding(read$values[, name])
  }
  for (name in roles$states) {
    read$values[!read$follows, name] <- without_rounding(read$values[!read$follows, name])
  }
  ticks <- plain_numbers(read$times)
  whole <- function(rows) list(id = read$ids[rows[1]], times = ticks[rows], values = read$values[rows, , drop = FALSE])
  c(read, list(runs = lapply(unname(split(seq_along(ticks), cumsum(!read$follows))), whole)))
}

# Returns the usable `runs`; the `failures`; the `clock`, whose `step` is NULL if the times are uneven; and the columns'
# `units`.
read_saved <- function(table, roles, by_steps) {
  usable_runs(read_whole_runs(table, roles, "table"), roles, by_steps)
}

# Likewise from its result. It also says which runs `finished`, and has the first rows of those that `failed`. Only a
# fit `by_steps` needs them even.
usable_runs <- function(read, roles, by_steps) {
  runs <- lapply(note_early_ends(on_shared_times(read$runs)), cut_at_gap, roles)
  as_failure <- function(cut, whole) list(history = whole$values[1, , drop = FALSE], cause = cut$cause)
  is_cut <- vapply(runs, function(run) !is.null(run$cause), TRUE)
  failed <- Map(as_failure, runs[is_cut], read$runs[is_cut])
  step <- if (by_steps) even_step(runs)
  if (!is.null(step)) {
    runs <- lapply(runs, on_even_steps, step)
  }
  usable <- vapply(runs, function(run) length(run$times) > 1, TRUE)
  failures <- saved_failures(runs, usable)
  check_enough_runs(runs[usable], failures, roles)
  clock <- c(read$form, list(unit = "plain", step = step, tolerance = 1e-6))
  outcomes <- list(finished = !is_cut[usable], failed = failed, failures = failures)
  c(list(runs = runs[usable], clock = clock, units = read$units), outcomes)
}

# Times that differ only by rounding become the same in all runs, and no run keeps a row that merely doubles another.
on_shared_times <- function(runs) {
  own <- lapply(runs, `[[`, "times")
  shared <- unname(split(without_rounding(unlist(own)), factor(rep(seq_along(own), lengths(own)), seq_along(own))))
  share <- function(run, times) {
    kept <- setdiff(seq_along(times), doubled_rows(run$times, run$values))
    # The two sides of a jump stay apart.
    times <- if (anyDuplicated(times[kept])) run$times else times
    replace(run, c("times", "values"), list(times[kept], run$values[kept, , drop = FALSE]))
  }
  Map(share, runs, shared)
}

# Of two rows that are next to each other in both time and values, the one that lies further from the usual steps.
doubled_rows <- function(times, values) {
  gaps <- diff(times)
  beside <- function(gap) intersect(gap + c(-1, 1), seq_along(gaps))
  is_smooth <- function(gap) {
    change <- function(at) abs(values[at + 1, ] - values[at, ])
    usual <- do.call(pmax, c(lapply(beside(gap), change), na.rm = TRUE))
    identical(is.na(values[gap, ]), is.na(values[gap + 1, ])) &&
      all(change(gap) <= 0.02 * usual + 1e-12 * abs(values[gap, ]), na.rm = TRUE)
  }
  short <- if (length(gaps) > 1) which(gaps <= 0.002 * pmin(c(gaps[-1], Inf), c(Inf, gaps[-length(gaps)])))
  short <- Filter(is_smooth, short)
  if (!length(short)) {
    return(NULL)
  }
  steps <- (times - times[1]) / stats::median(gaps[-short])
  off <- abs(steps - round(steps))
  short + (off[short + 1] >= off[short])
}

cut_run <- function(run, rows, cause) {
  list(id = run$id, times = run$times[seq_len(rows)], values = run$values[seq_len(rows), , drop = FALSE], cause = cause)
}

# Where most runs end at one time, those that end before it were cut short.
note_early_ends <- function(runs) {
  ends <- vapply(runs, function(run) max(run$times), 1)
  usual <- stats::median(ends)
  early <- mean(ends == usual) > 0.5 & ends < usual
  runs[early] <- lapply(runs[early], c, list(cause = "It ends before most others."))
  runs
}

# No step reads the inputs of the last row, so a run may do without them there, though its outputs may not.
cut_at_gap <- function(run, roles) {
  last <- length(run$times)
  unread <- roles$inputs[is.na(run$values[last, roles$inputs])]
  if (last > 1 && length(unread)) {
    run$values[last, unread] <- run$values[last - 1, unread]
    run$values[last, roles$outputs] <- NA
  }
  gaps <- is.na(run$values[, c(roles$states, roles$inputs), drop = FALSE])
  if (!any(gaps)) {
    return(run)
  }
  row <- which(rowSums(gaps) > 0)[1]
  cut_run(run, row - 1, paste(ticked(colnames(gaps)[gaps[row, ]][1]), "is missing or not finite."))
}

# The steps from a run's start that have this length, but for printed digits.
count_even_steps <- function(run, step) {
  sum(cumsum(abs(diff(run$times) - step) > 0.002 * step) == 0)
}

# The one length of step, or NULL. Steps of any length cost so much accuracy that it pays to give up a few.
even_step <- function(runs) {
  lengths <- unlist(lapply(runs, function(run) diff(run$times)))
  step <- stats::median(lengths)
  if (length(lengths) && sum(vapply(runs, count_even_steps, 1, step)) >= 0.9 * length(lengths)) {
    # A run's mean has more digits than its printed times, and the median of those ignores a stray time.
    own_step <- function(run) mean(diff(run$times)[abs(diff(run$times) - step) <= 0.002 * step])
    signif(stats::median(vapply(runs, own_step, 1), na.rm = TRUE), 12)
  }
}

on_even_steps <- function(run, step) {
  steps <- count_even_steps(run, step)
  if (steps < length(run$times) - 1) {
    run <- cut_run(run, steps + 1, "Its next step has another length than all the usual ones.")
  }
  run$times <- run$times[1] + step * (seq_along(run$times) - 1)
  run
}

saved_failures <- function(runs, usable) {
  listed <- which(!usable | vapply(runs, function(run) !is.null(run$cause), TRUE))
  data.frame(
    run = do.call(c, lapply(runs, `[[`, "id"))[listed],
    steps_used = vapply(runs[listed], function(run) max(length(run$times) - 1, 0), 1),
    cause = vapply(runs[listed], function(run) run$cause %||% "It has only one row.", "")
  )
}

check_enough_runs <- function(runs, failures, roles) {
  if (length(runs) < 3) {
    fail(c(
      paste0("Too few runs: `table` has ", counted(length(runs), "usable run"), ", and holding some out takes 3."),
      x = if (nrow(failures)) paste0("Run ", quoted(failures$run[1]), ": ", failures$cause[1]),
      i = "For one long run, give `dynemu()` the data frame itself."
    ))
  }
  has_values <- function(run) colSums(!is.na(run$values[, roles$outputs, drop = FALSE])) > 1
  rare <- roles$outputs[Reduce(`+`, lapply(runs, has_values)) < 3]
  if (length(rare)) {
    fail(c(paste(column_label(rare[1], "table"), "has values in fewer than 3 runs."), i = "Leave it out of `outputs`."))
  }
}

# The message of an error, or NULL if there are enough steps for the stepwise strategy.
lack_of_steps <- function(runs, roles) {
  steps <- vapply(runs, function(run) length(run$times) - 1, 1)
  least <- 2 * least_runs(2 * min(length(roles$states), 12) + length(roles$inputs))
  if (sum(steps) - max(steps) < least) {
    c(
      paste0("Too few steps: beside the longest run, `table` has ", counted(sum(steps) - max(steps), "step"), "."),
      i = paste0("At least ", least, " are needed. Add runs, or save them at more times.")
    )
  }
}

# The relative error that printing has left in the largest values of any column.
printed_precision <- function(values) {
  digits_of <- function(x) {
    x <- unique(x[which(abs(x) >= 0.1 * max(abs(x), 0, na.rm = TRUE))])
    if (length(x) > 20) Position(function(digits) all(abs(signif(x, digits) - x) <= 1e-14 * abs(x)), 1:10) else NA
  }
  some <- values[spread_among(nrow(values), 2000), , drop = FALSE]
  min(30 * 10^-min(apply(some, 2, digits_of), 10, na.rm = TRUE), 1e-3)
}
