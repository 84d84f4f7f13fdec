# The direct strategy for a model that R can solve: whole solves, in batches.

# The whole solves to spend on it. Those of a step model are dear, so beside steps it gets no more than they may take.
most_direct_solves <- function(study) {
  frugal <- study$simulator$kind == "step" && study$strategy == "auto"
  max(study$most_solves, if (!isTRUE(study$has_budget) && !frugal) min(30 * count_varying(study), 300))
}

count_varying <- function(study) {
  sum(study$ranges["lower", ] < study$ranges["upper", ])
}

# Whether a solve has the study's own times and events, constant inputs, and its value of all that does not vary.
is_of_study <- function(solve, study) {
  own <- new_timetable(study$grid, study$events)
  back <- which(diff(solve$knots) < 0)
  fixed <- study$ranges["lower", ] == study$ranges["upper", ]
  identical(solve$knots[!seq_along(solve$knots) %in% c(back, back + 1)], own$knots) &&
    identical(c(solve$jumps[, -1]), c(own$jumps[, -1])) &&
    !any(lengths(solve$inputs)) &&
    all(solve$history[1, fixed] == study$ranges["lower", fixed])
}

# As `weigh_strategies()`, with the `solves` that it used. `stepwise` was validated on the unseen ones.
weigh_solves <- function(ledger, stepwise) {
  study <- ledger$study
  solves <- c(ledger$unseen, ledger$pilots)
  own <- vapply(solves, is_of_study, TRUE, study)
  if (!all(own[seq_along(ledger$unseen)])) {
    stepwise$held_out <- list()
  }
  # The study's kernel is that of the steps, and its default is no choice.
  study$settings$any_kernel <- study$settings$kernel == "gaussian"
  # Beside accurate steps, a direct emulator gets its full fit only if a first look says that it might win.
  study$hasty <- worst_error(stepwise) <= study$tolerance
  weighed <- weigh_strategies(solves[own], study, stepwise)
  if (study$hasty && names(weighed$ranked)[1] != "stepwise") {
    weighed <- weigh_strategies(solves[own], replace(study, "hasty", FALSE), stepwise)
  }
  # Steps can answer all that a direct emulator can, so one that has lost would only take room.
  if (identical(names(weighed$ranked)[1], "stepwise")) {
    weighed$emulator$direct <- NULL
  }
  c(weighed, list(solves = solves[own]))
}

# Whether the solves so far are enough for the direct strategy, and it may answer.
direct_suffices <- function(ledger) {
  study <- ledger$study
  study$strategy == "auto" && worst_error(weigh_solves(ledger, NULL)$ranked$direct) <= study$tolerance / 2
}

# Steps that answer the study's own scenarios accurately may get a shortcut for those: see `strategy/shortcut.rs`.
with_shortcut <- function(ledger, weighed) {
  study <- ledger$study
  steps <- weighed$ranked$stepwise
  suits <- worst_error(steps) <= study$tolerance && study$strategy == "auto" && names(weighed$ranked)[1] == "stepwise"
  if (suits && all(vapply(c(ledger$pilots[1], ledger$unseen), is_of_study, TRUE, study))) {
    request <- c(steps[c("emulator", "error")], list(unseen = ledger$unseen, ranges = study$ranges))
    shortcut <- call_on_pilots(rust_learn_shortcut, ledger, request)
    weighed$emulator$shortcut <- shortcut$emulator
    weighed$ranked$stepwise$error <- pmax(steps$error, shortcut$error %||% 0)
  }
  weighed
}

# Adds half as many solves again, for as long as no strategy is well within the tolerance and the direct one may yet
# win.
grow_direct <- function(ledger, stepwise) {
  study <- ledger$study
  most <- most_direct_solves(study)
  repeat {
    weighed <- weigh_solves(ledger, stepwise)
    spent <- count_spent(ledger, c("pilots", "unseen"))
    error <- worst_error(weighed$ranked$direct)
    # Smooth series gain about as fast as this, and faster where few things vary. An emulator that is yet to be had
    # counts as no better than a guess.
    hope <- min(error, 1) * (spent / most)^max(3, 12 / count_varying(study))
    wanted <- study$strategy != "stepwise" && worst_error(stepwise) > study$tolerance && error > study$tolerance / 2
    if (spent >= most || !wanted || hope >= worst_error(stepwise)) {
      return(weighed)
    }
    solve_between(ledger, min(ceiling(spent / 2), most - spent))
  }
}

# Adds so many solves to the pilots.
solve_between <- function(ledger, count) {
  solves <- c(ledger$pilots, ledger$unseen)
  map <- failure_map(histories(solves), whole_failures(ledger), ledger$study)
  solve_whole(ledger, spread_scenarios(ledger$study, histories(c(solves, whole_failures(ledger))), count, map))
}

# Adds a solve over the study's own times for each row of `scenarios`.
solve_whole <- function(ledger, scenarios) {
  run_batch(ledger, "pilots", lapply(rows_of(scenarios), plan_solve, study = ledger$study), "Solving the model")
}

whole_failures <- function(ledger) {
  Filter(function(run) run$part != "steps", ledger$failed)
}

# The validation of a fit's own steps once more, for a fit that gains only whole solves.
kept_steps <- function(ledger, fit) {
  if (has_steps(fit)) {
    round <- list(emulator = stepwise_parts(fit$emulator), chosen = fit$work$chosen)
    replace(validate_round(ledger, round), "emulator", round["emulator"])
  }
}
