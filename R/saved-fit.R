# A fit to saved runs. Rust makes every choice; see `select/saved.rs`.

# `read` comes from `read_saved()`, and `logs` from `read_scales()`.
fit_saved <- function(read, roles, logs, tolerance, most_points, settings) {
  runs <- read$runs
  variables <- c(roles$states, roles$inputs)
  columns <- c(roles$states, roles$outputs)
  values <- do.call(rbind, lapply(runs, `[[`, "values"))
  ranges <- column_ranges(values)
  precision <- printed_precision(values[, roles$states, drop = FALSE])
  slack <- ifelse(colnames(ranges) %in% roles$inputs, 0, precision * abs(ranges["upper", ]))
  check_logs_positive(logs, row_of(ranges, "lower") + slack)
  varies <- function(name) any(vapply(runs, function(run) any(run$values[, name] != run$values[1, name]), TRUE))
  forcings <- Filter(varies, as.character(roles$inputs))
  report_saved_failures(read$failures)
  request <- list(
    solves = lapply(runs, as_solve, roles, forcings),
    kinds = state_kinds(roles$states),
    logs = unname(logs),
    tolerance = tolerance,
    precision = precision,
    most_points = most_points,
    families = if (settings$any_kernel) list("gaussian", "matern52") else list(settings$kernel)
  )
  learned <- call_fitting(rust_fit_saved, request, settings)
  validated <- learned$validated
  settings$kernel <- validated$emulator$processes[[1]]$kernel
  fit <- new_fit(
    "saved",
    validated$emulator,
    roles$states,
    read$clock$step,
    settings,
    ranges[, variables, drop = FALSE],
    outputs = roles$outputs,
    times = runs[[which.max(vapply(runs, function(run) diff(range(run$times)), 1))]]$times,
    validation = validation_table(validated, columns),
    tolerance = tolerance,
    sizes = validated$sizes,
    failures = read$failures,
    study = c(
      saved_study(runs, setdiff(variables, forcings)),
      roles[c("time", "id")],
      read[c("clock", "units")],
      learned["pairs"]
    ),
    held_out = held_out_rows(validated, columns, function(run, rows) runs[[run]]$times[rows])
  )
  warn_if_inaccurate(fit, "The fit")
  fit
}

# A run as Rust reads it: see `new_solve()`.
as_solve <- function(run, roles, forcings) {
  list(
    knots = run$times,
    steps = seq_along(run$times) - 1,
    history = run$values[1, c(roles$states, roles$inputs), drop = FALSE],
    inputs = lapply(roles$inputs, function(name) if (name %in% forcings) run$values[, name] else numeric()),
    values = run$values[, c(roles$states, roles$outputs), drop = FALSE]
  )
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
