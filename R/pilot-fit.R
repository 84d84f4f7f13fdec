# A fit from pilot solves. Single steps are run near them in rounds, until free runs over the pilots are well
# within the tolerance. Solves that the fit has not seen then say how accurate it is.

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
  proved <- learn_in_rounds(study, work)
  # A kernel for each state slows every prediction, so it is the last resort, and must halve the error.
  if (max(proved$error) > study$tolerance && length(study$states) > 1) {
    apart <- learn_in_rounds(c(study, apart = TRUE), work, proved$round)
    # Those rounds may have replaced the unseen solves, and both must be judged on the same ones.
    proved <- validate_round(study, work, proved$round)
    if (max(apart$error) < max(proved$error) / 2) {
      study$apart <- TRUE
      proved <- apart
    }
  }
  new_pilot_fit(study, work, with_fewer_points(study, work, proved))
}

# An accurate fit sheds the points that it can do without, unless its validation then suffers.
with_fewer_points <- function(study, work, proved) {
  if (max(proved$error) > study$tolerance) {
    return(proved)
  }
  round <- proved$round
  request <- list(emulator = round$emulator, unseen = work$unseen, seed = draw_seed())
  scenarios <- list(guides = draw_scenarios(study, 64, TRUE), judges = draw_scenarios(study, 16))
  round$emulator <- call_lesson(rust_shed_points, study, work, c(request, scenarios))
  if (nrow(round$emulator$points) == nrow(proved$emulator$points)) {
    return(proved)
  }
  lighter <- validate_round(study, work, round)
  if (max(lighter$error) <= min(study$tolerance, 1.25 * max(proved$error))) lighter else proved
}

# Calls Rust with all that is known about the simulator.
call_lesson <- function(routine, study, work, request) {
  steps <- work$steps
  stack <- function(part) do.call(rbind, lapply(steps, `[[`, part))
  lesson <- list(
    solves = work$pilots,
    single_steps = if (length(steps)) {
      list(history = stack("history"), values = stack("values"), knots = c(t(stack("knots"))))
    },
    kinds = state_kinds(study$states),
    logs = unname(study$logs),
    signals = study$signals,
    shortest = study$shortest
  )
  call_fitting(routine, c(lesson, study[c("tolerance", "precision")], request), study$settings)
}

# Runs up to `count` more single steps, and fits again. `latest` is the round before, if there was one.
next_round <- function(study, work, latest, count, contest) {
  if (count > 0) {
    run_steps_near(study, work, work$pilots, latest$emulator, draw_scenarios(study, 64, TRUE), count)
  }
  request <- list(emulator = latest$emulator, chosen = latest$chosen %||% numeric(), contest = contest)
  call_lesson(rust_fit_round, study, work, c(request, apart = isTRUE(study$apart)))
}

# Single steps in a tube around the solves in `guides`, and along the paths that `emulator` gives `scenarios`.
run_steps_near <- function(study, work, guides, emulator, scenarios, count) {
  request <- list(emulator = emulator, scenarios = scenarios, count = count, seed = draw_seed())
  design <- call_lesson(rust_next_runs, study, list(pilots = guides, steps = work$steps), request)
  variables <- c(study$states, study$inputs)
  plan <- function(run) {
    timetable <- list(knots = design[run, length(variables) + 1:2], jumps = no_events)
    new_solve(stats::setNames(design[run, seq_along(variables)], variables), timetable, study$states)
  }
  run_batch(work, "steps", lapply(seq_len(nrow(design)), plan), "Running single steps")
}

# Returns the best round, with its validation.
learn_in_rounds <- function(study, work, latest = NULL) {
  best <- NULL
  stalled <- 0
  columns <- min(length(study$states), 12) + length(study$inputs) + 1 + 2 * NROW(study$signals$at_breaks)
  repeat {
    spent <- count_spent(work, "steps")
    count <- min(max(ceiling(spent / 2), 8 * columns, 30), study$most_runs - spent)
    latest <- next_round(
      study,
      work,
      latest,
      count,
      contest = is.null(latest) || ((best %||% latest)$error > study$tolerance && spent < 300)
    )
    stalled <- if (is.null(best) || latest$score < best$score - 0.1) 0 else stalled + 1
    best <- if (is.null(best) || latest$score < best$score) latest else best
    exhausted <- count_spent(work, "steps") >= study$most_runs || stalled >= 3
    if (latest$error > study$tolerance / 4 && !exhausted) {
      next
    }
    proved <- validate_round(study, work, best)
    if (max(proved$error) <= study$tolerance / 2 || exhausted) {
      return(proved)
    }
    # Solves that steer the fit are no longer unseen, so they join the pilots only if others can replace them.
    if (study$most_solves - count_spent(work, c("pilots", "unseen")) >= length(work$unseen)) {
      work$pilots <- c(work$pilots, work$unseen)
      work$unseen <- list()
    }
    best <- list(score = Inf, error = max(proved$error))
  }
}

validate_round <- function(study, work, round) {
  if (!length(work$unseen)) {
    solve_scenarios(study, work, "unseen", max(2, min(8, study$most_solves - count_spent(work, c("pilots", "unseen")))))
  }
  c(
    call_lesson(rust_validate_solves, study, work, list(emulator = round$emulator, unseen = work$unseen)),
    list(round = round)
  )
}

new_pilot_fit <- function(study, work, proved, known_failures = 0) {
  columns <- c(study$states, study$outputs)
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
    validation = data.frame(state = columns, error = proved$error, coverage = proved$coverage),
    tolerance = study$tolerance,
    sizes = proved$sizes,
    runs = runs,
    failures = runs$failures,
    timetable = with_stops(new_timetable(study$grid, study$events), study$times),
    study = without_clock(study),
    seconds = c(fit = seconds_since(study$began), solve = study$solve_seconds),
    work = c(mget(c("pilots", "unseen", "steps", "failed"), work), proved$round["chosen"])
  )
  report_failed_solves(work$failed[seq_along(work$failed) > known_failures], length(work$steps), fit$failures)
  warn_if_inaccurate(fit, "The fit")
  fit
}
