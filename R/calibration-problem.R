# A *problem* is what `read_observations()` returns, with the `unknowns`, the columns that have a `discrepancy`, and the
# `priors`. Those of format 2 have no known scales, limits, groups or discrepancy.

# `owner` is a fit, or for a model what `read_unknowns()` needs of one.
new_problem <- function(owner, layout, data, noise, priors, inputs, start, discrepancy) {
  given <- split_inputs(inputs, owner)
  unknowns <- read_unknowns(owner, start, given$inputs)
  problem <- read_observations(data, noise, layout, given$scales)
  unknowns$origin <- unknowns$origin %||% plain_numbers(problem$times[1])
  problem$unknowns <- unknowns
  problem$discrepancy <- read_discrepancy(discrepancy, problem)
  problem$priors <- tabulate_priors(priors, unknowns$ranges, problem)
  problem
}

fit_problem <- function(fit, data, ...) {
  problem <- new_problem(fit, data_layout(fit), data, ...)
  check_data_times(fit, problem)
  check_series(observation_table(problem), c(fit$states, fit$outputs))
  check_possible_start(problem, problem$unknowns)
  problem
}

# A prediction's checks speak of `times`, which `calibrate()` does not have.
check_data_times <- function(fit, problem) {
  label <- "The times of `data`"
  check_reach(fit, problem$unknowns, problem$times, label)
  reword <- function(text) sub("`times`", label, text, fixed = TRUE)
  withCallingHandlers(
    unknowns_scenario(fit, problem$unknowns, problem$times, arg = label),
    dynemu_error = function(condition) {
      lines <- c(condition$message, condition$body)
      if (startsWith(lines[1], "`times` must advance")) {
        fail_between_steps(fit, problem)
      }
      if (any(grepl("`times`", lines, fixed = TRUE))) fail(reword(lines), class(condition)[1])
    },
    dynemu_warning = function(condition) {
      if (startsWith(condition$message, "`times`")) {
        warning(replace(condition, "message", reword(condition$message)))
        tryInvokeRestart("muffleWarning")
      }
    }
  )
}

# Where no finished run of a model has reached over the times of `data`, those are to blame, and not its ranges.
check_times_covered <- function(problem, runs, time) {
  ends_of <- function(run) range(standard_times(run$values[[time]], time_form(run$values[[time]])))
  ends <- if (length(runs)) range(do.call(c, lapply(runs, ends_of)))
  if (!identical(time_class(ends), time_class(problem$times))) {
    return(invisible())
  }
  ticks <- snap(plain_numbers(problem$times), plain_numbers(ends))
  seen <- observation_table(problem)
  bad <- which(ticks[seen$at] < plain_numbers(ends[1]) | ticks[seen$at] > plain_numbers(ends[2]))[1]
  if (!is.na(bad)) {
    fail(c(
      paste0("The times of `data` must lie within those of the model's results, ", shown_span(ends), "."),
      x = paste0("Row ", seen$row[bad], " is at ", shown(problem$times[seen$at[bad]], 10), "."),
      i = "Give them in the model's unit and from its origin, or have the model return those times too."
    ))
  }
}

fail_between_steps <- function(fit, problem) {
  clock <- fit_clock(fit)
  steps <- (plain_numbers(problem$times) - problem$unknowns$origin) / clock$step
  off <- abs(steps - round(steps))
  bad <- c(which(off > clock$tolerance), which.max(off))[1]
  origin <- shown(ticks_as_dates(problem$unknowns$origin, problem$times))
  fail(c(
    paste0("The times of `data` must lie whole steps of ", step_label(clock), " after the start, at ", origin, "."),
    x = paste0("Row ", problem$rows[match(bad, problem$at)], " is at ", shown(problem$times[bad], 10), "."),
    i = "Round them to those steps, or fit again with steps that meet them."
  ))
}

# The `scales` of noise among the inputs, and the other `inputs`.
split_inputs <- function(inputs, owner) {
  names <- named_inputs(inputs)
  own <- c(owner$inputs, owner$states, names(owner[["study"]]$fixed), names(owner[["study"]]$simulator$parms))
  of_noise <- grepl("^(sd_|size_|discrepancy_)", names) & !names %in% own
  parts <- if (is_table(inputs) && any(of_noise)) lapply(as_rows(inputs), unique) else inputs
  scale <- function(name) check_positive(parts[[name]], paste0("inputs$", name))
  others <- function() if (is_table(inputs)) inputs[, !of_noise, drop = FALSE] else inputs[!of_noise]
  list(
    scales = lapply(stats::setNames(nm = names[of_noise]), scale),
    inputs = if (!any(of_noise)) inputs else if (!all(of_noise)) others()
  )
}

read_discrepancy <- function(discrepancy, problem) {
  if (!is.character(discrepancy)) {
    discrepancy <- names(problem$noise)[rep(check_flag(discrepancy, "discrepancy"), length(problem$noise))]
  }
  if (length(discrepancy)) {
    check_unknown_names(discrepancy, names(problem$noise), "discrepancy", "observed column")
  }
  intersect(names(problem$noise), discrepancy)
}

discrepancy_names <- function(columns) {
  c(outer(c("discrepancy_sd_", "discrepancy_time_"), columns, paste0))
}

# A row for each observation, by `column`, then by the path's column or `series`, and then by the time that it is `at`.
observation_table <- function(problem) {
  seen <- which(!is.na(problem$values))
  rows <- row(problem$values)[seen]
  column <- colnames(problem$values)[col(problem$values)[seen]]
  table <- list2DF(list(
    column = column,
    series = paste0(column, problem$suffixes[rows]),
    at = problem$at[rows],
    row = problem$rows[rows] %||% rows,
    value = problem$values[seen],
    known = problem$known[seen] %||% rep(NA_real_, length(seen)),
    below = problem$below[seen] %||% logical(length(seen))
  ))
  table[order(match(column, column), table$series, table$at, method = "radix"), ]
}

check_series <- function(seen, columns) {
  unknown <- which(!seen$series %in% columns)[1]
  if (!is.na(unknown)) {
    fail(c(
      paste0("Row ", seen$row[unknown], " of `data` is of ", ticked(seen$series[unknown]), ", which the model lacks."),
      i = paste0("It has ", ticked(columns), ".")
    ))
  }
}

# One of Rust's columns, for some of the observations of the data's `column` and their `cells`, counted from 1.
rust_column <- function(problem, column, seen, cells) {
  variables <- function(names) match(names, names(problem$priors)) - 1
  ticks <- plain_numbers(problem$times)[seen$at]
  list(
    noise = match(problem$noise[[column]], noise_kinds) - 1,
    scale = if (!is.na(problem$scales[[column]])) variables(problem$scales[[column]]),
    discrepancy = if (column %in% problem$discrepancy) variables(discrepancy_names(column)),
    observations = cbind(cells - 1, seen$value, seen$known, seen$below, ticks, match(seen$series, seen$series))
  )
}

# The likelihood and the priors, as Rust reads them.
rust_data <- function(problem, seen, cells = seq_len(nrow(seen))) {
  of_column <- function(name) rust_column(problem, name, seen[seen$column == name, ], cells[seen$column == name])
  list(columns = lapply(names(problem$noise), of_column), priors = problem$priors)
}

chain_request <- function(draws) {
  chains <- min(max(draws %/% 125, 4), 32)
  list(iterations = ceiling(draws / chains), chains = chains, seed = draw_seed())
}

# The parts of a posterior that follow from what Rust has `found`. `shares` say how much of each column's error is the
# emulator's own, and not a random simulator's scatter.
posterior_parts <- function(found, problem, seen, chains, shares = 1) {
  names <- list(iteration = NULL, chain = NULL, variable = names(problem$priors))
  errors <- sqrt(tapply(found$ratios^2, factor(seen$column, names(problem$noise)), mean))
  list(
    draws = array(found$draws, c(chains$iterations, chains$chains, length(problem$priors)), names),
    error = stats::setNames(shares * c(errors), names(problem$noise)),
    strength = max(shares) * found$strength,
    modes = if (max(found$modes) > 1) matrix(found$modes, chains$iterations),
    checked = found[c("variables", "means", "excused")]
  )
}

sample_posterior <- function(fit, problem, draws, with_error = TRUE) {
  scenario <- suppressWarnings(unknowns_scenario(fit, problem$unknowns, problem$times), classes = "dynemu_warning")
  scenario <- for_posterior(fit, scenario)
  seen <- observation_table(problem)
  places <- match(seen$series, scenario$shape$dimnames[[2]])
  data <- rust_data(problem, seen, scenario$rows[seen$at] + (places - 1) * length(scenario$steps))
  chains <- chain_request(draws)
  request <- c(scenario, data, chains, with_error = with_error)
  found <- call_rust(rust_calibrate, request, "Calibrating", count_threads(fit$control$threads))
  if (!is.null(fit$emulator[["shortcut"]]) && !isTRUE(found$strength <= small_error)) {
    # Precise data can tell a shortcut from its steps.
    fit$emulator$shortcut <- NULL
    return(sample_posterior(fit, problem, draws, with_error))
  }
  if (is.null(found)) {
    fail(
      c(
        "No path from the priors can have given `data`: all that were tried diverge, or lack its times.",
        i = fit_advice(fit)
      ),
      "dynemu_error_diverged"
    )
  }
  shares <- mean_shares(fit, scenario$strategy)[places[!duplicated(seen$column)]] %||% 1
  posterior_parts(found, problem, seen, chains, shares)
}

# Up to `most` draws from all along the chains, as a matrix with a column for each variable.
some_draws <- function(draws, most = Inf) {
  all <- matrix(draws, ncol = dim(draws)[3], dimnames = list(NULL, dimnames(draws)[[3]]))
  all[spread_among(nrow(all), most), , drop = FALSE]
}
