# Runs one step from each row of `design`, and returns those runs after the `earlier` ones.
run_simulator <- function(simulator, design, earlier = NULL) {
  design <- design[!duplicated(design), , drop = FALSE]
  count <- nrow(design)
  journal <- list2env(list(
    earlier = earlier,
    design = design,
    done = logical(count),
    causes = rep(NA_character_, count),
    after = matrix(NA_real_, count, length(simulator$states), dimnames = list(NULL, simulator$states))
  ))
  the$journal <- journal
  bar <- cli::cli_progress_bar("Running the simulator", total = count)
  keep <- function(result) {
    if (journal$done[result$run]) {
      return(invisible())
    }
    journal$after[result$run, ] <- result$after
    journal$causes[result$run] <- result$cause
    journal$done[result$run] <- TRUE
    # The simulator may itself have fitted an emulator.
    the$journal <- journal
    if (sum(journal$done) < count) cli::cli_progress_update(id = bar)
  }
  # Each run has its own seed, so that a stochastic simulator gives the same results on any worker.
  batch <- list(
    runs = seq_len(count),
    design = design,
    seeds = sample.int(.Machine$integer.max, count),
    kinds = RNGkind()
  )
  if (count_workers() > 0) {
    run_on_workers(simulator, batch, keep)
  } else {
    run_batch(simulator, batch, keep)
  }
  recover_runs()
}

run_batch <- function(simulator, batch, keep) {
  for (run in batch$runs) {
    keep(c(list(run = run), with_seed(batch$seeds[run], run_once(simulator, row_of(batch$design, run)), batch$kinds)))
  }
}

run_once <- function(simulator, point) {
  states <- seq_along(simulator$states)
  step <- function() {
    if (simulator$kind == "step") {
      return(call_step_model(simulator$fun, point[states], point[-states]))
    }
    parms <- with_inputs(simulator$parms, point[-states])
    times <- (simulator$origin %||% 0) + c(0, simulator$dt)
    solve_ode(simulator$fun, point[states], times, parms, simulator$scale, simulator$rtol, simulator$atol)[2, ]
  }
  tryCatch(list(after = step(), cause = NA_character_), error = function(condition) {
    if (inherits(condition, "dynemu_error_shape")) {
      stop(condition)
    }
    list(after = NA_real_, cause = conditionMessage(condition))
  })
}

# Each worker gets one batch, since a future costs more than many a run. It reports each run as it
# finishes, so that an interrupt or a crashed worker loses none.
run_on_workers <- function(simulator, batch, keep) {
  shares <- split(batch$runs, batch$runs %% min(count_workers(), length(batch$runs)))
  launch <- function(runs) {
    # `future` finds the globals of the user's functions only if those are globals themselves.
    globals <- list(
      fun = simulator$fun,
      simulator = simulator[names(simulator) != "fun"],
      batch = replace(batch, "runs", list(runs))
    )
    for (helper in Filter(is.function, if (is.list(simulator$parms)) simulator$parms)) {
      globals[[paste0("helper", length(globals))]] <- helper
    }
    on_worker("run_reporting", globals)
  }
  withCallingHandlers(
    lapply(await(lapply(shares, launch)), lapply, keep),
    dynemu_run = function(condition) keep(condition$result)
  )
}

run_reporting <- function(fun, simulator, batch, ...) {
  results <- list()
  run_batch(c(simulator, fun = fun), batch, function(result) {
    results[[length(results) + 1]] <<- result
    signalCondition(rlang::cnd(c("dynemu_run", "immediateCondition"), result = result))
  })
  results
}
