#' Improve an emulator for one path
#'
#' A design fills a box, but a path visits little of it. `refine()` runs the simulator where the predicted
#' path is least known, outside the first box too, and fits again. It works in rounds, and each trusts the
#' path only as far as its band is narrow, so it also mends a first fit that diverges. `suggest_runs()` returns
#' one round's points, for a simulator that runs outside R. No run is ever repeated.
#'
#' The fit keeps the model as a function. If that reads variables outside itself, they must still have the
#' values that they had for the first runs.
#'
#' @param fit A `dynemu_fit`. For `refine()`, a fit to a function or a [step_model()].
#' @inheritParams predict.dynemu_fit
#' @param start A numeric vector of the states, matched by name, or by position if it has no names.
#' @param runs A whole number: the most runs to add, failed ones included. The default is 5 for each state and input.
#' @param tolerance `NULL`, a positive number, or one for each state. `refine()` stops as soon as the
#'   half-width of the 95% band is within it along the whole path.
#' @param batch `NULL` or a whole number: the runs in a round. Small rounds place runs better, but each costs
#'   a fit, and only runs of one round can share a `future::plan()`. The default makes at most 16 rounds.
#' @return `refine()` returns a new `dynemu_fit`. Its `refinement` is a data frame with a row for the first
#'   fit and one for each round: the `runs` so far, how many were `added` and how many of those `failed`, the
#'   band's largest `half_width` in any state, and the `gain`, the factor by which that shrank.
#'
#'   `suggest_runs()` returns a data frame of starts, the most useful first, like [design_points()].
#' @examples
#' swing <- function(t, state, parms) list(c(state[2], -0.1 * state[2] - 9.81 * sin(state[1])))
#' start <- c(angle = 2.5, speed = 0)
#' times <- seq(0, 20, 0.01)
#' set.seed(1)
#' fit <- dynemu(swing, list(angle = c(-3, 3), speed = c(-6, 6)), dt = 0.01)
#' suggest_runs(fit, start, times, runs = 3)
#' refine(fit, start, times, runs = 10)$refinement
#' @export
refine <- function(fit, start, times, runs = NULL, inputs = NULL, tolerance = NULL, batch = NULL) {
  runs <- check_refinable(fit, runs)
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
  scenario <- single_scenario(fit, start, times, inputs)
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

#' @rdname refine
#' @export
suggest_runs <- function(fit, start, times, runs = NULL, inputs = NULL) {
  runs <- check_refinable(fit, runs)
  as_table(next_runs(fit, single_scenario(fit, start, times, inputs), runs))
}

check_refinable <- function(fit, runs) {
  check_emulator(fit)
  if (is_recorded(fit)) {
    fail(
      c("New runs do not apply to a fit to recorded series.", i = "Fit again with more series."),
      "dynemu_error_method"
    )
  }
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
