# A deSolve-style model, with all that one step of it needs.
ode_simulator <- function(model, box, states, dt, parms, control, arg = "model") {
  check_ode_function(model, arg)
  check_parms(parms, ncol(box) > length(states))
  list(
    kind = "ode",
    fun = model,
    states = states,
    dt = dt,
    parms = own_copy(parms),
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

check_parms <- function(parms, has_inputs) {
  if (has_inputs && !is.null(parms) && !is.list(parms) && !is.numeric(parms)) {
    fail_argument("parms", "NULL, a named numeric vector or a list, to which the inputs can be added", parms)
  }
}

# data.table changes vectors in place, whoever else holds them, so what outlives a call is copied.
own_copy <- function(value) {
  rlang::duplicate(value)
}

with_inputs <- function(parms, inputs) {
  if (length(inputs)) {
    parms[names(inputs)] <- inputs
  }
  parms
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
  fail_model(c(wanted, x = paste0(found, ".")), c("dynemu_error_shape"))
}
