# A `run_model()` as a source of runs for the waves: see `calibration-waves.R`.

calibrate_model <- function(model, runs, draws, data, ...) {
  study <- new_run_study(model)
  owner <- list(study = study, inputs = study$inputs)
  problem <- new_problem(owner, model[c("time", "by")], data, ...)
  runs <- check_count(runs %||% (100 * ncol(problem$unknowns$ranges)), "runs", least = 0)
  ledger <- open_run_ledger(study)
  source <- run_source(ledger, problem)
  check_limit(runs, "runs", "run")
  check_count(max(runs, length(source$stored)), "runs", least = least_wave_runs(problem))
  found <- withCallingHandlers(
    follow_posterior(source, problem, runs, draws, count_threads(study$settings$control$threads)),
    dynemu_error_model = function(condition) check_times_covered(problem, ledger$pilots, model$time)
  )
  problem$unknowns$origin <- found$fit$times[1]
  c(found, list(problem = problem, spent = length(found$runs)))
}

run_source <- function(ledger, problem) {
  study <- ledger$study
  point <- problem$unknowns$point
  started <- point[setdiff(intersect(names(point), study$inputs), colnames(problem$unknowns$ranges))]
  fixed <- c(read_fixed_inputs(problem$unknowns$inputs, study), started)
  is_like <- function(run) all(run$history[1, names(fixed)] == fixed)
  means <- observed_means(problem, study$simulator)
  is_checked <- FALSE
  run <- function(points, seed) {
    points <- cbind(points, repeated_row(fixed, nrow(points)))[, study$inputs, drop = FALSE]
    seeds <- c(seed, new_seeds(ledger, nrow(points)))
    run_rows <- function(rows) run_points(ledger, points[rows, , drop = FALSE], seeds[rows])
    runs <- list()
    # The first run that finishes shows whether `data` suits the model.
    while (!is_checked && length(runs) < nrow(points)) {
      runs <- c(runs, run_rows(utils::head((length(runs) + 1):nrow(points), max(count_workers(), 1))))
      is_checked <<- length(lapply(succeeded(runs), means)) > 0
    }
    if (!length(ledger$pilots) && length(ledger$failed) >= trial_runs) {
      check_some_finished(ledger)
    }
    c(runs, run_rows(which(seq_len(nrow(points)) > length(runs))))
  }
  list(
    stored = Filter(is_like, in_design_order(c(ledger$pilots, ledger$failed))),
    run = run,
    means = means,
    rough_means = function(run) means(run, "monoH.FC"),
    region = function(runs, ranges) run_region_fit(study, runs, ranges, fixed)
  )
}

# The inputs that vary in the model, and that `calibrate()` is told to hold.
read_fixed_inputs <- function(inputs, study) {
  if (!length(inputs)) {
    return(stats::setNames(numeric(), character()))
  }
  check_unknown_names(names(inputs), c(study$inputs, names(study$fixed)), "inputs", "input or scale of noise")
  check_unvaried(as.list(inputs)[setdiff(names(inputs), study$inputs)], list(study = study), "inputs")
  held <- intersect(study$inputs, names(inputs))
  vapply(held, function(name) check_point(inputs[name], name, "inputs")[[1]], 1)
}

# A function that gives a run's values at the observations. It refuses `data` that the first run cannot explain.
observed_means <- function(problem, simulator) {
  seen <- observation_table(problem)
  form <- time_form(problem$times)
  ticks <- plain_numbers(problem$times)
  is_first <- TRUE
  function(run, method = "fmm") {
    wide <- run$wide %||% widen_result(run$values, simulator)
    if (is_first) {
      check_data_suits(seen, problem$times, wide)
      is_first <<- FALSE
    }
    if (!identical(time_class(wide$times), form$class) && is.null(time_form(wide$times)$code)) {
      return(rep(NA_real_, nrow(seen)))
    }
    grid <- plain_numbers(standard_times(wide$times, time_form(wide$times)))
    at <- snap(ticks, grid)[seen$at]
    columns <- match(seen$series, colnames(wide$values))
    means <- wide$values[cbind(match(at, grid), columns)]
    for (column in unique(columns[is.na(means) & !is.na(columns) & wide$columns$gaps[columns] == 0])) {
      between <- which(columns == column & is.na(means))
      means[between] <- interpolate(grid, wide$values[, column], at[between], method)
    }
    means
  }
}

# By a cubic spline of this `method`, which stays above zero if the values do. It is NA beyond their times.
interpolate <- function(times, values, at, method) {
  known <- !is.na(values)
  found <- if (sum(known) > 1) stats::splinefun(times[known], values[known], method)(at) else NA * at
  found[at < min(times[known]) | at > max(times[known])] <- NA
  if (all(values[known] >= 0)) pmax(found, 0) else found
}

check_data_suits <- function(seen, times, wide) {
  check_series(seen, colnames(wide$values))
  form <- time_form(wide$times)
  if (!identical(form$class, time_class(times))) {
    fail(paste0("The times of `data` must be a ", form$class, " vector, like those of the model's results."))
  }
}

run_region_fit <- function(study, runs, ranges, fixed) {
  study[c("inputs", "ranges", "fixed", "states")] <- list(colnames(ranges), ranges, c(study$fixed, fixed), NULL)
  study$simulator$ranges[, c(study$inputs, names(fixed))] <- c(ranges, rep(fixed, each = 2))
  study[c("tolerance", "strategy")] <- list(region_tolerance, "direct")
  own <- function(run) replace(run, "history", list(run$history[, study$inputs, drop = FALSE]))
  failed <- lapply(Filter(function(run) !is.null(run$cause), runs), own)
  known <- list(pilots = lapply(region_runs(runs), own), unseen = list(), steps = list(), failed = failed)
  ledger <- new_ledger(study, known)
  new_run_fit(ledger, judge_runs(ledger))
}
