# Which of the `ode_args` are the solver's, and which are further arguments of the model.
#
# deSolve hands the latter on through `...`, where R may take `s` for `state` or `a` for `atol`. So they are bound to
# the user's functions instead, and the solver gets only its own, by their full names.

# The arguments of deSolve that are functions, and get the further arguments as the model does.
solver_callbacks <- c("jacfunc", "jacvec", "rootfunc", "res", "jacres")

# `ode_args` with the method, and those of the solver's arguments that are abbreviated, spelt out.
spelt_out <- function(simulator) {
  complete <- function(ode_args, full) {
    open <- which(!names(ode_args) %in% c(full, simulator$own_arguments))
    full <- setdiff(full, names(ode_args))
    meant <- full[pmatch(names(ode_args)[open], full)]
    names(ode_args)[open[!is.na(meant)]] <- meant[!is.na(meant)]
    ode_args
  }
  simulator$ode_args <- complete(simulator$ode_args, "method")
  method <- simulator$ode_args[["method"]]
  if (is.character(method)) {
    methods <- eval(formals(deSolve::ode)$method)
    simulator$ode_args$method <- c(methods[pmatch(method[1], methods, 0)], method)[1]
  }
  complete(simulator$ode_args, solver_arguments(simulator))
}

# The function of deSolve, or of the user, that takes the steps.
solver_of <- function(simulator) {
  method <- simulator$ode_args[["method"]] %||% if (length(simulator$ode_args[["dimens"]]) > 1) "lsodes" else "lsoda"
  if (!is.character(method)) {
    return(if (is.function(method)) method else deSolve::rk)
  }
  switch(
    method,
    lsoda = ,
    lsodar = ,
    lsodes = ,
    vode = ,
    daspk = ,
    radau = getExportedValue("deSolve", method),
    euler = ,
    rk4 = ,
    ode23 = ,
    ode45 = ,
    iteration = deSolve::rk,
    deSolve::lsode
  )
}

is_desolves <- function(solver) {
  identical(environment(solver), asNamespace("deSolve"))
}

# `ode.1D()` and its kin take the layout of a grid, which `ode()` would hand on to the model.
desolve_entry <- function(simulator) {
  given <- setdiff(names(simulator$ode_args), simulator$own_arguments)
  if (!any(c("nspec", "dimens") %in% given)) {
    return(deSolve::ode)
  }
  list(deSolve::ode.1D, deSolve::ode.2D, deSolve::ode.3D)[[min(max(length(simulator$ode_args[["dimens"]]), 1), 3)]]
}

# The names that the solver keeps for itself. A user's own may hand any of deSolve's on to one of those.
solver_arguments <- function(simulator) {
  solver <- solver_of(simulator)
  own <- c(names(formals(desolve_entry(simulator))), names(formals(solver)))
  if (!is_desolves(solver) && "..." %in% names(formals(solver))) {
    usual <- lapply(c(deSolve::lsoda, deSolve::lsode, deSolve::lsodes, deSolve::radau), function(f) names(formals(f)))
    own <- c(own, setdiff(unlist(usual), simulator$own_arguments))
  }
  setdiff(own, c("y", "times", "func", "parms", "..."))
}

# A compiled model takes none, so whatever it is given is for deSolve to judge.
further_arguments <- function(simulator) {
  given <- simulator$ode_args
  if (is.function(simulator$fun) && length(given)) given[!names(given) %in% solver_arguments(simulator)]
}

# `fun`, called with the `further` arguments after any others.
with_further <- function(fun, further) {
  if (!length(further) || !is.function(fun)) {
    return(fun)
  }
  call <- as.call(c(quote(fun), quote(...), lapply(further, function(value) call("quote", value))))
  as.function(c(formals(function(...) NULL), call), environment())
}

# The simulator with its `call`: deSolve's `entry`, its `arguments` with the model as `func`, and the `further` ones.
# That takes as long to work out as a short step takes to solve, so a batch does it once.
with_solver_call <- function(simulator) {
  if (simulator$kind != "desolve" || !is.null(simulator[["call"]])) {
    return(simulator)
  }
  further <- further_arguments(simulator)
  arguments <- as.list(simulator$ode_args)[!names(simulator$ode_args) %in% names(further)]
  arguments$func <- simulator$fun
  bound <- intersect(c("func", solver_callbacks), names(arguments))
  arguments[bound] <- lapply(arguments[bound], with_further, further)
  simulator$call <- list(entry = desolve_entry(simulator), arguments = arguments, further = further)
  simulator
}
