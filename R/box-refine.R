# New runs for a fit to a box, where one path needs them.

refine_along_path <- function(fit, start, times, runs, inputs, tolerance, batch) {
  runs <- check_new_runs(fit, runs)
  batch <- check_count(batch %||% max(1, ceiling(runs / 16)), "batch")
  if (!is.list(fit$simulator) || !is.function(fit$simulator$fun)) {
    fail_method(
      "This fit has no simulator that `refine()` could run.",
      i = "Run the points of `suggest_runs()`, then fit to `c(fit$runs, step_pairs(before, after))`."
    )
  }
  if (!is.null(tolerance)) {
    tolerance <- check_tolerance(tolerance, fit$states)
  }
  scenario <- one_scenario(fit, start, times, inputs)
  vouched <- model_may_differ(fit$simulator)
  if (runs > 0 && vouched) {
    none <- fit$runs$before[0, , drop = FALSE]
    check_same_steps(fit, maximin(fit$runs$before, none, range_widths(fit), 5)$rows)
  }
  readings <- readings_of(fit$simulator)
  known_failures <- nrow(fit$runs$failures)
  # A step model's runs may be dear, so those that check the path are part of the budget.
  checks <- if (fit$simulator$kind == "step") min(ceiling(runs / 5), 10) else 0
  fit$refinement <- log_round(fit$refinement, fit, scenario)
  budget <- count_runs(fit) + runs
  fit <- add_rounds(fit, scenario, runs - checks, batch, tolerance, vouched)
  if (runs > 0) {
    fit <- verify_path(fit, scenario, budget - count_runs(fit), batch, checks)
  }
  fit$simulator <- with_readings(fit$simulator, readings)
  report_failures(fit$runs, known_failures)
  report_convergence(fit, half_widths(fit, scenario), tolerance)
  fit
}

count_runs <- function(fit) {
  nrow(fit$runs$before) + nrow(fit$runs$failures)
}

# Unless the model is `vouched` for, a surprise in the first round puts it in question: it may read a file.
add_rounds <- function(fit, scenario, runs, batch, tolerance = NULL, vouched = TRUE) {
  while (runs > 0 && (is.null(tolerance) || any(half_widths(fit, scenario) > tolerance))) {
    design <- next_runs(fit, scenario, min(batch, runs))
    if (!nrow(design)) {
      break
    }
    all <- run_simulator(fit$simulator, design, fit$runs)
    if (!vouched) {
      check_surprise(fit, all)
      vouched <- TRUE
    }
    fit <- add_round(fit, scenario, all)
    runs <- runs - nrow(design)
  }
  fit
}

# Fits again to `runs`, which are the fit's own and then new ones.
add_round <- function(fit, scenario, runs) {
  refitted <- fit_runs(runs, fit$dt, fit[c("kernel", "control")], fit$simulator, fit$box, fit$emulator)
  failed <- nrow(runs$failures) - nrow(fit$runs$failures)
  added <- count_runs(refitted) - count_runs(fit)
  refitted$refinement <- log_round(fit$refinement, refitted, scenario, added, failed)
  refitted
}

report_convergence <- function(fit, widths, tolerance) {
  unmet <- any(widths > tolerance)
  if (unmet) {
    tell(paste0(
      "The runs ran out before `tolerance` was reached: the half-widths are ",
      shown_point(signif(widths, 2)),
      "."
    ))
  }
  headline <- "`refine()` has not converged: "
  cause <- fit$trust$unconverged %||%
    if (!all(is.finite(widths))) {
      paste0(headline, "the path still diverges.")
    } else if (unmet) {
      paste0(headline, "the band is wider than `tolerance`.")
    }
  if (!is.null(cause)) {
    more <- "Refine again with more `runs`, although a threshold may defeat any number."
    caution_inaccurate(cause, i = paste(more, pilot_advice(fit)))
  }
}

check_new_runs <- function(fit, runs) {
  runs <- check_count(runs %||% (5 * ncol(fit$ranges)), "runs", least = 0)
  check_limit(nrow(fit$runs$before) + runs, "runs", "run")
  runs
}

# The scenario for a later round's `fit`, without diagnostics.
for_fit <- function(scenario, fit) {
  scenario$assessment <- NULL
  replace(scenario, c("emulator", "limits"), fit[c("emulator", "limits")])
}

# Up to `runs` new points, none of them among those already `planned`.
next_runs <- function(fit, scenario, runs, planned = NULL) {
  request <- list(runs = runs, failed = rbind(failed_points(fit$runs), planned), bounds = sign_bounds(fit))
  design <- call_rust(rust_suggest, c(for_fit(scenario, fit), request), "Choosing runs")
  colnames(design) <- colnames(fit$ranges)
  design
}

# Each state's largest half-width of the 95% band; infinite for a path that diverges.
half_widths <- function(fit, scenario) {
  sd <- call_rust(rust_predict, c(for_fit(scenario, fit), method = "path"), "Predicting")$sd
  sd <- sd[, seq_along(fit$states), drop = FALSE]
  sd[is.na(sd)] <- Inf
  stats::qnorm(0.975) * apply(sd, 2, max)
}

# A row without `added` runs starts a refinement, and has no gain.
log_round <- function(rounds, fit, scenario, added = 0, failed = 0) {
  widths <- half_widths(fit, scenario)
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
