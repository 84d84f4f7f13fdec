# A fit to saved runs. Rust makes every choice; see `select/saved.rs` and `select/strategy.rs`.

# `read` comes from `read_saved()`. `study` has the roles of the columns, and what `weigh_strategies()` needs of the
# user.
fit_saved <- function(read, study) {
  runs <- read$runs
  variables <- c(study$states, study$inputs)
  values <- do.call(rbind, lapply(runs, `[[`, "values"))
  ranges <- column_ranges(values)
  ranges[, colnames(study$input_ranges)] <- study$input_ranges %||% numeric()
  printed <- if (length(study$states)) study$states else study$outputs
  study$precision <- printed_precision(path_columns(values, printed))
  slack <- ifelse(colnames(ranges) %in% study$inputs, 0, study$precision * abs(ranges["upper", ]))
  check_logs_positive(study$logs, row_of(ranges, "lower") + slack)
  varies <- function(name) any(vapply(runs, function(run) any(run$values[, name] != run$values[1, name]), TRUE))
  forcings <- Filter(varies, as.character(study$inputs))
  solves <- lapply(runs, as_solve, study, forcings)
  wants_steps <- study$strategy != "direct" && length(study$states) > 0
  lack <- if (wants_steps) lack_of_steps(runs, study)
  learned <- if (wants_steps && is.null(lack)) fit_saved_steps(solves, study)
  weighed <- weigh_strategies(solves, study, learned$validated)
  if (!length(weighed$ranked)) {
    if (is.null(lack)) fail_no_strategy(length(runs)) else fail(lack)
  }
  processes <- weighed$emulator$processes %||% weighed$emulator$direct$patches[[1]]$maps[[1]]$processes
  first_rows <- if (isTRUE(study$implicit_states) && !length(forcings)) fit_first_rows(solves, study)
  covered <- saved_study(runs, setdiff(variables, forcings))
  covered$ranges[, colnames(study$input_ranges)] <- study$input_ranges %||% numeric()
  failed <- Filter(function(run) !anyNA(run$history[, colnames(covered$ranges)]), read$failed)
  new_fit(
    "saved",
    weighed$emulator,
    study$states,
    read$clock$step,
    replace(study$settings, "kernel", processes[[1]]$kernel),
    ranges[, variables, drop = FALSE],
    exact_inputs = !is.null(study$input_ranges),
    outputs = if (length(study$outputs)) study$outputs,
    times = runs[[which.max(vapply(runs, function(run) diff(range(run$times)), 1))]]$times,
    tolerance = study$tolerance,
    failures = read$failures,
    failure_map = if (any(read$finished)) failure_map(covered$starts[read$finished, , drop = FALSE], failed, covered),
    support = find_support(solves, weighed$emulator),
    study = c(
      covered,
      study[c("time", "id")],
      read[c("clock", "units")],
      list(pairs = learned$pairs %||% 0, first_rows = first_rows)
    ),
    parts = strategy_parts(weighed, c(study$states, study$outputs), function(run, rows) runs[[run]]$times[rows])
  )
}

fit_saved_steps <- function(solves, study) {
  settings <- study$settings
  request <- list(
    solves = solves,
    kinds = state_kinds(study$states),
    logs = unname(study$logs),
    most_points = study$most_direct,
    families = if (settings$any_kernel) list("gaussian", "matern52") else list(settings$kernel)
  )
  call_fitting(rust_fit_saved, c(request, study[c("tolerance", "precision")]), settings)
}

# Columns that were never named as states may be plain results, whose first values follow from the parameters. If they
# do, this is a direct emulator of them, so that a prediction needs no start.
fit_first_rows <- function(solves, study) {
  starts <- do.call(rbind, lapply(solves, function(solve) solve$values[1, study$states, drop = FALSE]))
  if (!length(study$inputs) || nrow(unique(starts)) == 1) {
    return(NULL)
  }
  study$logs <- study$logs[c(study$inputs, study$states)]
  weighed <- fit_static(histories(solves)[, study$inputs, drop = FALSE], starts, study)
  if (worst_error(weighed$ranked$direct) <= 0.01 * study$tolerance) weighed$emulator
}

# A run as Rust reads it: see `new_solve()`.
as_solve <- function(run, roles, forcings) {
  list(
    knots = run$times,
    steps = seq_along(run$times) - 1,
    history = run$values[1, c(roles$states, roles$inputs), drop = FALSE],
    inputs = lapply(roles$inputs, function(name) if (name %in% forcings) run$values[, name] else numeric()),
    values = path_columns(run$values, c(roles$states, roles$outputs))
  )
}

# A `run_model()`'s result may have the name of an input, and then comes after it.
path_columns <- function(values, names) {
  values[, ncol(values) + 1 - match(names, rev(colnames(values))), drop = FALSE]
}

# What the runs cover. Each is set by its row of `starts`: its first states and its parameters.
saved_study <- function(runs, settable) {
  starts <- do.call(rbind, lapply(runs, function(run) run$values[1, settable, drop = FALSE]))
  from <- unlist(lapply(runs, function(run) utils::head(run$times, -1) - run$times[1]))
  lengths <- unlist(lapply(runs, function(run) diff(run$times)))
  ages <- unique(stats::quantile(from, 0:49 / 50, names = FALSE, type = 1))
  by_age <- split(lengths, findInterval(from, ages))
  list(
    starts = starts,
    ranges = column_ranges(starts),
    usual = colMeans(starts),
    first_times = range(vapply(runs, function(run) run$times[1], 1)),
    steps = cbind(age = ages, shortest = vapply(by_age, min, 1), longest = vapply(by_age, max, 1))
  )
}

report_saved_failures <- function(failures) {
  if (nrow(failures)) {
    first <- failures[1, ]
    caution(
      c(
        paste(counted(nrow(failures), "run"), "could be used only in part, or not at all."),
        x = paste0("Run ", quoted(first$run), " gave ", counted(first$steps_used, "step"), ". ", first$cause),
        i = "The fit knows nothing of what came after. `fit$failures` lists them."
      ),
      "dynemu_warning_failed_runs",
      failures = failures
    )
  }
}
