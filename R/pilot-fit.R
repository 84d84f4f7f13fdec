# A fit from pilot solves. Rust says what to run next, and when to stop: see `acquire/rounds.rs`.

fit_from_pilots <- function(study) {
  work <- new_ledger(study)
  pilots <- min(12, ceiling(0.6 * study$most_solves))
  began <- Sys.time()
  solve_scenarios(study, work, "pilots", pilots)
  study$solve_seconds <- study$solve_seconds %||% (seconds_since(began) / ceiling(pilots / max(count_workers(), 1)))
  lowest <- Reduce(pmin, lapply(work$pilots, function(solve) apply(solve$values, 2, min)))
  highest <- Reduce(pmax, lapply(work$pilots, function(solve) apply(solve$values, 2, max)))
  check_logs_positive(study$logs, lowest + study$precision * abs(highest))
  warn_of_idle_inputs(study, work$pilots[[1]])
  state <- NULL
  repeat {
    request <- list(
      rounds = state$rounds,
      unseen = work$unseen,
      spent = as.double(count_spent(work, "steps")),
      most_steps = study$most_runs,
      solves_left = max(study$most_solves - count_spent(work, c("pilots", "unseen")), 0),
      edges = draw_scenarios(study, 64, TRUE),
      evenly = draw_scenarios(study, 16),
      seed = draw_seed()
    )
    state <- call_on_pilots(rust_advance_rounds, study, work, request)
    switch(
      state$need,
      steps = run_single_steps(study, work, state$design),
      unseen = solve_scenarios(study, work, "unseen", state$count),
      pilots = list2env(list(pilots = c(work$pilots, work$unseen), unseen = list()), work),
      nothing = break
    )
  }
  study$apart <- state$separate
  new_pilot_fit(study, work, c(state$validated, state["chosen"]))
}

# Calls Rust with all that is known about the simulator.
call_on_pilots <- function(routine, study, work, request) {
  stack <- function(part) do.call(rbind, lapply(work$steps, `[[`, part))
  known <- list(
    solves = work$pilots,
    single_steps = if (length(work$steps)) {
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
run_single_steps <- function(study, work, design) {
  variables <- c(study$states, study$inputs)
  plan <- function(run) {
    timetable <- list(knots = design[run, length(variables) + 1:2], jumps = no_events)
    new_solve(stats::setNames(design[run, seq_along(variables)], variables), timetable, study$states)
  }
  run_batch(work, "steps", lapply(seq_len(nrow(design)), plan), "Running single steps")
}

new_pilot_fit <- function(study, work, proved, known_failures = 0) {
  solves <- c(work$pilots, work$unseen)
  spans <- do.call(rbind, lapply(solves, function(solve) column_ranges(solve$values[, study$states, drop = FALSE])))
  runs <- as_pairs(study, work$steps, work$failed)
  fit <- new_fit(
    paste0(if (study$simulator$kind == "step") "step" else "ode", "_pilots"),
    proved$emulator,
    study$states,
    study[["dt"]],
    study$settings,
    cbind(column_ranges(spans), study$ranges[, study$inputs, drop = FALSE]),
    exact_inputs = TRUE,
    outputs = if (length(study$outputs)) study$outputs,
    times = study$times,
    validation = validation_table(proved, c(study$states, study$outputs)),
    tolerance = study$tolerance,
    sizes = proved$sizes,
    runs = runs,
    failures = runs$failures,
    timetable = with_stops(new_timetable(study$grid, study$events), study$times),
    study = without_clock(study),
    seconds = c(fit = seconds_since(study$began), solve = study$solve_seconds),
    work = c(mget(c("pilots", "unseen", "steps", "failed"), work), proved["chosen"])
  )
  report_failed_solves(work$failed[seq_along(work$failed) > known_failures], length(work$steps), fit$failures)
  warn_if_inaccurate(fit, "The fit")
  fit
}
