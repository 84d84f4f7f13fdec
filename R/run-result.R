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
      unlink(arguments$dir, recursive = TRUE)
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
  times <- if (time_class(times) == "numeric") plain_numbers(times) else times
  groups <- lapply(simulator$by, function(name) c(read_id_column(table[[name]], name, "result", rows)))
  groups <- lapply(groups, function(ids) if (is.numeric(ids) && !is.object(ids)) as.double(ids) else id_keys(ids))
  twice <- anyDuplicated(do.call(paste, c(list(sprintf("%.17g", plain_numbers(times))), groups, sep = ",")))
  if (twice) {
    fail(paste0("The result has the time ", shown(times[twice]), " twice. Name what tells such rows apart in `by`."))
  }
  values[!is.finite(values) | abs(values) > 1e150] <- NA
  list2DF(c(stats::setNames(c(list(times), groups), keys), as_table(values)))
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
    end = rep(plain_numbers(times)[vapply(split(rows, group), max, 1L)], length(results))
  ))
  list(times = times, values = values, columns = columns)
}
