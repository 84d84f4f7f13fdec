# The solves and single steps of a study: running them, keeping them and reporting those that fail.

# All that has been run for a study: the `pilots`, the `unseen` solves, the single `steps`, and the `failed` of
# any sort, each with its `cause`. It is an environment, so that `recover_runs()` sees it grow.
new_work <- function(known = NULL) {
  list2env(known %||% list(pilots = list(), unseen = list(), steps = list(), failed = list()))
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
