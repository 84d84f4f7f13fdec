# Whether a simulator is still the one that made a fit's runs. It may read variables or files that have changed since.

# Repeats finished `runs`, and stops if they all fail, or if one differs by more than each column's `rounding`.
# A random model may also differ by its own noise, or by the fit's `error` in each column.
check_same_model <- function(ledger, runs, rounding, error = 0) {
  again <- function(runs) run_batch(ledger, NULL, lapply(runs, `[[<-`, "values", NULL), "Checking the model")
  excess <- function(now, earlier) t(abs(t(now$values - earlier$values)) / rounding)
  repeats <- again(runs)
  ran <- which(vapply(repeats, function(run) is.null(run$cause), TRUE))
  if (!length(ran)) {
    headline <- "The model no longer gives its earlier runs: it now fails where it succeeded."
    fail_changed(ledger, headline, repeats[[1]]$cause)
  }
  worst <- ran[which.max(vapply(ran, function(k) max(0, excess(repeats[[k]], runs[[k]]), na.rm = TRUE), 1))]
  now <- repeats[[worst]]
  earlier <- runs[[worst]]
  random <- FALSE
  if (any(excess(now, earlier) > 1, na.rm = TRUE)) {
    tries <- c(list(now), again(list(earlier)))
    random <- !identical(tries[[2]]$values, now$values)
    if (random) {
      scatter <- largest_scatter(succeeded(c(tries, again(rep(list(earlier), 4)))))
      rounding <- rounding + pmax(8 * scatter, 4 * error, na.rm = TRUE)
    }
  }
  gaps <- excess(now, earlier)
  if (any(gaps > 1, na.rm = TRUE)) {
    cell <- which.max(gaps)
    column <- ticked(colnames(gaps)[col(gaps)[cell]])
    change <- paste0(column, " was ", shown(earlier$values[cell]), ", and is now ", shown(now$values[cell]), ".")
    detail <- paste0("From ", shown_scenario(row_of(now$history, 1)), ", ", change)
    detail <- paste0(detail, if (random) " The model is random, but its repeats scatter far less than that.")
    fail_changed(ledger, "The model has changed: it no longer gives its earlier runs.", detail)
  }
}

# For each column, the largest sd among `repeats` of one run at any of its knots.
largest_scatter <- function(repeats) {
  values <- simplify2array(lapply(repeats, `[[`, "values"), except = NULL)
  apply(apply(values, 1:2, stats::sd), 2, max)
}

# A worker is given what a model is seen to use, but not what a package or compiled code keeps for itself. An ODE is
# cheap enough to solve here once, in case it depends on that.
check_same_on_workers <- function(study, solve) {
  here <- if (count_workers() > 0 && study$simulator$kind == "desolve") try_solve(study$simulator, solve)
  if (!is.null(here) && is.null(here$cause)) {
    rounding <- max(1e3 * study$precision, 1e-6) * apply(abs(solve$values), 2, max)
    if (any(t(abs(here$values - solve$values)) > rounding, na.rm = TRUE)) {
      caution_inaccurate(
        "The model gives other results on a worker than in this session, and the fit is to those of the workers.",
        i = "Set up inside the model whatever it needs of the session, or use `future::plan(\"sequential\")`."
      )
    }
  }
}

fail_changed <- function(ledger, headline, detail) {
  changed <- changed_readings(ledger$study$simulator)
  fail_model(
    headline,
    x = detail,
    x = if (length(changed)) paste0("Changed since the fit: ", ticked(changed), "."),
    i = "Restore the variables, functions, files and compiled code that it uses, or fit it again with `dynemu()`."
  )
}

# The values that a step model reads, for `model_may_differ()`, but for those that its own runs changed.
with_readings <- function(simulator, before) {
  after <- readings_of(simulator)
  simulator$readings <- after[vapply(names(after), function(name) identical(after[name], before[name]), TRUE)]
  simulator
}

# An ODE step is cheap enough to repeat in any case.
readings_of <- function(simulator) {
  if (simulator$kind == "step") digests_of(simulator$fun)
}

changed_readings <- function(simulator) {
  known <- simulator$readings
  if (length(known)) names(known)[!mapply(identical, known, readings_of(simulator)[names(known)])]
}

model_may_differ <- function(simulator) {
  simulator$kind != "step" || is.null(simulator$readings) || length(changed_readings(simulator)) > 0
}
