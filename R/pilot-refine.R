# More runs for a fit from pilot solves, over all its ranges or for one scenario.

# A `scenario` is solved whole and joins the pilots, where its errors then draw the new runs.
refine_from_pilots <- function(fit, scenario, runs, tolerance, batch) {
  study <- resumed_study(fit)
  runs <- check_count(runs %||% max(30, length(fit$work$steps) %/% 2), "runs", least = 0)
  check_runs_allowed(length(fit$work$steps) + runs)
  batch <- check_count(batch %||% max(30, ceiling(runs / 3)), "batch")
  study$tolerance <- check_positive(tolerance %||% study$tolerance, "tolerance")
  ledger <- new_ledger(study, fit$work)
  check_same_pilot(ledger)
  if (!is.null(scenario) && scenario$steps[length(scenario$steps)] > 0) {
    solve_paths(ledger, "pilots", scenario)
  }
  latest <- list(emulator = fit$emulator, chosen = fit$work$chosen)
  rounds <- fit$refinement %||%
    data.frame(round = 0, runs = length(ledger$steps), added = 0, error = max(fit$validation$error))
  repeat {
    count <- min(batch, runs)
    runs <- runs - count
    if (count > 0) {
      run_steps_near(ledger, ledger$pilots, latest$emulator, draw_scenarios(study, 64, TRUE), count)
    }
    latest <- fit_round(ledger, latest, rescale = runs == 0 && !is_accurate(fit))
    validated <- validate_round(ledger, latest)
    rounds[nrow(rounds) + 1, ] <- list(nrow(rounds), length(ledger$steps), count, max(validated$error))
    if (runs == 0 || (!is.null(tolerance) && max(validated$error, latest$error) <= tolerance)) {
      break
    }
  }
  refined <- new_pilot_fit(ledger, validated, length(fit$work$failed))
  refined$refinement <- rounds
  refined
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
