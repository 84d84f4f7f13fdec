# The errors of a fit on its user's own test runs, for `check_fit()`.

errors_on_runs <- function(fit, runs) {
  if (!inherits(runs, "dynemu_saved_runs")) {
    fail_argument("runs", "NULL or the result of `saved_runs()`", runs)
  }
  if (inherits(fit, "dynemu_record_fit")) {
    fail_method("`runs` does not apply to a fit to recorded series.", i = "Compare `predict()` with the later rows.")
  }
  present <- lapply(fit[c("inputs", "outputs")], intersect, names(runs$table))
  roles <- c(list(states = fit$states, inputs = present$inputs, outputs = present$outputs), runs[c("time", "id")])
  columns <- c(roles$states, roles$outputs)
  if (!length(columns)) {
    check_columns(runs$table, fit$outputs, "runs")
  }
  read <- read_whole_runs(runs$table, roles, "runs", fit_clock(fit), fit$study$units %||% fit_units(fit))
  usable <- Filter(function(run) length(run$times) > 1, lapply(read$runs, cut_at_gap, roles))
  if (!length(usable)) {
    fail("`runs` has no run with two or more complete rows.")
  }
  follow <- function(run) {
    inputs <- lapply(stats::setNames(nm = roles$inputs), function(name) {
      values <- run$values[, name]
      if (all(values == values[1])) values[1] else values
    })
    times <- if (is.object(read$times)) ticks_as_dates(run$times, read$times) else run$times
    start <- if (length(roles$states)) row_of(run$values, 1)[roles$states]
    path <- stats::predict(fit, start, times, if (length(inputs)) inputs)
    rows <- seq(1 + (length(roles$states) > 0), length(times))
    parts <- c(path[c("mean", "sd", "lower", "upper")], list(observed = run$values))
    c(lapply(parts, function(part) part[rows, columns, drop = FALSE]), list(times = run$times[rows]))
  }
  # The check itself says how accurate the fit is.
  paths <- with_distinct_warnings(suppressWarnings(lapply(usable, follow), classes = "dynemu_warning_inaccurate"))
  parts <- c("mean", "sd", "lower", "upper", "observed")
  check <- lapply(stats::setNames(nm = parts), function(part) do.call(rbind, lapply(paths, `[[`, part)))
  times <- lapply(paths, `[[`, "times")
  error <- missed_by(check)
  reach <- ifelse(error > 0, check$upper - check$mean, check$mean - check$lower)
  sizes <- fit[["sizes"]][match(columns, c(fit$states, fit$outputs))]
  c(check, list(
    times = unlist(times),
    run = rep(seq_along(paths), lengths(times)),
    series = rep(seq_along(paths), lengths(times)),
    error = error,
    z = ifelse(is.infinite(error), Inf, stats::qnorm(0.975) * error / reach),
    scale = sizes %||% apply(check$observed, 2, stats::sd, na.rm = TRUE),
    tolerance = fit[["tolerance"]] %||% 0.01,
    kind = "unseen"
  ))
}
