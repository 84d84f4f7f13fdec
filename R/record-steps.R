# Whether a record has enough complete steps to fit.

# The rows that start a step with every value that it needs.
complete_rows <- function(record, roles, delays) {
  position <- sequence(record$lengths)
  rows <- which(position > max(unlist(delays)) & position < rep(record$lengths, record$lengths))
  known <- !is.na(record$values)
  has_states <- rowSums(!known[, roles$states, drop = FALSE]) == 0
  has_inputs <- rowSums(!known[, roles$inputs, drop = FALSE]) == 0
  for (delay in c(-1, delays$states)) {
    rows <- rows[has_states[rows - delay]]
  }
  for (delay in delays$inputs) {
    rows <- rows[has_inputs[rows - delay]]
  }
  rows
}

check_record <- function(record, roles, delays) {
  # With inputs, some models need no earlier state, and so can learn from one that is measured only now and then.
  delays <- delays %||% list(states = if (!length(roles$inputs)) 0, inputs = 0)
  # Three quarters of the steps must still determine the trend and the noise.
  needed <- 2 * sum(pmax(lengths(delays), 1) * c(length(roles$states), length(roles$inputs))) + 6
  rows <- complete_rows(record, roles, delays)
  complete <- length(rows)
  if (complete < needed) {
    fail(c(
      paste0(
        "Too few rows: `model` has ",
        counted(complete, "complete step"),
        ", and at least ",
        needed,
        " are needed."
      ),
      x = shortage_cause(record, max(unlist(delays)) + 1, needed),
      i = if (max(unlist(delays)) > 0) "Use fewer or shorter `lags`."
    ))
  }
  known <- stats::complete.cases(record$values[, c(roles$states, roles$inputs), drop = FALSE])
  known[cumsum(record$lengths)] <- FALSE
  check_output_rows(record$values[known, roles$outputs, drop = FALSE], needed)
  ranges <- column_ranges(record$values)
  constant <- intersect(roles$inputs, colnames(ranges)[ranges[1, ] == ranges[2, ]])
  if (length(constant)) {
    fail(c(
      paste0("Input ", ticked(constant[1]), " is constant, so its effect cannot be learned."),
      i = "Leave it out of `inputs`."
    ))
  }
}

check_output_rows <- function(values, needed) {
  known <- colSums(!is.na(values))
  if (any(known < needed)) {
    fail(c(
      paste0("Too few rows: output ", ticked(names(which.min(known))), " has a value in ", min(known), " of them."),
      i = paste0("It needs ", needed, " at which the states and inputs are known too. Or leave it out of `outputs`.")
    ))
  }
}

# Why a record has too few complete steps, if it is not simply short. A step reads `depth` rows and the next.
shortage_cause <- function(record, depth, needed) {
  gaps <- nrow(record$values) - record$rows
  absent <- colSums(is.na(record$values)) - gaps
  if (sum(pmax(record$spans - depth, 0)) < needed) {
    if (length(record$spans) > 1) {
      paste0("A step needs ", depth + 1, " rows of one series, and the longest has ", max(record$spans), ".")
    }
  } else if (max(absent) > sum(record$spans) - record$rows) {
    paste0("Column ", ticked(names(which.max(absent))), " is NA in ", max(absent), " of the ", record$rows, " rows.")
  } else {
    paste0(
      "Gaps in its times break it up: ",
      counted(sum(record$spans) - record$rows, "row"),
      " would fill them, at a step of ",
      step_label(record$clock),
      "."
    )
  }
}
