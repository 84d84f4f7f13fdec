#' Coefficients and likelihood of a fit
#'
#' Both describe the map from one step to the next. A fit to recorded series may be an average of several
#' maps. Both then describe the one with most weight, and a message says so.
#'
#' They do not apply to a direct fit, nor to one whose states are reduced to a few patterns or whose steps differ in
#' length, and then give an error of class `dynemu_error_method`. So does `logLik()` for a simulator's fit on a log
#' scale.
#'
#' @param object A `dynemu_fit`.
#' @param ... Ignored.
#' @return `coef()` returns a matrix with a row for each state and output, in their own units. Its columns are
#'   the linear trend of the next state or of the output, the squared length-scales (`theta.*`), the process
#'   variance `tau2`, the `nugget` as a share of it, and `noise_sd`, the noise that the band adds at each step.
#'
#'   | name | the variable |
#'   |---|---|
#'   | `u`, `u.lag2` | `u` in the latest row, and in the one before |
#'   | `u.lag0` | input `u` in the row that is being predicted |
#'   | `u.memory9`, `u.sum` | its past, forgotten over a time of 9, and its running sum |
#'   | `signal1.mean`, `.tilt`, `.value` | a pattern in the model's own dependence on time |
#'
#'   Where a variable is on a log scale, all of these are for log(x + offset), except its filters; the attribute
#'   `log_offsets` then names those variables. For an average, the attribute `members` has every map's matrix,
#'   and `weights` their weights.
#'
#'   `logLik()` returns the restricted log-likelihood of the next states, in their own units. For a fit from
#'   [as_dynemu_fit()] it is the profile log-likelihood, which CRAN's package maximises.
#' @examples
#' set.seed(1)
#' fit <- dynemu(function(t, state, parms) list(sin(state)), list(x = c(0, 4)), dt = 0.1)
#' coef(fit)
#' logLik(fit)
#' @export
coef.dynemu_fit <- function(object, ...) {
  fit <- open_fit(object, "object", deep = TRUE)
  check_has_coefficients(fit$emulator, "coef()")
  tables <- lapply(c(list(fit$emulator), fit$emulator$others), coefficient_table, fit)
  if (length(tables) == 1) {
    return(tables[[1]])
  }
  tell_of_leader(fit$emulator)
  structure(tables[[1]], members = tables, weights = fit$emulator$weights)
}

#' @rdname coef.dynemu_fit
#' @export
logLik.dynemu_fit <- function(object, ...) {
  fit <- open_fit(object, "object", deep = TRUE)
  emulator <- fit$emulator
  check_has_coefficients(emulator, "logLik()")
  states <- seq_along(fit$states)
  log_slopes <- if (all(is.na(log_offsets(emulator)[states]))) 0 else fit$record$log_slopes
  if (!is_number(log_slopes)) {
    fail_inapplicable("logLik()", "it has states on a log scale, and does not keep their values")
  }
  tell_of_leader(emulator)
  terms <- ncol(emulator$points) + 1
  runs <- count_pairs(fit)
  freedom <- if (fit$source == "cran") runs else runs - terms + (fit$record$shrunk %||% 0)
  on_unit_scale <- sum(vapply(emulator$processes, `[[`, 0, "log_likelihood"))
  value <- on_unit_scale - freedom * sum(log(emulator$range[states])) - log_slopes
  structure(value, df = 2 * terms * length(states), nobs = runs, class = "logLik")
}

fail_inapplicable <- function(what, why) {
  fail_method(
    paste0("`", what, "` does not apply to this fit: ", why, "."),
    i = "Use `summary()` to see how good it is."
  )
}

check_has_coefficients <- function(emulator, what) {
  if (is.null(emulator[["processes"]])) {
    fail_inapplicable(what, "it emulates whole series directly, and has no map from one step to the next")
  }
  if (!is.null(emulator$coordinates$reduction)) {
    fail_inapplicable(what, "it follows a few patterns of the states, and not the states themselves")
  }
  if (length(emulator$step$saturations)) {
    fail_inapplicable(what, "its steps differ in length, so that no one map leads to the next state")
  }
}

tell_of_leader <- function(emulator) {
  if (length(emulator$weights) > 1) {
    tell(paste0(
      "The fit averages ",
      length(emulator$weights),
      " models. This describes the first, which has ",
      percent(round(emulator$weights[1], 2)),
      " of the weight. Set `lags` to fit one alone."
    ))
  }
}

coefficient_table <- function(emulator, fit) {
  change <- column_names(emulator, emulator, fit)
  read_out <- if (!is.null(emulator$outputs)) column_names(emulator$outputs, emulator, fit)
  columns <- unique(c(change, read_out))
  first_output <- length(emulator$range) - length(fit$outputs)
  of_state <- function(state) {
    row <- coefficient_row(emulator, emulator, state, state, match(change, columns), length(columns))
    # The process is of the change.
    replace(row, 1 + state, row[1 + state] + 1)
  }
  of_output <- function(output) {
    variable <- first_output + output
    row <- coefficient_row(emulator$outputs, emulator, output, variable, match(read_out, columns), length(columns))
    replace(row, 1, row[1] + emulator$centre[variable])
  }
  table <- do.call(rbind, c(lapply(seq_along(fit$states), of_state), lapply(seq_along(fit$outputs), of_output)))
  dimnames(table) <- list(
    c(fit$states, fit$outputs),
    c("(Intercept)", columns, paste0("theta.", columns), "tau2", "nugget", "noise_sd")
  )
  offsets <- log_offsets(emulator)
  if (!all(is.na(offsets))) {
    attr(table, "log_offsets") <- stats::setNames(offsets, c(fit$states, fit$inputs, fit$outputs))[!is.na(offsets)]
  }
  table
}

# One of a map's processes, which gives the variable `target`. Its columns take these `places` among `count`.
coefficient_row <- function(map, emulator, index, target, places, count) {
  process <- map$processes[[index]]
  range <- emulator$range[target]
  widths <- emulator$range[map$variable]
  slopes <- process$trend[-1] * range / widths
  c(
    (process$trend[1] - sum(process$weights)) * range - sum(slopes * emulator$centre[map$variable]),
    replace(numeric(count), places, slopes),
    replace(rep(Inf, count), places, process$theta * widths^2),
    process$variance * range^2,
    process$nugget,
    sqrt(process$band$noise) * range
  )
}

column_names <- function(map, emulator, fit) {
  variables <- make.unique(c(fit$states, fit$inputs, driver_table(emulator, fit)$label))
  make.unique(paste0(variables[map$variable], ifelse(map$delay > 0, paste0(".lag", map$delay + 1), "")))
}
