# The first solves of an `ode()` call, which settle what its pilots will be asked for: the outputs, the solver's
# tolerances, the model's signals and the steps. Returns the study with those and its `simulator`.

set_up_ode <- function(study, outputs, events) {
  timed <- c(events[["time"]], study$events[, "time"], as.list(study$simulator[["events"]][["data"]])[["time"]])
  study$grid <- with_event_knots(study$times, as.double(timed))
  simulator <- with_quick_method(study$simulator)
  # Left to itself a solver steps past the end, where a forcing may have no value.
  can_stop <- is.null(simulator$ode_args[["method"]] %||% simulator$ode_args[["tcrit"]])
  began <- Sys.time()
  written <- tryCatch(solve_as_written(study, simulator), dynemu_error_model = function(condition) {
    if (can_stop) solve_as_written(study, c(simulator, stops_at_end = TRUE)) else stop(condition)
  })
  study$solve_seconds <- time_solve(study, simulator, seconds_since(began))
  check_events_on_solves(study, list(written))
  if (nrow(study$events) && has_fixed_steps(simulator)) {
    check_events_as_written(study, simulator, events, written)
  }
  study$outputs <- choose_outputs(outputs, written$values[, -seq_along(study$states), drop = FALSE])
  simulator$outputs <- study$outputs
  if (is.function(simulator$fun)) {
    parms <- with_inputs(simulator$parms, study$usual[study$inputs])
    model <- with_further(simulator$fun, further_arguments(simulator))
    check_derivative_order(model, study$times[1], study$usual[study$states], parms)
  }
  uses_time <- reads_time(study, simulator, written)
  if (study$strategy == "direct") {
    simulator$stops_at_end <- can_stop && uses_time
    return(plan_whole_solves(study, simulator, written))
  }
  found <- if (uses_time) find_signals(study, simulator, written) else list(jumps = numeric())
  study$signals <- found$signals
  if (has_fixed_steps(simulator)) {
    lengths <- range(diff(study$grid))
    study$shortest <- if (lengths[2] > 1.000001 * lengths[1]) lengths[1]
    return(replace(study, c("simulator", "precision"), list(simulator, 1e-12)))
  }
  study$grid <- with_knots(study$grid, found$jumps)
  simulator$restarts <- snap(found$jumps, study$grid)
  simulator$stops_at_end <- can_stop && !is.null(found$signals)
  # An R model that reads `t` may have a pulse that no probe met, which only steps as short as the user's would find.
  free <- is.null(found$signals) && !(uses_time && is.function(simulator$fun))
  plan_steps(study, simulator, written, if (free) diff(range(study$grid)) else max(diff(study$times)))
}

# `lsoda()` answers stiffness with a dense Jacobian, which for many states takes longer than the short steps of
# a method without one.
with_quick_method <- function(simulator) {
  if (
    length(simulator$states) > 300 &&
      !any(c("method", "jacfunc", "jactype", "nspec", "dimens") %in% names(simulator$ode_args))
  ) {
    simulator$ode_args[c("method", "maxsteps")] <- list("ode45", simulator$ode_args[["maxsteps"]] %||% 1e5)
  }
  simulator
}

# The usual scenario at the user's own tolerances, with the times that the solver `asked` the model about.
solve_as_written <- function(study, simulator) {
  asked <- numeric()
  model <- simulator$fun
  if (is.function(model)) {
    # With no formals, it can take no further argument for one of its own.
    simulator$fun <- function(...) {
      asked[length(asked) + 1] <<- ..1
      model(...)
    }
  }
  solve <- plan_solve(study, study$usual)
  solve$values <- tryCatch(solve_knots(simulator, solve), error = function(condition) {
    if (inherits(condition, "dynemu_error") || is_time_limit(condition)) {
      stop(condition)
    }
    fail_model(
      "The model could not be solved as it is written.",
      x = conditionMessage(condition),
      i = paste0("This was from ", shown_scenario(study$usual), "."),
      i = "Check that `deSolve::ode()` solves it. Further arguments of that call go in `ode_args`."
    )
  })
  c(solve, list(asked = sort(unique(asked))))
}

choose_outputs <- function(outputs, values) {
  available <- colnames(values) %||% character()
  if (is.null(outputs) && length(available) > limits$variables) {
    tell(paste0(
      "The model has ",
      counted(length(available), "output"),
      ", so none is emulated. Name some in `outputs`."
    ))
    return(character())
  }
  chosen <- outputs %||% available
  if (!is.character(chosen) || !all(chosen %in% available) || anyDuplicated(chosen)) {
    fail_argument(
      "outputs",
      if (length(available)) paste("some of", ticked(available)) else "NULL, as the model has none",
      outputs
    )
  }
  check_limit(length(chosen), "variables", "output")
  undefined <- chosen[colSums(!is.finite(values[, chosen, drop = FALSE])) > 0]
  if (length(undefined)) {
    caution(c(
      paste0("The output ", ticked(undefined), " is not finite at every time, so it is not emulated."),
      i = "Compute it from the predicted states instead."
    ))
  }
  setdiff(chosen, undefined)
}

# The simulator at `rtol`, with an `atol` for each state that suits how small it gets in a `solve` of this `precision`.
tightened_for <- function(simulator, solve, rtol, precision, hmax) {
  depths <- call_rust(rust_depths, list(solves = list(solve), precision = precision))[seq_along(simulator$states)]
  if (length(depths) > 300) {
    depths <- pmax(depths, max(depths) / 10)
  }
  tightened(simulator, rtol, 10 * rtol * ifelse(depths > 0, depths, max(depths, 1e-6)), hmax)
}

# The `solve` with its values, and the tightest `rtol` at which `simulator_at(rtol)` could give them.
solve_closely <- function(study, simulator_at, solve) {
  for (rtol in pmax(study$settings$control$rtol, c(1e-9, 1e-7, 1e-5))) {
    solved <- try_solve(without_outputs(simulator_at(rtol)), solve)
    if (is.null(solved$cause)) {
      return(c(solved, rtol = rtol))
    }
  }
  fail_model("The model could not be solved accurately enough to learn from.", x = solved$cause)
}

# The direct strategy alone needs no steps. Further times cost a solver little, and serve predictions between the
# others.
plan_whole_solves <- function(study, simulator, written) {
  if (has_fixed_steps(simulator)) {
    return(replace(study, c("simulator", "precision"), list(simulator, 1e-12)))
  }
  simulator_at <- function(rtol) tightened_for(simulator, written, rtol, 1e-4, max(diff(study$times)))
  study$grid <- split_steps(study$grid, ceiling(min(200, 1e4 / length(study$states)) / length(study$grid)))
  rtol <- solve_closely(study, simulator_at, plan_solve(study, study$usual))$rtol
  replace(study, c("simulator", "precision"), list(simulator_at(rtol), 100 * rtol))
}

# Solves the usual scenario closely and densely, and chooses the steps from that.
plan_steps <- function(study, simulator, written, hmax) {
  grid <- study$grid
  restarts <- intersect(grid, c(grid[1], snap(study$events[, "time"], grid), simulator$restarts))
  times <- call_rust(
    rust_dense_times,
    list(knots = grid, restarts = restarts, most = min(5e4, 1e7 / length(study$states)))
  )
  dense <- new_solve(study$usual, new_timetable(times, study$events), study$states)
  tighten <- function(rtol, solve, precision) tightened_for(simulator, solve, rtol, precision, hmax)
  dense <- solve_closely(study, function(rtol) tighten(rtol, written, 1e-4), dense)
  rtol <- dense$rtol
  dense$scored <- steps_at(dense, study$times)
  solves <- c(list(dense), solve_corners(study, without_outputs(tighten(max(rtol, 1e-6), dense, 1e-4)), dense))
  request <- list(solves = solves, knots = grid, restarts = restarts, most = max(4000, 4 * length(grid)))
  planned <- call_rust(rust_plan_steps, c(request, list(kinds = state_kinds(study$states), signals = study$signals)))
  study[c("grid", "shortest")] <- list(planned$knots, min(planned$shortest, diff(study$times)))
  coarse <- new_solve(study$usual, list(knots = unique(dense$knots[dense$knots %in% planned$knots])), study$states)
  coarse$values <- dense$values[match(coarse$knots, dense$knots), , drop = FALSE]
  replace(study, c("simulator", "precision"), list(tighten(rtol, coarse, 100 * rtol), 100 * rtol))
}

# Where a range is wide, paths from its ends may turn far more sharply than the usual one, and need shorter steps.
solve_corners <- function(study, simulator, dense, count = 4) {
  ranges <- study$ranges[, study$ranges["lower", ] < study$ranges["upper", ], drop = FALSE]
  if (all(ranges["upper", ] - ranges["lower", ] <= 0.5 * apply(abs(ranges), 2, max))) {
    return(list())
  }
  corners <- place_scenarios(study, replicate(ncol(ranges), sample(rep_len(0:1, count))))
  # The pilots will report what goes wrong here.
  solve <- function(corner) suppressWarnings(try_solve(simulator, replace(dense, "history", list(t(corner)))))
  succeeded(lapply(rows_of(unique(corners)), solve))
}

# The `solve` with its `values`, or with the `cause` of its failure. It only plans the study, and is in no ledger.
try_solve <- function(simulator, solve) {
  tryCatch(replace(solve, "values", list(solve_knots(simulator, solve))), error = function(condition) {
    if (inherits(condition, "dynemu_error_limit")) stop(condition) else ignore_error(condition)
    c(solve, cause = conditionMessage(condition))
  })
}

# deSolve calls an R model once more at each time for its outputs.
without_outputs <- function(simulator) {
  model <- simulator$fun
  if (is.function(model)) {
    simulator$fun <- function(...) model(...)[1]
  }
  simulator$outputs <- character()
  simulator
}

# States whose names differ only in their numbers, such as the cells of one field, are of one kind.
state_kinds <- function(states) {
  stems <- gsub("[0-9]+", "", states)
  match(stems, unique(stems)) - 1
}
