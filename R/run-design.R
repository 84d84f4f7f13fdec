# The runs of a `run_model()`: a design that grows in batches.

# So many runs come first. If all of them fail, the simulator is at fault, and not some region.
trial_runs <- 6

# A ledger that has the `known` runs, and any others within the ranges that the checkpoint has.
open_run_ledger <- function(study, known = NULL) {
  simulator <- study$simulator
  study$simulator$store <- open_store(simulator, colnames(simulator$ranges), c(simulator$time, simulator$by))
  ledger <- new_ledger(study, known)
  stored <- stored_runs(study$simulator$store)
  fixed <- simulator$ranges[, names(study$fixed), drop = FALSE]
  if (length(stored) && !any(vapply(stored, is_within, TRUE, fixed))) {
    fail_other_model(study$simulator$store, paste("None of them has", shown_point(study$fixed)))
  }
  ledger$numbered <- c(stored, ledger$pilots, ledger$failed)
  seeds <- vapply(c(ledger$pilots, ledger$failed), `[[`, 1, "seed")
  as_run <- function(run) {
    outcome <- if (is.null(run$cause)) run["values"] else list(cause = run$cause, part = "pilots")
    c(list(history = t(run$inputs[study$inputs])), run[c("seed", "number")], outcome)
  }
  new <- lapply(Filter(function(run) is_within(run, simulator$ranges) && !run$seed %in% seeds, stored), as_run)
  ledger$pilots <- c(ledger$pilots, succeeded(new))
  ledger$failed <- c(ledger$failed, Filter(function(run) !is.null(run$cause), new))
  ledger
}

count_made <- function(ledger) {
  length(ledger$pilots) + length(ledger$failed)
}

# They are new, even where a call is made again with its own seed.
new_seeds <- function(ledger, count) {
  known <- vapply(c(ledger$numbered, ledger$pilots, ledger$failed), `[[`, 1, "seed")
  setdiff(sample.int(.Machine$integer.max, count + length(known)), known)[seq_len(count)]
}

# A run for each row of `points`. A batch that is split by the number of workers must draw all its `seeds` at once.
run_points <- function(ledger, points, seeds = new_seeds(ledger, nrow(points))) {
  earlier <- c(ledger$numbered, ledger$pilots, ledger$failed)
  last <- max(0, vapply(earlier, `[[`, 1, "number"))
  task <- function(row) list(history = points[row, , drop = FALSE], seed = as.double(seeds[row]), number = last + row)
  run_batch(ledger, "pilots", lapply(seq_len(nrow(points)), task), "Running the model")
}

fit_in_batches <- function(ledger, budget, tolerance = ledger$study$tolerance) {
  began <- Sys.time()
  before <- count_made(ledger)
  run_first_batch(ledger, budget)
  repeat {
    judged <- judge_runs(ledger)
    made <- count_made(ledger)
    # A hasty fit says whether the full one is worth its time.
    error <- if (made < budget && tolerance > 0) hasty_error(ledger, judged) else Inf
    untested <- is.na(is_random(judged$good)) && "seed" %in% names(formals(ledger$study$simulator$fun))
    if (made >= budget || error <= 1.5 * tolerance && !untested) {
      fit <- new_run_fit(ledger, judged)
      if (made >= budget || max(fit$validation$error) <= tolerance) {
        return(report_run_fit(fit, judged))
      }
    }
    state <- if (is.finite(error)) paste("the error is about", percent(signif(error, 2)))
    tell_progress(made, budget, state, seconds_since(began) / max(made - before, 1))
    count <- if (error <= tolerance && untested) 1 else ceiling(made / 2)
    run_points(ledger, next_points(ledger$study, judged, min(count, budget - made)))
  }
}

# A Latin hypercube, or what is missing of one.
run_first_batch <- function(ledger, budget) {
  study <- ledger$study
  count <- min(budget, 2 * length(study$inputs) + 8) - count_made(ledger)
  if (count > 0 && !count_made(ledger)) {
    points <- place_scenarios(study, hypercube(replace(study$ranges, TRUE, 0:1), count))
    first <- seq_len(min(max(trial_runs, count_workers()), count))
    seeds <- new_seeds(ledger, count)
    run_points(ledger, points[first, , drop = FALSE], seeds[first])
    check_some_finished(ledger)
    run_points(ledger, points[-first, , drop = FALSE], seeds[-first])
  } else if (count > 0) {
    run_points(ledger, spread_scenarios(study, histories(c(ledger$pilots, ledger$failed)), count))
  }
  check_some_finished(ledger)
}

# The cure may lie outside R, so failures that stop a fit are not kept against the next call.
check_some_finished <- function(ledger) {
  judged <- if (length(ledger$pilots)) judge_runs(ledger)
  if (!length(judged$good)) {
    forget_failures(ledger$study$simulator$store)
    fail_too_few_runs(ledger, judged %||% list(failed = ledger$failed))
  }
}

fail_too_few_runs <- function(ledger, judged) {
  needed <- length(ledger$study$inputs) + 4
  if (!length(judged$failed)) {
    fail_no_strategy(length(judged$good))
  }
  fail_too_few("runs", length(judged$good), length(judged$failed), needed, judged$failed[[1]], recover_runs())
}

# New points away from the failures. One is a replicate until it is known whether runs are random, and a fifth are if
# so.
next_points <- function(study, judged, count) {
  random <- is_random(judged$good)
  groups <- replicate_groups(judged$good)
  single <- which(tabulate(groups)[groups] == 1)
  replicates <- min(if (is.na(random)) 1 else if (random) ceiling(count / 5) else 0, length(single))
  # A run in which little happens may well come out the same twice.
  liveliness <- function(run) length(unique(c(run$wide$values)))
  order <- if (is.na(random)) order(-vapply(judged$good[single], liveliness, 1)) else sample.int(length(single))
  known <- histories(c(judged$good, judged$failed))
  map <- failure_map(histories(judged$good), judged$failed, study)
  rbind(
    histories(judged$good[single[utils::head(order, replicates)]]),
    if (count > replicates) spread_scenarios(study, known, count - replicates, map)
  )
}

tell_progress <- function(made, budget, state, seconds_a_run) {
  left <- seconds_a_run * (budget - made)
  if (left > 30) {
    span <- if (left > 5400) paste(shown(left / 3600, 2), "hours") else paste(ceiling(left / 60), "min")
    known <- if (length(state)) paste(", and", state)
    tell(paste0(made, " of at most ", counted(budget, "run"), " are made", known, ". The rest would take ", span, "."))
  }
}
