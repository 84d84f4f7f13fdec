# A fit to the runs of a `run_model()` is one to saved runs, which keeps its simulator and has the model's own ranges.

# The `read` and the `study` that `fit_saved()` takes. `judged` is from `judge_runs()`.
as_saved <- function(study, judged) {
  columns <- judged$columns
  form <- time_form(judged$good[[1]]$wide$times)
  as_run <- function(run) {
    values <- run$wide$values[, columns$name, drop = FALSE]
    inputs <- run$history[rep(1, nrow(values)), , drop = FALSE]
    list(id = run$number, times = plain_numbers(standard_times(run$wide$times, form)), values = cbind(inputs, values))
  }
  runs <- lapply(judged$good, as_run)
  states <- if (study$strategy != "direct") columns$name[columns$result %in% study$states] else character()
  # A start that follows from the inputs would have to follow them in every calibration too.
  unsound <- function(run) anyNA(run$values[, states]) || any(run$values[1, states] != runs[[1]]$values[1, states])
  if (any(states %in% study$inputs) || any(vapply(runs, unsound, TRUE))) {
    reason <- "The `states` do not start alike in all runs, or lack some times, so no steps are learned."
    states <- if (study$strategy == "stepwise") fail(reason) else character()
    if (is_first_time("unsound states")) tell(reason)
  }
  roles <- list(states = states, inputs = study$inputs, outputs = setdiff(columns$name, states))
  stems <- c(stats::setNames(columns$result, columns$name), stats::setNames(nm = study$inputs))
  variables <- unlist(roles, use.names = FALSE)
  logs <- stats::setNames(study$logs[stems[variables]], variables)
  parts <- list(time = "time", id = "id", logs = logs, most_direct = 800, input_ranges = study$ranges)
  list(
    read = usable_runs(list(runs = runs, form = form), roles, length(states) > 0),
    study = c(roles, parts, study[c("tolerance", "strategy", "settings")])
  )
}

# The worst column's error, from a direct emulator that is not worth keeping.
hasty_error <- function(ledger, judged) {
  study <- replace(ledger$study, "strategy", "direct")
  if (length(judged$good) < length(study$inputs) + 4) {
    return(Inf)
  }
  saved <- as_saved(study, judged)
  solves <- lapply(saved$read$runs, as_solve, saved$study, character())
  weighed <- weigh_strategies(solves, c(saved$study, list(precision = 1e-9, hasty = TRUE)))
  error <- worst_error(weighed$ranked$direct)
  # Steps may be far better, which only the full fit can show.
  if (is.finite(error) && length(study$states) && ledger$study$strategy != "direct") 0 else error
}

new_run_fit <- function(ledger, judged) {
  study <- ledger$study
  if (length(unique(replicate_groups(judged$good))) < length(study$inputs) + 4) {
    fail_too_few_runs(ledger, judged)
  }
  saved <- as_saved(study, judged)
  fit <- unclass(fit_saved(saved$read, saved$study))
  fit$source <- "run"
  failed_at <- histories(judged$failed) %||% study$ranges[0, , drop = FALSE]
  fit$failures <- failure_table(failed_at, vapply(judged$failed, `[[`, "", "cause"))
  fit$failure_map <- failure_map(histories(judged$good), judged$failed, study)
  fit$study$usual[study$inputs] <- usual_scenario(study, NULL)
  fit$study[c("fixed", "run")] <- list(study$fixed, study)
  fit$groups <- if (length(study$simulator$by)) judged$columns[c("name", "result", "by")]
  runs <- lapply(ledger$pilots, replace, "wide", NULL)
  fit$work <- list(pilots = runs, unseen = list(), steps = list(), failed = ledger$failed)
  with_subclass(fit)
}

report_run_fit <- function(fit, judged) {
  values <- do.call(rbind, lapply(judged$good, function(run) run$wide$values[, judged$columns$name, drop = FALSE]))
  warn_of_missing_codes(values[, spread_among(ncol(values), 50), drop = FALSE], "recover_runs()")
  if (length(judged$failed)) {
    advice <- "Predictions near them will warn."
    caution_failed("run", length(judged$failed), judged$failed[[1]], fit$failures, advice)
  }
  report_fit(fit)
}
