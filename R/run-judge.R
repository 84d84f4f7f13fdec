# Which finished runs of a `run_model()` count, as their results compare with each other.

# Returns the `good` runs, each with its `wide` result; the `failed` ones with their causes; and the `columns` to
# emulate, as from `widen_result()` and with their `by` values.
judge_runs <- function(ledger) {
  study <- ledger$study
  with_wide <- function(run) replace(run, "wide", list(run$wide %||% widen_result(run$values, study$simulator)))
  runs <- ledger$pilots <- lapply(ledger$pilots, with_wide)
  layouts <- vapply(runs, function(run) paste(sort(run$wide$columns$name), collapse = "\n"), "")
  usual <- runs[[which.max(tabulate(match(layouts, layouts)))]]
  columns <- wanted_columns(usual, study)
  across <- function(part) {
    of_run <- function(run) as.double(run$wide$columns[[part]][match(columns$name, run$wide$columns$name)])
    matrix(vapply(runs, of_run, numeric(nrow(columns))), nrow(columns))
  }
  gaps <- across("gaps")
  ends <- across("end")
  fewest <- apply(gaps, 1, min, na.rm = TRUE)
  # Ends that all differ belong to the model. One that many runs share is where they were meant to end.
  shared_end <- function(ends) {
    counts <- tabulate(match(ends, ends, incomparables = NA))
    max(ends[which(counts >= max(3, length(ends) / 4))], -Inf)
  }
  due <- apply(ends, 1, shared_end)
  cause_of <- function(run) {
    named <- function(bad) ticked(columns$name[which(bad)[1]])
    times <- runs[[run]]$wide$times
    if (anyNA(gaps[, run])) {
      paste0("The result has no numeric column ", named(is.na(gaps[, run])), ", which most runs have.")
    } else if (!identical(time_class(times), time_class(usual$wide$times))) {
      "The result's times are of another class than those of most runs."
    } else if (any(gaps[, run] > fewest)) {
      paste0("The result is missing or not finite in ", named(gaps[, run] > fewest), ".")
    } else if (any(ends[, run] < due)) {
      paste0("The result has too few rows: ", named(ends[, run] < due), " ends before it does in other runs.")
    } else {
      NA_character_
    }
  }
  causes <- vapply(seq_along(runs), cause_of, "")
  failed <- c(ledger$failed, Map(c, runs[!is.na(causes)], cause = causes[!is.na(causes)]))
  list(good = in_design_order(runs[is.na(causes)]), failed = in_design_order(failed), columns = columns)
}

in_design_order <- function(runs) {
  runs[order(vapply(runs, `[[`, 1, "number"))]
}

# By default, those that have any value.
wanted_columns <- function(run, study) {
  columns <- run$wide$columns
  results <- unique(columns$result)
  for (arg in c("states", "outputs", "scales")) {
    named <- if (arg == "scales") setdiff(names(study$scales), study$inputs) else study[[arg]]
    if (!all(named %in% results)) {
      fail(c(
        paste0("`", arg, "` has ", ticked(setdiff(named, results)), ", which is no numeric result of the model."),
        i = paste0("Those are ", ticked(results), ". `recover_runs()` returns the runs so far.")
      ))
    }
  }
  filled <- colSums(!is.na(run$wide$values)) > 0
  wanted <- if (is.null(study$outputs)) filled | !any(filled) else columns$result %in% study$outputs
  columns <- columns[wanted | columns$result %in% study$states, , drop = FALSE]
  columns$by <- run$values[columns$first_row, as.character(study$simulator$by), drop = FALSE]
  columns
}

histories <- function(runs) {
  do.call(rbind, lapply(runs, `[[`, "history"))
}

# For each run, the number of the first one with the same inputs.
replicate_groups <- function(runs) {
  keys <- vapply(runs, function(run) paste(sprintf("%.17g", run$history), collapse = " "), "")
  match(keys, keys)
}

# NA until some inputs have been run twice.
is_random <- function(runs) {
  first <- replicate_groups(runs)
  again <- which(first != seq_along(runs))
  differs <- function(run) !isTRUE(all.equal(runs[[run]]$wide, runs[[first[run]]]$wide, tolerance = 1e-9))
  if (length(again)) any(vapply(again, differs, TRUE)) else NA
}

# All finished runs as one table, with the failed ones as its attribute "failures". `inputs_of(run)` is a named vector.
runs_as_table <- function(finished, failed, inputs_of) {
  rows_of_run <- function(run, number) {
    inputs <- as.list(inputs_of(run))
    names <- make.unique(c(names(inputs), names(run$values), "run"))
    stats::setNames(data.frame(number, inputs, run$values), c(names[length(names)], names[-length(names)]))
  }
  tables <- Map(rows_of_run, in_design_order(finished), seq_along(finished))
  columns <- unique(unlist(lapply(tables, names)))
  filled <- lapply(tables, function(table) replace(table, setdiff(columns, names(table)), NA)[columns])
  failures <- if (length(failed)) {
    failure_table(do.call(rbind, lapply(failed, inputs_of)), vapply(failed, `[[`, "", "cause"))
  }
  structure(do.call(rbind, filled) %||% data.frame(run = integer()), failures = failures)
}
