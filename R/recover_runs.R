#' Recover the latest simulator runs
#'
#' [dynemu()] and [refine()] keep each run as soon as it finishes. If they stop, through an error or an
#' interrupt, this returns what they had. It lasts until another call finishes a run.
#'
#' @param checkpoint `NULL`, or a string: a folder to read instead. See [checkpoints].
#' @return For a [run_model()], a data frame with the `run`, its inputs and its result, which [saved_runs()] takes. Its
#'   attribute `failures` lists the runs that gave no table.
#'
#'   Otherwise [step_pairs()], or `NULL` if no simulator has been run. After [refine()] it has the earlier runs of
#'   the fit too. Fit to it with `dynemu(runs, dt = )`, or join it to more runs with `c()`. After a fit from
#'   `start` and `times`, it has every step of the finished solves, with the step's length and time as further inputs
#'   where those matter, and its `solves` has those solves as a list of tables. For a [step_model()] it also has the
#'   steps of solves that failed or were interrupted; from workers, all but those of the last half second.
#' @examples
#' fragile <- step_model(function(state, inputs) if (state > 0.3) stop("overflow") else state^2)
#' set.seed(1)
#' try(dynemu(fragile, list(x = c(0, 1)), dt = 1))
#' recover_runs()
#' recover_runs()$failures
#' @export
recover_runs <- function(checkpoint = NULL) {
  if (!is.null(checkpoint)) {
    return(read_checkpoint(check_folder(checkpoint)))
  }
  runs_of(the$ledger)
}

runs_of <- function(ledger) {
  if (identical(ledger$study$simulator$kind, "run")) {
    runs_as_table(ledger$pilots, ledger$failed, function(run) all_run_inputs(ledger$study$simulator, run))
  } else if (!is.null(ledger)) {
    finished_pairs(ledger)
  }
}

read_checkpoint <- function(folder) {
  if (!dir.exists(folder)) {
    fail_checkpoint(paste0("There is no folder ", quoted(folder), "."))
  }
  runs <- read_folder(folder, mend = FALSE)
  if (length(runs) && runs[[1]]$kind == "step") {
    return(steps_as_pairs(runs))
  }
  runs_as_table(succeeded(runs), Filter(function(run) !is.null(run$cause), runs), function(run) run$inputs)
}
