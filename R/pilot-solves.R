# The whole solves of a study.

# Adds so many solves of new scenarios to one part of the ledger. One in four has detours, where that is possible.
solve_scenarios <- function(ledger, part, count) {
  study <- ledger$study
  solves <- c(ledger$pilots, ledger$unseen)
  map <- failure_map(histories(solves), whole_failures(ledger), study)
  scenarios <- draw_scenarios(study, count * if (is.null(map)) 1 else 4)
  scenarios <- scenarios[utils::head(order(is_likely_to_fail(map, scenarios)), count), , drop = FALSE]
  detours <- seq_len(count) %% 4 == 0 & !has_fixed_steps(study$simulator) & study$strategy != "direct"
  runs <- run_batch(ledger, part, Map(plan_solve, list(study), rows_of(scenarios), detours), "Solving the model")
  needed <- min(count, if (part == "pilots") 3 else 2)
  if (length(ledger[[part]]) < needed) {
    failed <- Filter(function(run) !is.null(run$cause), runs)
    advice <- "Narrow the ranges to where the model can be solved."
    fail_too_few("solves", length(ledger[[part]]), length(failed), needed, failed[[1]], recover_runs(), advice)
  }
}

# Adds a solve for each of the `paths` of a prediction's `scenario` to one part of the ledger.
solve_paths <- function(ledger, part, scenario, paths = 1) {
  plan <- function(path) {
    timetable <- scenario[c("knots", "jumps")]
    solve <- new_solve(row_of(scenario$history, path), timetable, ledger$study$states, scenario$steps)
    replace(solve, "inputs", scenario["inputs"])
  }
  run_batch(ledger, part, lapply(paths, plan), "Solving the model")
}

check_same_pilot <- function(ledger) {
  sizes <- apply(abs(ledger$pilots[[1]]$values), 2, max)
  check_same_model(ledger, ledger$pilots[1], 1e3 * ledger$study$precision * sizes)
}
