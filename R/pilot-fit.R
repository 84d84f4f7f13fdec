# A fit from pilot solves. Rust says what to run next, and when to stop: see `acquire/rounds.rs`.

fit_from_pilots <- function(study) {
  ledger <- new_ledger(study)
  pilots <- min(12, ceiling(0.6 * study$most_solves))
  began <- Sys.time()
  solve_scenarios(ledger, "pilots", pilots)
  each <- seconds_since(began) / ceiling(pilots / max(count_workers(), 1))
  ledger$study$solve_seconds <- study$solve_seconds %||% each
  lowest <- Reduce(pmin, lapply(ledger$pilots, function(solve) apply(solve$values, 2, min)))
  highest <- Reduce(pmax, lapply(ledger$pilots, function(solve) apply(solve$values, 2, max)))
  check_logs_positive(study$logs, lowest + study$precision * abs(highest))
  first <- ledger$pilots
  check_events_on_solves(study, first)
  check_same_on_workers(study, first[[1]])
  warn_of_idle_inputs(study, first)
  if (!is.null(study$simulator[["events"]][["time"]])) {
    # An event's threshold may cut off a corner of the ranges, which no random scenario would show.
    corners <- box_corners(study$ranges)
    solve_whole(ledger, corners[seq_len(nrow(corners)) <= most_direct_solves(study) - pilots, , drop = FALSE])
  }
  stepwise <- if (study$strategy != "direct") run_rounds(ledger)
  weighed <- grow_direct(ledger, stepwise)
  check_events_on_solves(study, c(ledger$pilots, ledger$unseen)[-seq_along(first)], around = FALSE)
  new_pilot_fit(ledger, with_shortcut(ledger, weighed))
}

# Returns the validation of the steps, with the pilots' own that were `chosen`.
run_rounds <- function(ledger) {
  study <- ledger$study
  state <- NULL
  repeat {
    request <- list(
      rounds = state$rounds,
      unseen = ledger$unseen,
      spent = as.double(count_spent(ledger, "steps")),
      most_steps = study$most_runs,
      solves_left = max(study$most_solves - count_spent(ledger, c("pilots", "unseen")), 0),
      edges = draw_scenarios(study, 64, TRUE),
      evenly = draw_scenarios(study, 16),
      seed = draw_seed()
    )
    state <- call_on_pilots(rust_advance_rounds, ledger, request)
    if (isTRUE(state$lost) && direct_suffices(ledger)) {
      study$most_runs <- request$spent
      next
    }
    switch(
      state$need,
      steps = run_single_steps(ledger, state$design),
      unseen = solve_scenarios(ledger, "unseen", state$count),
      pilots = list2env(list(pilots = c(ledger$pilots, ledger$unseen), unseen = list()), ledger),
      nothing = break
    )
  }
  ledger$study$apart <- state$separate
  c(state$validated, state["chosen"])
}

# Calls Rust with all that is known about the simulator.
call_on_pilots <- function(routine, ledger, request, solves = ledger$pilots) {
  study <- ledger$study
  stack <- function(part) do.call(rbind, lapply(ledger$steps, `[[`, part))
  known <- list(
    solves = solves,
    single_steps = if (length(ledger$steps)) {
      list(history = stack("history"), values = stack("values"), knots = c(t(stack("knots"))))
    },
    kinds = state_kinds(study$states),
    logs = unname(study$logs),
    signals = study$signals,
    shortest = study$shortest,
    separate = isTRUE(study$apart)
  )
  call_fitting(routine, c(known, study[c("tolerance", "precision")], request), study$settings)
}

# Each row of `design` has the states, the inputs, and the times at which the step starts and ends.
run_single_steps <- function(ledger, design) {
  study <- ledger$study
  variables <- c(study$states, study$inputs)
  plan <- function(run) {
    timetable <- list(knots = design[run, length(variables) + 1:2], jumps = no_events)
    new_solve(stats::setNames(design[run, seq_along(variables)], variables), timetable, study$states)
  }
  run_batch(ledger, "steps", lapply(seq_len(nrow(design)), plan), "Running single steps")
}

# `weighed` is from `weigh_solves()`.
new_pilot_fit <- function(ledger, weighed, known_failures = 0) {
  study <- ledger$study
  solves <- c(ledger$pilots, ledger$unseen)
  if (!length(weighed$ranked)) {
    fail_no_strategy(length(solves))
  }
  times_of <- function(run, rows) weighed$solves[[run]]$knots[rows]
  parts <- strategy_parts(weighed, c(study$states, study$outputs), times_of)
  # Steps follow the unseen solves again when they are checked.
  parts$held_out <- if (parts$strategy != "stepwise") parts$held_out
  spans <- do.call(rbind, lapply(solves, function(solve) column_ranges(solve$values[, study$states, drop = FALSE])))
  runs <- as_pairs(study, ledger$steps, ledger$failed)
  fit <- new_fit(
    paste0(if (study$simulator$kind == "step") "step" else "ode", "_pilots"),
    weighed$emulator,
    study$states,
    study[["dt"]],
    study$settings,
    cbind(column_ranges(spans), study$ranges[, study$inputs, drop = FALSE]),
    exact_inputs = TRUE,
    outputs = if (length(study$outputs)) study$outputs,
    times = study$times,
    tolerance = study$tolerance,
    failure_map = failure_map(histories(solves), whole_failures(ledger), study),
    runs = runs,
    failures = runs$failures,
    timetable = with_stops(new_timetable(study$grid, study$events), study$times),
    study = without_clock(study),
    seconds = c(fit = seconds_since(study$began), solve = study$solve_seconds),
    work = c(mget(c("pilots", "unseen", "steps", "failed"), ledger), list(chosen = weighed$ranked$stepwise$chosen)),
    parts = parts
  )
  report_failed_solves(ledger$failed[seq_along(ledger$failed) > known_failures], length(ledger$steps), fit$failures)
  warn_if_inaccurate(fit, "The fit")
  fit
}
