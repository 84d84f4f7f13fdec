# A deSolve-style model, with all that one step of it needs.
ode_simulator <- function(model, box, states, dt, parms, control, arg = "model") {
  check_ode_function(model, arg)
  if (ncol(box) > length(states) && !is.null(parms) && !is.list(parms) && !is.numeric(parms)) {
    fail_argument("parms", "NULL, a named numeric vector or a list, to which the inputs can be added", parms)
  }
  list(
    kind = "ode",
    fun = model,
    states = states,
    dt = dt,
    parms = parms,
    rtol = control$rtol,
    atol = control$atol,
    scale = unname(box["upper", states] - box["lower", states])
  )
}

check_ode_function <- function(model, arg) {
  check_function(model, arg, "a `function(t, state, parms)`")
  arguments <- names(formals(model))
  if (length(arguments) < 3 && !"..." %in% arguments) {
    fail(c(
      paste0("`", arg, "` must take three arguments, `t`, `state` and `parms`, as for deSolve."),
      i = "For a function that returns the next state, use `dynemu(step_model(fun), ...)`."
    ))
  }
}

with_inputs <- function(parms, inputs) {
  if (length(inputs)) {
    parms[names(inputs)] <- inputs
  }
  parms
}

# Solves the model from the named vector `start`, and returns a row for each time.
solve_ode <- function(model, start, times, parms, scale, rtol, atol) {
  states <- names(start)
  stopped_by <- NULL
  held <- list()
  # No condition can pass through Rust, so each is kept and raised again afterwards.
  hold <- function(condition) {
    if (length(held) < 50) {
      held <<- unique(c(held, list(condition)))
    }
    tryInvokeRestart(if (inherits(condition, "warning")) "muffleWarning" else "muffleMessage")
  }
  derivative <- function(t, state) {
    names(state) <- states
    tryCatch(
      withCallingHandlers(as_derivative(model(t, state, parms), states), warning = hold, message = hold),
      error = function(condition) stopped_by <<- model_failure(condition, state)
    )
  }
  request <- list(derivative = derivative, start = start, times = times, scale = scale, rtol = rtol, atol = atol)
  outcome <- rust_solve(request, list(threads = 1, portable = FALSE, report = isTRUE))
  if (inherits(stopped_by, "dynemu_error")) {
    stop(stopped_by)
  }
  if (!is.null(stopped_by)) {
    fail(stopped_by, "dynemu_error_model")
  }
  if (!is.null(outcome$failure)) {
    raise_failure(outcome)
  }
  for (condition in held) {
    if (inherits(condition, "warning")) warning(condition) else message(condition)
  }
  outcome$value
}

model_failure <- function(condition, state) {
  if (inherits(condition, "dynemu_error_shape")) {
    return(condition)
  }
  paste0("The model failed at the state ", shown_point(state), ": ", conditionMessage(condition))
}

as_derivative <- function(value, states) {
  slopes <- if (is.list(value) && length(value)) value[[1]]
  if ((is.numeric(slopes) || is.logical(slopes)) && length(slopes) == length(states)) {
    return(as.double(slopes))
  }
  fail_shape(
    paste0(
      "The model must return a list whose first element has ",
      counted(length(states), "derivative"),
      ", for ",
      ticked(states),
      "."
    ),
    if (is.list(value)) paste("Its first element is", described(slopes)) else paste("It returned", described(value))
  )
}

# A result of the wrong shape is a mistake in the model, which every run would repeat.
fail_shape <- function(wanted, found) {
  fail(c(wanted, x = paste0(found, ".")), c("dynemu_error_shape", "dynemu_error_model"))
}
