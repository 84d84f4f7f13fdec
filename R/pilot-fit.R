# A fit from pilot solves. Single steps are run near them in rounds, until free runs over the pilots are well
# within the tolerance. Solves that the fit has not seen then say how accurate it is.

# All that has been run for a study: the `pilots`, the `unseen` solves, the single `steps`, and the `failed` of
# any sort, each with its `cause`. It is an environment, so that `recover_runs()` sees it grow.
new_work <- function(known = NULL) {
  list2env(known %||% list(pilots = list(), unseen = list(), steps = list(), failed = list()))
}

fit_from_pilots <- function(study) {
  study$logs <- read_scales(study$scales, c(study$states, study$inputs, study$outputs))
  check_logs_positive(study$logs, row_of(study$ranges, "lower"))
  open <- study$inputs[is.na(study$logs[study$inputs])]
  study$logs[open] <- spans_decades(study$ranges[, open, drop = FALSE])
  work <- new_work()
  the$recover <- function() finished_pairs(study, work)
  solve_scenarios(study, work, "pilots", min(12, ceiling(0.6 * study$most_solves)))
  lowest <- Reduce(pmin, lapply(work$pilots, function(solve) apply(solve$values, 2, min)))
  highest <- Reduce(pmax, lapply(work$pilots, function(solve) apply(solve$values, 2, max)))
  check_logs_positive(study$logs, lowest + study$precision * abs(highest))
  warn_of_idle_inputs(study, work$pilots[[1]])
  proved <- learn_in_rounds(study, work)
  new_pilot_fit(study, work, proved)
}

# Adds so many solves of new scenarios to one part of the work. One in four has detours, where that is possible.
solve_scenarios <- function(study, work, part, count) {
  scenarios <- draw_scenarios(study, count)
  plan <- function(k) plan_solve(study, row_of(scenarios, k), with_detours = k %% 4 == 0 && !study$whole_steps)
  failed_before <- length(work$failed)
  run_solves(study, work, part, lapply(seq_len(count), plan), "Solving the model")
  if (length(work[[part]]) < min(count, if (part == "pilots") 3 else 2)) {
    first <- work$failed[[failed_before + 1]]
    fail(
      c(
        paste0("Too few solves succeeded: ", length(work[[part]]), " of ", count, " did."),
        x = paste0("The first that failed was from ", shown_scenario(row_of(first$history, 1)), ". ", first$cause),
        i = "Narrow the ranges to where the model can be solved. `recover_runs()` returns what had finished."
      ),
      c("dynemu_error_runs", "dynemu_error_model"),
      runs = recover_runs()
    )
  }
}

# Each result is kept as it comes, and they end up in the order of `solves` on any workers.
run_solves <- function(study, work, part, solves, label) {
  known <- mget(c(part, "failed"), work)
  done <- vector("list", length(solves))
  on.exit({
    failed <- vapply(done, function(solve) !is.null(solve$cause), TRUE)
    work[[part]] <- c(known[[1]], done[lengths(done) > 0 & !failed])
    work$failed <- c(known[[2]], done[failed])
  })
  keep <- function(index, values, cause) {
    done[[index]] <<- c(solves[[index]], if (is.na(cause)) list(values = values) else list(cause = cause, part = part))
  }
  run_tasks("solve_knots", study$simulator, solves, keep, label)
}

count_spent <- function(work, parts) {
  sum(lengths(mget(parts, work))) + sum(vapply(work$failed, `[[`, "", "part") %in% parts)
}

# Calls Rust with all that is known about the simulator.
call_lesson <- function(routine, study, work, request) {
  steps <- work$steps
  stack <- function(part) do.call(rbind, lapply(steps, `[[`, part))
  lesson <- list(
    solves = work$pilots,
    single_steps = if (length(steps)) list(history = stack("history"), values = stack("values"), knots = c(t(stack("knots")))),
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
    request <- list(emulator = latest$emulator, scenarios = draw_scenarios(study, 64, TRUE), count = count, seed = draw_seed())
    design <- call_lesson(rust_next_runs, study, work, request)
    variables <- c(study$states, study$inputs)
    plan <- function(run) {
      timetable <- list(knots = design[run, length(variables) + 1:2], jumps = no_events)
      new_solve(stats::setNames(design[run, seq_along(variables)], variables), timetable, study$states)
    }
    run_solves(study, work, "steps", lapply(seq_len(nrow(design)), plan), "Running single steps")
  }
  call_lesson(rust_fit_round, study, work, list(emulator = latest$emulator, chosen = latest$chosen %||% numeric(), contest = contest))
}

# Returns the best round, with its validation.
learn_in_rounds <- function(study, work) {
  latest <- best <- NULL
  stalled <- 0
  columns <- min(length(study$states), 12) + length(study$inputs) + 1 + 2 * NROW(study$signals$at_breaks)
  repeat {
    spent <- count_spent(work, "steps")
    count <- min(max(ceiling(spent / 2), 8 * columns, 30), study$most_runs - spent)
    latest <- next_round(study, work, latest, count, contest = is.null(best) || (best$error > study$tolerance && spent < 300))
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
  c(call_lesson(rust_validate_solves, study, work, list(emulator = round$emulator, unseen = work$unseen)), round["chosen"])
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
    study = study,
    work = c(mget(c("pilots", "unseen", "steps", "failed"), work), proved["chosen"])
  )
  report_failed_solves(work$failed[seq_along(work$failed) > known_failures], length(work$steps), fit$failures)
  warn_if_inaccurate(fit, "The fit")
  fit
}

# The steps of some solves as `step_pairs()`. A step's length and time are inputs too, if they matter.
as_pairs <- function(study, solves, failed) {
  timing <- c(step_length = !is.null(study$shortest), step_time = !is.null(study$signals))
  columns <- make.unique(c(study$states, study$inputs, names(timing)[timing]))
  rows_of <- function(solve, rows) {
    history <- solve$history[rep(1, length(rows)), , drop = FALSE]
    if (!is.null(solve$values)) {
      history[, study$states] <- solve$values[rows, study$states]
    }
    cbind(history, cbind(solve$knots[rows + 1] - solve$knots[rows], solve$knots[rows])[, timing, drop = FALSE])
  }
  flows <- function(solve) which(diff(solve$knots) > 0)
  before <- c(lapply(solves, function(solve) rows_of(solve, flows(solve))), lapply(failed, rows_of, 1))
  after <- lapply(solves, function(solve) solve$values[flows(solve) + 1, study$states, drop = FALSE])
  before <- do.call(rbind, c(list(matrix(0, 0, length(columns))), before))
  after <- do.call(rbind, c(after, list(matrix(NA_real_, length(failed), length(study$states)))))
  dimnames(before) <- list(NULL, columns)
  dimnames(after) <- list(NULL, study$states)
  new_pairs(before, after, c(rep(NA, nrow(before) - length(failed)), vapply(failed, `[[`, "", "cause")))
}

# What `recover_runs()` returns: every finished step, and the whole solves as tables.
finished_pairs <- function(study, work) {
  solves <- c(work$pilots, work$unseen)
  table <- function(solve) {
    rows <- match(sort(unique(solve$knots)), solve$knots)
    inputs <- solve$history[rep(1, length(rows)), study$inputs, drop = FALSE]
    as_table(cbind(time = solve$knots[rows], solve$values[rows, , drop = FALSE], inputs))
  }
  pairs <- as_pairs(study, c(solves, work$steps), work$failed)
  pairs$solves <- lapply(solves, table)
  pairs
}

# A shaken state may be one that the model cannot take, so a few failed single steps are no cause for alarm.
report_failed_solves <- function(failed, steps, failures) {
  whole <- Filter(function(solve) solve$part != "steps", failed)
  if (!length(whole) && length(failed) <= 0.1 * steps) {
    return(invisible())
  }
  shown <- if (length(whole)) whole else failed
  caution(
    c(
      paste(counted(length(shown), if (length(whole)) "solve" else "single step"), "failed, and had to be left out."),
      x = paste0("The first was from ", shown_scenario(row_of(shown[[1]]$history, 1)), ". ", shown[[1]]$cause),
      i = "The fit knows nothing of such cases, so narrow the ranges. `fit$failures` lists them."
    ),
    "dynemu_warning_failed_runs",
    failures = failures
  )
}

# An input that the model never reads, as when its name is misspelt, would be learned as having no effect.
warn_of_idle_inputs <- function(study, solve) {
  simulator <- study$simulator
  if (simulator$kind == "step") {
    return(invisible())
  }
  point <- row_of(solve$history, 1)
  moves <- function(input, row) {
    at <- function(value) probe_at(simulator, solve, row, replace(point, input, value)[study$inputs])(solve$knots[row])
    !isTRUE(tryCatch(identical(at(study$ranges[1, input]), at(study$ranges[2, input])), error = function(condition) FALSE))
  }
  rows <- sample.int(length(solve$knots))
  idle <- Filter(function(input) is.na(Position(function(row) moves(input, row), utils::head(rows, 2000))), study$inputs)
  if (length(idle)) {
    caution(c(
      paste0("The model does not change with the input ", ticked(idle), "."),
      i = "It must read the input from `parms`, by that name."
    ))
  }
}
