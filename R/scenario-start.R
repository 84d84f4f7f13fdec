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
  if (!identical(dim(covariance), rep(length(states), 2))) {
    fail(paste0(
      "`",
      arg,
      "` must be a vector of variances, or a ",
      length(states),
      " by ",
      length(states),
      " covariance matrix."
    ))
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

table_starts <- function(starts, fit) {
  variables <- c(fit$states, fit$inputs)
  if (is.null(colnames(starts))) {
    given <- if (NCOL(starts) == length(variables)) variables else fit$states
  } else {
    check_known_names(colnames(starts), fit$states, "starts", variables)
    given <- intersect(variables, colnames(starts))
  }
  values <- check_table(starts, given, "starts", units = fit_units(fit))
  history <- matrix(0, nrow(values), length(variables), dimnames = list(NULL, variables))
  history[, given] <- values
  list(history = history, own_inputs = setdiff(given, fit$states))
}

count_starts <- function(fit, history) {
  if (!nrow(history)) {
    fail("`starts` has no rows.")
  }
  nrow(history) / history_depth(fit)
}
