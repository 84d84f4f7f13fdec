# The ledger: all that a simulator has been run for, whether it finished or failed.
#
# A task is a list with a `history`, whose one row is its start and inputs, and the `knots` at which it is read: see
# `new_solve()`. A run is a task with its `values`, a row for each knot, or with the `cause` of its failure.

# An environment, so that `recover_runs()` sees it grow. It has lists of runs, which start as those in `known`:
# * `pilots`, the whole solves to learn from;
# * `unseen`, those to validate on;
# * `steps`, the single steps;
# * `failed`, each with the `part` that it was meant for.
# It may gain `unfinished`, the steps of a step model's solves that failed or were interrupted.
# `study` has at least the `simulator` and the names of the `states` and `inputs`. `earlier` is NULL, or the
# `step_pairs()` that these runs add to.
new_ledger <- function(study, known = NULL, earlier = NULL) {
  parts <- list(pilots = list(), unseen = list(), steps = list(), failed = list())
  list2env(c(known[names(parts)] %||% parts, list(study = study, earlier = earlier)), parent = emptyenv())
}

# Runs `tasks`, and returns their runs in the same order on any workers. Each joins `part` of the ledger as soon as
# it ends, or else the failed. Repeats of earlier runs are no news, and have no `part`.
run_batch <- function(ledger, part, tasks, label) {
  earlier <- the$ledger
  the$ledger <- ledger
  under_way <- vector("list", length(tasks))
  on.exit({
    ledger$unfinished <- c(ledger$unfinished, unlist(under_way, recursive = FALSE))
    ledger$has_news <- isTRUE(ledger$has_news) || length(ledger$unfinished) > 0
    # Again at the end, because the simulator may itself fit an emulator. A call that has finished nothing must not
    # cost the user the runs of the one before.
    the$latest <- ledger
    the$ledger <- if (isTRUE(earlier$has_news) && !ledger$has_news) earlier else ledger
  })
  record_steps <- function(index, steps) {
    if (!is.null(part)) under_way[[index]][length(under_way[[index]]) + seq_along(steps)] <<- steps
  }
  known <- mget(c(part, "failed"), ledger)
  runs <- vector("list", length(tasks))
  failed <- rep(NA, length(tasks))
  record <- function(index, values, cause) {
    failed[index] <<- !is.na(cause)
    runs[[index]] <<- c(tasks[[index]], if (is.na(cause)) list(values = values) else list(cause = cause, part = part))
    if (!is.null(part)) {
      ledger[[part]] <- c(known[[part]], runs[which(!failed)])
      ledger$failed <- c(known$failed, runs[which(failed)])
      if (is.na(cause)) {
        ledger$has_news <- TRUE
        under_way[index] <<- list(NULL)
      }
    }
    save_task(ledger$study$simulator, tasks[[index]], values, cause)
  }
  run_tasks(ledger$study$simulator, tasks, record, record_steps, label)
  runs
}

succeeded <- function(runs) {
  Filter(function(run) is.null(run$cause), runs)
}

count_spent <- function(ledger, parts) {
  sum(lengths(mget(parts, ledger))) + sum(vapply(ledger$failed, `[[`, "", "part") %in% parts)
}

# Every finished step as `step_pairs()`, with any whole `solves` as tables.
finished_pairs <- function(ledger) {
  study <- ledger$study
  solves <- c(ledger$pilots, ledger$unseen)
  table <- function(solve) {
    rows <- match(sort(unique(solve$knots)), solve$knots)
    inputs <- solve$history[rep(1, length(rows)), study$inputs, drop = FALSE]
    as_table(cbind(time = solve$knots[rows], solve$values[rows, , drop = FALSE], inputs))
  }
  pairs <- as_pairs(study, c(solves, ledger$steps, ledger$unfinished), ledger$failed)
  pairs$solves <- if (!is.null(study$times)) lapply(solves, table)
  if (is.null(ledger$earlier)) pairs else c(ledger$earlier, pairs)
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
