# More runs for a fit from pilot solves, over all its ranges or for one scenario.

# A `scenario` is solved whole and joins the pilots, where its errors then draw the new runs.
refine_from_pilots <- function(fit, scenario, runs, tolerance, batch) {
  study <- resumed_study(fit)
  runs <- check_count(runs %||% max(30, length(fit$work$steps) %/% 2), "runs", least = 0)
  check_runs_allowed(length(fit$work$steps) + runs)
  batch <- check_count(batch %||% max(30, ceiling(runs / 3)), "batch")
  study$tolerance <- check_positive(tolerance %||% study$tolerance, "tolerance")
  work <- new_work(fit$work)
  the$recover <- function() finished_pairs(study, work)
  check_same_pilot(study, work)
  if (!is.null(scenario) && scenario$steps[length(scenario$steps)] > 0) {
    solve <- new_solve(row_of(scenario$history, 1), scenario[c("knots", "jumps")], study$states, scenario$steps)
    run_solves(study, work, "pilots", list(replace(solve, "inputs", scenario["inputs"])), "Solving the model")
  }
  latest <- list(emulator = fit$emulator, chosen = fit$work$chosen)
  rounds <- fit$refinement %||%
    data.frame(round = 0, runs = length(work$steps), added = 0, error = max(fit$validation$error))
  repeat {
    count <- min(batch, runs)
    runs <- runs - count
    latest <- next_round(study, work, latest, count, contest = runs == 0 && !is_accurate(fit))
    proved <- validate_round(study, work, latest)
    rounds[nrow(rounds) + 1, ] <- list(nrow(rounds), length(work$steps), count, max(proved$error))
    if (runs == 0 || (!is.null(tolerance) && max(proved$error, latest$error) <= tolerance)) {
      break
    }
  }
  refined <- new_pilot_fit(study, work, proved, length(fit$work$failed))
  refined$refinement <- rounds
  refined
}

# A model that reads global variables may have changed since the fit. Its first pilot is solved again to see.
check_same_pilot <- function(study, work) {
  first <- work$pilots[[1]]
  again <- new_work()
  run_solves(study, again, "pilots", list(first[names(first) != "values"]), "Checking the model")
  sizes <- rep(apply(abs(first$values), 2, max), each = nrow(first$values))
  if (
    !length(again$pilots) ||
      any(abs(again$pilots[[1]]$values - first$values) > 1e3 * study$precision * sizes, na.rm = TRUE)
  ) {
    fail(
      c(
        "The model no longer gives its earlier results, so new runs cannot be added to them.",
        x = if (length(again$failed)) again$failed[[1]]$cause,
        i = "A variable that it reads from outside may have changed. Restore that, or fit again."
      ),
      "dynemu_error_model"
    )
  }
}
