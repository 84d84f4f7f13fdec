# The starts of predictions, and their uncertainty.

check_start_var <- function(start_var, states, arg = "start_var") {
  if (is.null(start_var)) {
    return(NULL)
  }
  size <- length(states)
  if (is.matrix(start_var) && nrow(start_var) > 1) {
    return(check_covariance(start_var, states, arg))
  }
  if (is_number(start_var) && is.null(names(start_var)) && !is.matrix(start_var)) {
    start_var <- rep(start_var, size)
  }
  variances <- check_point(start_var, states, arg)
  if (any(variances < 0)) {
    fail(c(paste0("`", arg, "` cannot be negative."), x = paste0("It is ", shown_point(variances[variances < 0]), ".")))
  }
  diag(variances, size)
}

check_covariance <- function(covariance, states, arg) {
  size <- length(states)
  if (!identical(dim(covariance), c(size, size))) {
    fail(paste0("`", arg, "` must be a vector of variances, or a ", size, " by ", size, " covariance matrix."))
  }
  labels <- list(rownames(covariance) %||% colnames(covariance), colnames(covariance) %||% rownames(covariance))
  dimnames(covariance) <- labels
  covariance <- t(check_table(t(check_table(covariance, states, arg)), states, arg))
  # Correlations are judged, so that states in very different units count alike.
  sd <- sqrt(pmax(diag(covariance), .Machine$double.xmin))
  correlation <- covariance / sd / rep(sd, each = length(sd))
  valid <- all(is.finite(correlation)) &&
    max(abs(correlation - t(correlation))) < 1e-8 &&
    min(eigen(correlation, symmetric = TRUE, only.values = TRUE)$values) > -1e-8
  if (!valid) {
    fail(paste0("`", arg, "` must be a covariance matrix: symmetric and positive semi-definite."))
  }
  covariance
}

check_start <- function(start, states, units) {
  if (is.null(start)) check_point(names = states, arg = "start") else check_point(start, states, "start", units)
}

# The `history` of starts of one row each: `values` in the columns that are `given`, and elsewhere the `usual` row.
fill_starts <- function(fit, values, usual = 0) {
  if (!nrow(values)) {
    fail("`starts` has no rows.")
  }
  labels <- dimnames(values)[[2]]
  variables <- c(fit$states, fit$inputs)
  history <- matrix(usual, nrow(values), length(variables), byrow = TRUE, dimnames = list(NULL, variables))
  history[, labels] <- values
  list(history = history, given = labels)
}

# A table without names has all the columns that are `settable`, or else the states.
start_columns <- function(starts, fit, settable = c(fit$states, fit$inputs)) {
  colnames(starts) %||% if (NCOL(starts) == length(settable)) settable else fit$states
}

table_starts <- function(starts, fit) {
  variables <- c(fit$states, fit$inputs)
  given <- start_columns(starts, fit)
  check_known_names(given, fit$states, "starts", variables)
  fill_starts(fit, check_table(starts, intersect(variables, given), "starts", units = fit_units(fit)))
}

# Warns of the first state that starts more than its `slack` outside the fitted `ranges`, and returns how such a
# scenario is unvalidated. `starts` has a row for each path.
warn_of_starts <- function(starts, ranges, slack, advice) {
  beyond <- t(starts) < ranges[1, ] - slack | t(starts) > ranges[2, ] + slack
  if (!any(beyond)) {
    return(NULL)
  }
  state <- which(rowSums(beyond) > 0)[1]
  found <- paste(ticked(colnames(ranges)[state]), "starts at", shown(starts[beyond[state, ], state][1], 4))
  fitted <- if (ranges[1, state] == ranges[2, state]) "only at" else "from"
  caution_input(
    "A start is outside the range that the fit was validated for, so the emulator extrapolates.",
    x = paste0(found, ", and was fitted ", fitted, " ", shown_span(ranges[, state], 4), "."),
    i = advice
  )
  "a start outside its range"
}
