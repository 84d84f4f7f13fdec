# What a fit to a box shares with one from `start` and `times`: `ode_args`, `outputs` and `scales`.

# The simulator with its `outputs`, and the `offsets` of the log scales that were asked for.
with_box_options <- function(simulator, box, outputs, scales) {
  if (length(outputs)) {
    simulator$outputs <- choose_outputs(outputs, outputs_at(simulator, t(colMeans(box))))
  }
  logs <- read_scales(scales, c(colnames(box), simulator$outputs))
  check_logs_positive(logs, row_of(box, "lower"))
  if (any(logs %in% 1)) {
    simulator$logged <- names(logs)[logs %in% 1]
  }
  simulator
}

# NaN for a linear scale. A log scale that reaches zero turns linear at a millionth of its highest value.
box_offsets <- function(ranges, logged) {
  unname(ifelse(colnames(ranges) %in% logged, ifelse(ranges["lower", ] > 0, 0, 1e-6 * ranges["upper", ]), NaN))
}

# The default design, even on each variable's own scale.
scaled_design <- function(box, n, logged) {
  offsets <- box_offsets(box, logged)
  logs <- which(!is.na(offsets))
  box[, logs] <- log(box[, logs] + rep(offsets[logs], each = 2))
  design <- hypercube(box, n)
  design[, logs] <- pmax(exp(design[, logs]) - rep(offsets[logs], each = nrow(design)), 0)
  design
}

# An ODE simulator whose runs go through deSolve. Its `fun` serves the probes.
box_desolve_simulator <- function(model, box, states, dt, parms, control, ode_args) {
  call <- desolve_simulator(model, states, parms, ode_args, ncol(box) > length(states))
  check_no_root(call)
  derivative <- function(t, state, parms) desolve_probe(replace(call, "parms", list(parms)), state, NULL)(t)
  environment(derivative) <- list2env(list(call = call), parent = topenv())
  simulator <- ode_simulator(derivative, box, states, dt, parms, control)
  simulator$desolve <- tightened(call, max(control$rtol, 1e-12), max(control$atol, 1e-14) * simulator$scale, dt)
  simulator
}

# The model's further results at each row of `points`, named as deSolve names them.
outputs_at <- function(simulator, points) {
  states <- seq_along(simulator$states)
  at <- function(point) {
    results <- simulator$fun(0, point[states], with_inputs(simulator$parms, point[-states]))[-1]
    values <- unlist(if (is.character(simulator$desolve$fun)) unname(results) else results)
    labels <- output_names(names(values) %||% character(length(values)), simulator$states)
    stats::setNames(values %||% numeric(), labels)
  }
  blaming_model("The model's outputs could not be computed.", do.call(rbind, lapply(rows_of(points), at)))
}

# The `values` of the simulator's outputs at each row of `points`, and the `offsets` of their scales.
box_outputs <- function(simulator, points) {
  values <- outputs_at(simulator, points)[, simulator$outputs, drop = FALSE]
  check_cells(values, !is.finite(values), "outputs")
  ranges <- column_ranges(values)
  check_logs_positive(stats::setNames(colnames(ranges) %in% simulator$logged + 0, colnames(ranges)), row_of(ranges, 1))
  list(values = values + 0, offsets = box_offsets(ranges, simulator$logged))
}

# `given` says which arguments of the route with `start` and `times` were given.
check_box_route <- function(events, has_tolerance, solves, strategy) {
  given <- c(events = !is.null(events), tolerance = has_tolerance, solves = !is.null(solves))
  given[["strategy = \"direct\""]] <- check_strategy(strategy) == "direct"
  if (any(given)) {
    fail(c(
      paste0(ticked(names(given)[given]), " needs whole paths, and a fit to a box has only single steps."),
      i = "Give `start` and `times` in place of `states` and `dt`."
    ))
  }
}
