# The user's `summarise`, applied to many paths at once.

# An environment with `of_paths()`, which takes an array time x column x path and returns a column for each path;
# the `names` of the rows, once it has run; and `for_rust()`, which keeps its `failure` for `raise_stop()`.
new_summary <- function(summarise, scenario) {
  summary <- new.env(parent = emptyenv())
  columns <- scenario$shape$dimnames[[2]]
  # Giving `paths` other dimensions would copy it, or slow every read of it.
  summary$of_paths <- function(paths, height = nrow(paths), rows = seq_len(height)) {
    cells <- c(outer(rows, (seq_along(columns) - 1L) * height, `+`))
    shape <- list(dim = c(length(rows), length(columns)), dimnames = list(NULL, columns))
    one <- function(before) {
      path <- paths[cells + before]
      attributes(path) <- shape
      summarise(path)
    }
    offsets <- seq.int(0L, length(paths) - 1L, height * length(columns))
    values <- withCallingHandlers(lapply(offsets, one), error = fail_summarise)
    summary$names <- summary$names %||% summary_names(values[[1]])
    check_summaries(values, summary$names)
  }
  # No condition may cross Rust, which takes an empty answer as the end.
  summary$for_rust <- function(paths) {
    keep <- function(condition) {
      summary$failure <- condition
      numeric()
    }
    within_callback(keep, summary$of_paths(paths, length(scenario$steps), as.integer(scenario$rows)))
  }
  summary
}

fail_summarise <- function(condition) {
  if (!is_time_limit(condition)) {
    fail(c("`summarise` failed on a path.", x = conditionMessage(condition)), "dynemu_error_summarise")
  }
}

# A lone number needs no name.
summary_names <- function(value) {
  if (!(is.numeric(value) || is.logical(value)) || !length(value)) {
    fail(c("`summarise` must return named numbers.", x = paste0("It returned ", described(value), ".")))
  }
  check_names(names(value) %||% if (length(value) == 1) "summary", "summarise(path)")
}

check_summaries <- function(values, names) {
  flat <- unlist(values)
  # A name may be inherited from the path, as by `which.max()`, so only an exchange of names is taken as a change.
  moved <- names(flat) %in% names & names(flat) != rep_len(names, length(flat))
  if (any(lengths(values) != length(names)) || !(is.numeric(flat) || is.logical(flat)) || any(moved)) {
    fail(
      paste0("`summarise` must return the same numbers for every path. For the first they were ", ticked(names), ".")
    )
  }
  bad <- which(!is.finite(flat))[1]
  if (!is.na(bad)) {
    fail(c(
      "`summarise` must return finite numbers.",
      x = paste0(ticked(names[(bad - 1) %% length(names) + 1]), " is ", flat[bad], " for some path."),
      i = "Give such paths a value, such as the last time for something that never happens."
    ))
  }
  matrix(as.double(flat), length(names))
}
