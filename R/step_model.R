#' Any simulator, as one step
#'
#' Wraps a simulator that R can call, compiled or external, for [dynemu()].
#'
#' @param fun A `function(state, inputs)` that returns the states one step later. Both arguments are named
#'   numeric vectors, and `inputs` is in the order given to [dynemu()], or empty. The result is matched by name if it
#'   has all the states' names, and otherwise by position. Names in another order that the code does not spell out, as
#'   from `c(state[2], state[1])`, give a warning. An error, a lone `NA` or a string marks a failed run.
#' @param checkpoint `NULL` or a string: a folder in which each step is kept as it ends. See [checkpoints].
#' @return An object of class `dynemu_step_model`.
#' @examples
#' ricker <- step_model(function(state, inputs) state * exp(inputs[["r"]] * (1 - state)))
#' set.seed(1)
#' fit <- dynemu(ricker, states = list(N = c(0.05, 2)), inputs = list(r = c(1, 2)), dt = 1, n = 40)
#' plot(predict(fit, start = c(N = 0.1), times = 0:20, inputs = list(r = 1.8)))
#' @export
step_model <- function(fun, checkpoint = NULL) {
  check_function(fun, "fun", "a `function(state, inputs)`")
  arguments <- formals(fun)
  if (length(arguments) == 3 && names(arguments)[1] %in% c("t", "time") && rlang::is_missing(arguments[[3]])) {
    fail(c(
      "`fun` must be a `function(state, inputs)` that returns the next state.",
      i = "Give a deSolve-style `function(t, state, parms)` to `dynemu()` itself, without `step_model()`."
    ))
  }
  structure(list(fun = fun, checkpoint = check_folder(checkpoint)), class = "dynemu_step_model")
}

#' @export
print.dynemu_step_model <- function(x, ...) {
  cat("<dynemu_step_model>\n")
  print(x$fun)
  invisible(x)
}

call_step_model <- function(fun, state, inputs) {
  arguments <- names(formals(fun))
  value <- if (length(arguments) == 1 && arguments != "..." && !length(inputs)) fun(state) else fun(state, inputs)
  if (is.matrix(value) && nrow(value) == 1) {
    value <- row_of(value, 1)
  }
  if (is.list(value)) {
    value <- unlist(value)
  }
  # A lone NA or NULL is how many simulators report a failure.
  if (!length(value) || (is.atomic(value) && all(is.na(value)))) {
    return(rep(NaN, length(state)))
  }
  # So is the text of an error, as from `try()`.
  if (is.character(value) && length(value) == 1) {
    stop(trimws(value), call. = FALSE)
  }
  if (all(names(state) %in% names(value))) {
    check_result_order(fun, names(value), names(state))
  }
  value <- match_states(value, names(state))
  if (!is.numeric(value) || length(value) != length(state)) {
    fail_shape(
      paste0("The step model must return ", counted(length(state), "number"), ", for ", ticked(names(state)), "."),
      paste("It returned", described(value))
    )
  }
  as.double(value)
}

# `c(N = state["N"] / 2)` is named "N.N", and arithmetic hands on names by accident. So names count only if they
# identify every state, and otherwise positions do, unless the names that do stand out contradict them.
match_states <- function(value, states) {
  given <- names(value)
  if (is.null(given)) {
    return(value)
  }
  if (all(states %in% given)) {
    return(value[states])
  }
  owner <- vapply(given, state_named, 1L, states)
  if (all(seq_along(states) %in% owner)) {
    return(value[match(seq_along(states), owner)])
  }
  unknown <- is.na(owner) & nzchar(given)
  if (any(unknown) && any(owner != seq_along(owner), na.rm = TRUE)) {
    fail_shape(
      paste0("The step model's result must be named ", ticked(states), ", or be in that order."),
      paste("It is named", ticked(given))
    )
  }
  value
}
