# One run of a `run_model()`, and its result as a table.

# The run's table, or an error that says why there is none.
call_run <- function(simulator, task) {
  arguments <- list(all_run_inputs(simulator, task))
  wanted <- names(formals(simulator$fun))
  arguments$seed <- if ("seed" %in% wanted) as.integer(task$seed)
  if ("dir" %in% wanted) {
    arguments$dir <- tempfile("dynemurs-run-", tempdir(check = TRUE))
    if (!dir.create(arguments$dir, showWarnings = FALSE)) {
      fail_checkpoint("No folder could be made for a run.", x = paste("That was", quoted(arguments$dir)))
    }
    # A run that stops after `setwd(dir)` must not leave the session in a folder that is gone.
    home <- getwd()
    on.exit({
      if (!is.null(home)) setwd(home)
      unlink(arguments$dir, recursive = TRUE, force = TRUE, expand = FALSE)
    })
  }
  result <- do.call(simulator$fun, arguments)
  tryCatch(read_result(result, simulator, arguments[[1]]), dynemu_error = function(condition) {
    stop(paste(c(condition$message, condition$body), collapse = " "), call. = FALSE)
  })
}

all_run_inputs <- function(simulator, task) {
  replace(row_of(simulator$ranges, "lower"), colnames(task$history), task$history[1, ])
}

# A data frame of the time, the `by` columns and the numeric results, in which all that is not finite is NA.
read_result <- function(result, simulator, inputs) {
  if (inherits(result, c("try-error", "error"))) {
    fail(trimws(if (is.list(result)) conditionMessage(result) else c(result)))
  }
  if (!is_table(result)) {
    fail(paste0("The result must be a data frame, a matrix or a deSolve result. It is ", described(result), "."))
  }
  keys <- c(simulator$time, simulator$by)
  table <- as_rows(result, time = simulator$time)
  check_columns(table, keys, "result")
  named <- names(table)[!is.na(names(table)) & nzchar(names(table))]
  # A separator at the end of each line adds an empty column. Any other that is empty shows that the run has failed.
  is_padding <- function(name) grepl("^(X|X\\.\\d+|\\.{3}\\d+)$", readable(name)) && all(is_blank(table[[name]]))
  named <- Filter(Negate(is_padding), named)
  # A result may have an input's name, as a state does whose start that is. One that only repeats its input is none.
  is_echo <- function(name) isTRUE(all.equal(unique(table[[name]]), inputs[[name]], 1e-3))
  echoes <- Filter(is_echo, intersect(named, names(inputs)))
  results <- suppressMessages(without_labels(table[setdiff(named, c(keys, echoes))]))
  check_columns(table, results, "result")
  rows <- if (nrow(table)) drop_totals(table, filled_rows(table, keys), list(time = simulator$time), "result")
  if (!length(results) || length(rows) < 2) {
    found <- paste(counted(length(rows), "row"), "and", counted(length(results), "numeric result"))
    fail(paste0("The result has ", found, ", and needs at least two and one."))
  }
  values <- numeric_columns(as.list(table)[results], results, rows, "result", units_of(as.list(table)[results]))
  times <- read_time_column(table[[simulator$time]], simulator$time, "result", rows)
  check_keys(times, simulator$time, "result", rows)
  given <- plain_numbers(times)
  times <- without_rounding(if (time_class(times) == "numeric") given else times)
  groups <- lapply(simulator$by, function(name) c(read_id_column(table[[name]], name, "result", rows)))
  groups <- lapply(groups, function(ids) if (is.numeric(ids) && !is.object(ids)) as.double(ids) else id_keys(ids))
  for (j in which(vapply(groups, is.character, TRUE))) {
    sorted <- order(groups[[j]], method = "radix")
    read <- list(ids = groups[[j]][sorted], times = times[sorted], follows = duplicated(groups[[j]][sorted]))
    warn_of_respelt_ids(read, list(time = simulator$time, id = simulator$by[j]), "result")
  }
  values[!is.finite(values) | abs(values) > 1e150] <- NA
  without_repeats(list2DF(c(stats::setNames(c(list(times), groups), keys), as_table(values))), keys, given)
}

# Rows may share their `keys` only if rounding had kept their `given` times apart, and they say the same.
without_repeats <- function(table, keys, given) {
  times <- table[[keys[1]]]
  places <- paste0(sprintf("%.17g", plain_numbers(times)), group_suffixes(table, keys[-1]))
  again <- which(duplicated(places))
  first <- match(places[again], places)
  results <- function(rows) unlist(table[rows, setdiff(names(table), keys)], use.names = FALSE)
  if (!length(again)) {
    return(table)
  }
  if (any(given[again] == given[first]) || !isTRUE(all.equal(results(again), results(first)))) {
    fail(paste0("The result has the time ", shown(times[again[1]]), " twice. Name what tells such rows apart in `by`."))
  }
  list2DF(lapply(table, `[`, -again))
}

# For each row of such a table, what its group adds to the name of a column.
group_suffixes <- function(table, by) {
  if (length(by)) paste0("[", do.call(paste, c(unname(lapply(table[by], id_keys)), sep = ",")), "]") else ""
}

# Its distinct `times`; a row of `values` for each, with a column for each result and group; and those `columns`, with
# the `result` that each is of, its `gaps` and its `end`.
widen_result <- function(table, simulator) {
  times <- sort(unique(table[[simulator$time]]))
  results <- setdiff(names(table), c(simulator$time, simulator$by))
  suffixes <- rep_len(group_suffixes(table, simulator$by), nrow(table))
  groups <- unique(suffixes)
  names <- paste0(rep(results, each = length(groups)), groups)
  values <- matrix(NA_real_, length(times), length(names), dimnames = list(NULL, names))
  rows <- match(table[[simulator$time]], times)
  group <- match(suffixes, groups)
  given <- unlist(table[results], use.names = FALSE)
  column <- group + rep((seq_along(results) - 1) * length(groups), each = nrow(table))
  values[cbind(rows, column)] <- given
  columns <- list2DF(list(
    name = names,
    result = rep(results, each = length(groups)),
    first_row = rep(match(groups, suffixes), length(results)),
    gaps = tabulate(column[is.na(given)], length(names)),
    # Runs are compared by their ends, which rounding must not tell apart.
    end = rep(signif(plain_numbers(times)[vapply(split(rows, group), max, 1L)], 12), length(results))
  ))
  list(times = times, values = values, columns = columns)
}
