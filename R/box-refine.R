# New runs for a fit to a box, where one path needs them.

refine_along_path <- function(fit, start, times, runs, inputs, tolerance, batch) {
  runs <- check_new_runs(fit, runs)
  batch <- check_count(batch %||% max(1, ceiling(runs / 16)), "batch")
  if (!is.list(fit$simulator) || !is.function(fit$simulator$fun)) {
    fail(
      c(
        "This fit has no simulator that `refine()` could run.",
        i = "Run the points of `suggest_runs()`, then fit to `c(fit$runs, step_pairs(before, after))`."
      ),
      "dynemu_error_method"
    )
  }
  if (!is.null(tolerance)) {
    tolerance <- check_tolerance(tolerance, fit$states)
  }
  scenario <- one_scenario(fit, start, times, inputs)
  known_failures <- nrow(fit$runs$failures)
  widths <- half_widths(fit, scenario)
  rounds <- log_round(fit$refinement, fit, widths)
  while (runs > 0 && (is.null(tolerance) || any(widths > tolerance))) {
    design <- next_runs(fit, scenario, min(batch, runs))
    if (!nrow(design)) {
      break
    }
    failed_before <- nrow(fit$runs$failures)
    fit <- fit_runs(
      run_simulator(fit$simulator, design, fit$runs),
      fit$dt,
      fit[c("kernel", "control")],
      fit$simulator,
      fit$box
    )
    widths <- half_widths(fit, scenario)
    rounds <- log_round(rounds, fit, widths, nrow(design), nrow(fit$runs$failures) - failed_before)
    runs <- runs - nrow(design)
  }
  report_failures(fit$runs, known_failures)
  if (any(widths > tolerance)) {
    tell(paste0(
      "The runs ran out before `tolerance` was reached: the half-widths are ",
      shown_point(signif(widths, 2)),
      "."
    ))
  }
  fit$refinement <- rounds
  fit
}

check_new_runs <- function(fit, runs) {
  runs <- check_count(runs %||% (5 * ncol(fit$ranges)), "runs", least = 0)
  check_limit(nrow(fit$runs$before) + runs, "runs", "run")
  runs
}

for_fit <- function(scenario, fit) {
  replace(scenario, c("emulator", "limits"), fit[c("emulator", "limits")])
}

next_runs <- function(fit, scenario, runs) {
  request <- c(for_fit(scenario, fit), list(runs = runs, failed = failed_points(fit$runs)))
  design <- call_rust(rust_suggest, request, "Choosing runs")
  colnames(design) <- colnames(fit$ranges)
  design
}

# Each state's largest half-width of the 95% band; infinite for a path that diverges.
half_widths <- function(fit, scenario) {
  sd <- call_rust(rust_predict, c(for_fit(scenario, fit), method = "path"), "Predicting")$sd
  sd[is.na(sd)] <- Inf
  stats::qnorm(0.975) * apply(sd, 2, max)
}

# A row without `added` runs starts a refinement, and has no gain.
log_round <- function(rounds, fit, widths, added = 0, failed = 0) {
  gain <- if (added > 0) rounds$half_width[nrow(rounds)] / max(widths) else NA_real_
  rbind(
    rounds,
    data.frame(
      round = sum(rounds$added > 0) + (added > 0),
      runs = nrow(fit$runs$before),
      added = added,
      failed = failed,
      half_width = max(widths),
      gain = if (is.nan(gain)) 1 else gain
    )
  )
}
