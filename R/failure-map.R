# Where runs fail, so that later ones can keep away and predictions there can warn.
#
# A direct emulator of whether a run failed finds the settings that matter, and takes scattered failures for noise. The
# point of a failure and its close surroundings count in any case.

# `finished` has a row of settings for each good run. Each of the `failed` runs has its `history` and its `cause`.
# `study` has their `ranges`, and perhaps `logs`. NULL if none failed.
failure_map <- function(finished, failed, study) {
  varies <- colnames(study$ranges)[study$ranges["lower", ] < study$ranges["upper", ]]
  if (!length(failed) || !length(varies)) {
    return(NULL)
  }
  map <- list(ranges = study$ranges[, varies, drop = FALSE], logs = study$logs)
  map$causes <- vapply(failed, `[[`, "", "cause")
  map$finished <- unit_scenarios(map, finished[, varies, drop = FALSE])
  map$failed <- unit_scenarios(map, histories(failed)[, varies, drop = FALSE])
  points <- rbind(map$finished, map$failed)
  if (length(failed) > 1 && ncol(points) <= limits$variables) {
    outcomes <- cbind(failed = rep(0:1, c(nrow(finished), length(failed))) + 0)
    static <- list(logs = numeric(ncol(points) + 1), tolerance = 0.01, precision = 1e-9, hasty = TRUE)
    settings <- list(kernel = "matern52", any_kernel = FALSE, control = dynemu_control(threads = 1))
    weighed <- fit_static(points, outcomes, c(static, list(settings = settings)))
    map$emulator <- if (length(weighed$ranked)) weighed$emulator
  }
  map
}

# Whether a run would probably fail, for each row of `settings`.
is_likely_to_fail <- function(map, settings) {
  if (is.null(map)) {
    return(logical(nrow(settings)))
  }
  points <- unit_scenarios(map, settings[, colnames(map$ranges), drop = FALSE])
  share <- if (is.null(map$emulator)) 1 else 0.25
  near <- maximin(points, map$failed)$squares < share * maximin(points, map$finished)$squares
  if (is.null(map$emulator)) near else near | predict_static(map$emulator, points, "failed")[, 1] > 0.4
}

# A scenario's starts and first inputs, a row for each start.
settings_of <- function(scenario) {
  settings <- scenario$history
  states <- ncol(settings) - length(scenario$inputs)
  for (j in which(lengths(scenario$inputs) > 0)) {
    input <- scenario$inputs[[j]]
    settings[, states + j] <- as.matrix(if (is.list(input)) input$values else input)[1, ]
  }
  settings
}

# In a box, a run is a step. So these are some points along the first few paths, with their first inputs.
steps_of <- function(scenario, result, states) {
  shape <- scenario$shape$dim
  rows <- spread_among(shape[1], 200)
  starts <- settings_of(scenario)
  of_path <- function(path) {
    cells <- outer(rows, (seq_along(states) - 1) * shape[1], `+`) + (path - 1) * shape[1] * shape[2]
    points <- starts[rep(min(path, nrow(starts)), length(rows)), , drop = FALSE]
    points[, states] <- (result$mean %||% result$paths)[c(cells)]
    points[stats::complete.cases(points), , drop = FALSE]
  }
  do.call(rbind, lapply(spread_among(scenario$paths, 20), of_path))
}

warn_of_failed_region <- function(fit, scenario, result) {
  map <- .subset2(fit, "failure_map")
  if (is.null(map)) {
    return(invisible())
  }
  in_box <- inherits(fit, "dynemu_box_fit")
  settings <- if (in_box) steps_of(scenario, result, fit$states) else settings_of(scenario)
  doomed <- which(is_likely_to_fail(map, settings))
  if (length(doomed)) {
    point <- settings[doomed[1], colnames(map$ranges), drop = FALSE]
    nearest <- which.min(maximin(map$failed, unit_scenarios(map, point))$squares)
    caution(
      c(
        "Runs of the simulator failed near here, so the fit knows little of such cases.",
        x = paste0("That is so at ", shown_scenario(row_of(point, 1)), ". ", map$causes[nearest]),
        i = if (!in_box && nrow(settings) > 1) paste(length(doomed), "of the", nrow(settings), "paths lie there."),
        i = "`fit$failures` lists the failed runs."
      ),
      "dynemu_warning_failed_runs"
    )
  }
}
