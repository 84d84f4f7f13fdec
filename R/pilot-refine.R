# More runs for a fit from pilot solves, over all its ranges or for one scenario.

# A `scenario` is solved whole and joins the pilots, where its errors then draw the new runs.
refine_from_pilots <- function(fit, scenario, runs, tolerance, batch) {
  # Accurate steps are cheaper to improve than whole series are.
  strategy <- scenario$strategy %||% fit[["strategy"]] %||% "stepwise"
  by_steps <- strategy == "stepwise" || has_steps(fit) && is_accurate(fit, "stepwise")
  count_of <- function(ledger) length(if (by_steps) ledger$steps else c(ledger$pilots, ledger$unseen))
  runs <- check_count(runs %||% max(if (by_steps) 30 else 10, count_of(fit$work) %/% 2), "runs", least = 0)
  check_runs_allowed(count_of(fit$work) + runs)
  batch <- check_count(batch %||% max(30, ceiling(runs / 3)), "batch")
  ledger <- new_ledger(resumed_study(fit), fit$work)
  ledger$study$tolerance <- check_positive(tolerance %||% fit$tolerance, "tolerance")
  check_same_pilot(ledger)
  add_runs <- (if (by_steps) step_rounds else solve_rounds)(ledger, fit, if (max(scenario$steps, 0) > 0) scenario)
  rounds <- fit$refinement %||%
    data.frame(round = 0, runs = count_of(fit$work), added = 0, error = max(fit$validation$error))
  repeat {
    count <- min(batch, runs)
    runs <- runs - count
    round <- add_runs(count, last = runs == 0)
    weighed <- weigh_solves(ledger, round$stepwise)
    error <- worst_error(weighed$ranked[[1]])
    rounds[nrow(rounds) + 1, ] <- list(nrow(rounds), count_of(ledger), count, error)
    if (runs == 0 || max(error, round$error) <= (tolerance %||% -1)) {
      break
    }
  }
  # A shortcut is for all the ranges, and would hide what was gained for one scenario.
  weighed <- if (is.null(scenario)) with_shortcut(ledger, weighed) else weighed
  refined <- new_pilot_fit(ledger, weighed, length(fit$work$failed))
  refined$refinement <- rounds
  refined
}

# Each of these returns a function that adds a round's runs to the ledger. That gives the `stepwise` validation, and
# any further `error` that must be within the tolerance.
step_rounds <- function(ledger, fit, scenario) {
  if (!is.null(scenario)) {
    solve_paths(ledger, "pilots", scenario)
  }
  latest <- list(emulator = stepwise_parts(fit$emulator), chosen = fit$work$chosen)
  function(count, last) {
    if (count > 0) {
      run_steps_near(ledger, ledger$pilots, latest$emulator, draw_scenarios(ledger$study, 64, TRUE), count)
    }
    latest <<- fit_round(ledger, latest, rescale = last && !is_accurate(fit, "stepwise"))
    stepwise <- validate_round(ledger, latest)
    list(stepwise = stepwise, error = c(stepwise$error, latest$error))
  }
}

solve_rounds <- function(ledger, fit, scenario) {
  if (!is.null(scenario)) {
    solve_whole(ledger, scenario$history)
  }
  stepwise <- kept_steps(ledger, fit)
  function(count, last) {
    if (count > 0) {
      solve_between(ledger, count)
    }
    list(stepwise = stepwise)
  }
}

# Single steps near the solves in `guides`, and along the paths that `emulator` gives `scenarios`.
run_steps_near <- function(ledger, guides, emulator, scenarios, count) {
  request <- list(emulator = emulator, scenarios = scenarios, count = count, seed = draw_seed())
  design <- call_on_pilots(rust_next_steps, ledger, request, guides)
  run_single_steps(ledger, design)
}

# Fits again, from the `emulator` and the `chosen` steps of the `latest` round. `rescale` tries other scales too.
fit_round <- function(ledger, latest, rescale) {
  call_on_pilots(rust_fit_round, ledger, c(latest[c("emulator", "chosen")], rescale = rescale))
}

validate_round <- function(ledger, round) {
  request <- list(emulator = round$emulator, unseen = ledger$unseen)
  c(call_on_pilots(rust_validate_solves, ledger, request), round["chosen"])
}
