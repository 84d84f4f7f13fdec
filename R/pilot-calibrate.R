# A fit from `start` and `times` as a source of whole solves for the waves: see `calibration-waves.R`.

# The steps of a solve, each of which is a call of a step model.
count_flows <- function(solve) {
  sum(diff(solve$knots) > 0)
}

solve_price <- function(fit, solve) {
  if (fit$study$simulator$kind == "step") count_flows(solve) else 1
}

# Also has the `price` of a solve in runs, and says how many are `spent`. It may spend up to `runs`.
pilot_source <- function(fit, problem, runs) {
  ledger <- new_ledger(resumed_study(fit))
  seen <- observation_table(problem)
  ticks <- snap(plain_numbers(problem$times), fit$times)
  times <- sort(union(fit$times, ticks))
  scenario_at <- function(...) {
    suppressWarnings(unknowns_scenario(fit, problem$unknowns, times, ...), classes = "dynemu_warning")
  }
  plan <- scenario_at()
  cells <- cbind(plan$steps[match(ticks, times)][seen$at] + 1, match(seen$series, c(fit$states, fit$outputs)))
  price <- solve_price(fit, plan)
  steps <- 0
  region <- function(nearby, ranges) {
    left <- (runs / price - count_spent(ledger, "pilots")) * count_flows(plan)
    fitted <- pilot_region_fit(fit, plan, times, nearby, ranges, floor(left))
    steps <<- count_spent(list2env(fitted$work), "steps")
    fitted
  }
  list(
    stored = list(),
    run = function(points, seed) solve_paths(ledger, "pilots", scenario_at(points), seq_len(nrow(points))),
    means = function(run) run$values[cells],
    region = region,
    price = price,
    spent = function() price * count_spent(ledger, "pilots") + ceiling(price * steps / count_flows(plan))
  )
}

# It has steps if the fit has and some are `left`, so that it can answer for other events and inputs too.
pilot_region_fit <- function(fit, plan, times, runs, ranges, left) {
  study <- resumed_study(fit)
  solves <- lapply(region_runs(runs), replace, "scored", list(plan$steps))
  back <- which(diff(plan$knots) < 0)
  study$ranges[] <- rep(solves[[1]]$history, each = 2)
  study$ranges[, colnames(ranges)] <- ranges
  study$usual <- usual_scenario(study, NULL)
  study[c("times", "grid")] <- list(times, unique(plan$knots[!seq_along(plan$knots) %in% c(back, back + 1)]))
  study$tolerance <- min(study$tolerance, region_tolerance)
  study[c("most_runs", "most_solves")] <- list(min(left, study$most_runs, 200), 0)
  unseen <- spread_among(length(solves), min(8, length(solves) %/% 3))
  pilots <- setdiff(seq_along(solves), unseen)
  first <- pilots[spread_among(length(pilots), 16)]
  failed <- Filter(function(run) !is.null(run$cause), runs)
  ledger <- new_ledger(study, list(pilots = solves[first], unseen = solves[unseen], steps = list(), failed = failed))
  stepwise <- if (has_steps(fit) && left >= 30) run_rounds(ledger)
  ledger$pilots <- c(ledger$pilots, solves[setdiff(pilots, first)])
  ledger$study[c("strategy", "tolerance")] <- list("auto", region_tolerance)
  weighed <- weigh_solves(ledger, stepwise)
  suppressWarnings(new_pilot_fit(ledger, weighed, length(ledger$failed)), classes = "dynemu_warning_inaccurate")
}
