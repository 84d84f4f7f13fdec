# What the user is told of runs that failed.

# Warns once of the failures among `step_pairs()` after the first `known`, or stops if too few runs are left.
report_failures <- function(runs, known = 0) {
  failed <- nrow(runs$failures) - known
  if (!failed) {
    return(invisible())
  }
  point <- failed_points(runs)[known + 1, , drop = FALSE]
  first <- list(history = point, cause = runs$failures[[ncol(runs$failures)]][known + 1])
  needed <- least_runs(ncol(runs$before))
  if (nrow(runs$before) < needed) {
    fail_too_few("runs", nrow(runs$before), failed, needed, first, runs)
  }
  caution_failed("run", failed, first, runs$failures)
}

# A perturbed state may be one that the model cannot take, so a few failed single steps are no cause for alarm.
report_failed_solves <- function(failed, steps, failures) {
  whole <- whole_failures(list(failed = failed))
  advice <- "The fit knows nothing of such cases, so narrow the ranges."
  if (length(whole)) {
    caution_failed("solve", length(whole), whole[[1]], failures, advice)
  } else if (length(failed) > 0.1 * steps) {
    caution_failed("single step", length(failed), failed[[1]], failures, advice)
  }
}

caution_failed <- function(noun, count, first, failures, advice = NULL) {
  caution(
    c(
      paste(counted(count, noun), "failed, and", if (count == 1) "was" else "were", "left out."),
      x = first_failure(first),
      i = paste(c(advice, "`fit$failures` lists them."), collapse = " ")
    ),
    "dynemu_warning_failed_runs",
    failures = failures
  )
}

fail_too_few <- function(nouns, finished, failed, needed, first, runs, advice = NULL) {
  of_earlier_call <- !identical(the$ledger, the$latest) && finished == 0
  fail(
    c(
      paste("Too few", nouns, "succeeded:", finished, "did and", failed, "failed, but", needed, "are needed."),
      x = first_failure(first),
      i = advice,
      i = if (count_workers() > 0) worker_advice,
      i = if (of_earlier_call) {
        "The field `runs` of this error lists the failures. `recover_runs()` still returns an earlier call's runs."
      } else {
        "`recover_runs()` returns the finished runs, and lists the failures."
      }
    ),
    c("dynemu_error_runs", "dynemu_error_model"),
    runs = if (of_earlier_call) runs_of(the$latest) else runs
  )
}

first_failure <- function(run) {
  paste0("The first started from ", shown_scenario(row_of(run$history, 1), 7), ". ", run$cause)
}

shown_scenario <- function(scenario, digits = 4) {
  listed(paste(names(scenario), "=", shown(scenario, digits)), most = 12)
}
