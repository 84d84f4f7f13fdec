#' One-step runs made elsewhere
#'
#' Pairs the starts of one-step runs with their results, for [dynemu()]. With [design_points()] and
#' [suggest_runs()] it makes the whole loop for a simulator that runs outside R. `c()` joins sets of runs.
#'
#' @param before A matrix or data frame with a row for each run, and a named column for each state and input.
#' @param after A matrix or data frame with the same rows, and a named column for each state one step later.
#'   The columns that only `before` has are the inputs. A row with `NA`, `NaN` or `Inf` marks a failed run,
#'   and so does a change over 1e8 times both the largest start and the median change.
#' @return An object of class `dynemu_step_pairs`: a list of the matrices `before` and `after` of the runs
#'   that succeeded, and the data frame `failures`, with the start and the `cause` of each one that did not.
#' @examples
#' set.seed(1)
#' before <- design_points(list(level = c(0.1, 2)), list(inflow = c(0, 1)))
#' after <- with(before, data.frame(level = level + 0.1 * (inflow - sqrt(level))))
#' dynemu(step_pairs(before, after), dt = 0.1)
#' @export
step_pairs <- function(before, after) {
  before <- check_table(before, NULL, "before")
  after <- check_table(after, NULL, "after", finite = FALSE)
  if (nrow(before) != nrow(after)) {
    fail(c(
      "`before` and `after` must have a row for each run.",
      x = paste0("They have ", nrow(before), " and ", nrow(after), " rows.")
    ))
  }
  unknown <- setdiff(colnames(after), colnames(before))
  if (length(unknown)) {
    fail(paste0("`after` has columns that `before` lacks: ", ticked(unknown), "."))
  }
  states <- intersect(colnames(before), colnames(after))
  new_pairs(before[, union(states, colnames(before)), drop = FALSE], after[, states, drop = FALSE])
}

not_finite <- "The result is not finite (NA, NaN or Inf)."

# `causes` has the error message of each run that raised one.
new_pairs <- function(before, after, causes = rep(NA_character_, nrow(before))) {
  causes[is.na(causes) & rowSums(!is.finite(after)) > 0] <- not_finite
  causes[is.na(causes)] <- overflows(before[is.na(causes), , drop = FALSE], after[is.na(causes), , drop = FALSE])
  failed <- !is.na(causes)
  failures <- failure_table(before[failed, , drop = FALSE], causes[failed])
  structure(
    list(before = before[!failed, , drop = FALSE], after = after[!failed, , drop = FALSE], failures = failures),
    class = "dynemu_step_pairs"
  )
}

# For each run, NA or why it cannot be meant. A change that dwarfs both the starts and the usual change is an
# overflow or a fill value, and beside it all the other runs would be rounded away.
overflows <- function(before, after) {
  causes <- rep(NA_character_, nrow(after))
  for (state in if (nrow(after)) seq_len(ncol(after))) {
    size <- max(abs(before[, state]))
    change <- abs(after[, state] - before[, state])
    huge <- size > 0 & change > min(1e8 * max(size, stats::median(change)), 1e50 * size)
    causes[huge] <- paste0(
      "The result is too large to be meant: ",
      ticked(colnames(after)[state]),
      " is ",
      shown(after[huge, state], 3),
      "."
    )
  }
  causes
}

# The column `cause` keeps its name, even beside a state of that name.
failure_table <- function(points, causes) {
  names <- make.unique(c("cause", colnames(points)))
  stats::setNames(cbind(as_table(points), causes), c(names[-1], "cause"))
}

failed_points <- function(runs) {
  columns <- colnames(runs$before)
  check_table(stats::setNames(runs$failures[seq_along(columns)], columns), columns, "failures")
}

#' @export
c.dynemu_step_pairs <- function(...) {
  sets <- Filter(Negate(is.null), list(...))
  variables <- colnames(sets[[1]]$before)
  states <- colnames(sets[[1]]$after)
  alike <- function(set) {
    inherits(set, "dynemu_step_pairs") &&
      setequal(colnames(set$before), variables) &&
      setequal(colnames(set$after), states)
  }
  if (!all(vapply(sets, alike, TRUE))) {
    fail("Only `step_pairs()` with the same states and inputs can be joined.")
  }
  stack <- function(part, columns) do.call(rbind, lapply(sets, function(set) part(set)[, columns, drop = FALSE]))
  joined <- new_pairs(stack(function(set) set$before, variables), stack(function(set) set$after, states))
  sets <- c(sets, list(joined))
  causes <- unlist(lapply(sets, function(set) set$failures[[ncol(set$failures)]]))
  joined$failures <- failure_table(stack(failed_points, variables), causes)
  joined
}

#' @export
print.dynemu_step_pairs <- function(x, ...) {
  inputs <- setdiff(colnames(x$before), colnames(x$after))
  writeLines(c(
    paste0(
      "<dynemu_step_pairs> ",
      counted(nrow(x$before), "run"),
      if (nrow(x$failures)) paste(", and", nrow(x$failures), "that failed")
    ),
    paste("States:", toString(colnames(x$after))),
    if (length(inputs)) paste("Inputs:", toString(inputs))
  ))
  invisible(x)
}
