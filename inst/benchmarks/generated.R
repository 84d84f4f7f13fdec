# Seeded problems that no rule of the package was designed on, fitted with the defaults and scored on fresh data.
# Only exported functions are called, so that versions can be compared.
#
#   Rscript generated.R [material, which is not read] [records, saved, ensembles, pilots or all] [a csv file to write]
source("common.R")
source("generated-problems.R")

# The figures of a fit and its forecasts. `forecast` takes the fit, and returns a list of `compared()` paths.
# The error and the width are those of the column with the largest error.
assess <- function(fitting, forecast) {
  warned <- FALSE
  note <- function(condition) {
    warned <<- TRUE
    invokeRestart("muffleWarning")
  }
  watch <- function(code) suppressMessages(withCallingHandlers(code, warning = note))
  seconds <- sum(system.time(fit <- watch(fitting), gcFirst = FALSE)[1:2])
  paths <- watch(forecast(fit))
  stacked <- function(part) do.call(rbind, lapply(paths, `[[`, part))
  truth <- stacked("truth")
  sizes <- apply(truth, 2, sd)
  rmse <- sqrt(colMeans((stacked("mean") - truth)^2))
  rmse[is.na(rmse)] <- Inf
  worst <- which.max(rmse / sizes)
  # The truth has a solver's error, which no band need hold.
  slack <- 1e-8 * sizes[col(truth)]
  figures <- c(
    error = rmse[[worst]] / sizes[[worst]],
    coverage = mean((truth >= stacked("lower") - slack & truth <= stacked("upper") + slack) %in% TRUE),
    width = mean((stacked("upper") - stacked("lower"))[, worst]) / 2 / (1.96 * rmse[[worst]]),
    seconds = seconds,
    warned = warned
  )
  list(fit = fit, figures = figures)
}

# A path beside the truth, without the start.
compared <- function(path, truth) {
  parts <- c(path[c("mean", "lower", "upper")], list(truth = as.matrix(truth)))
  lapply(parts, function(part) part[-1, colnames(truth), drop = FALSE])
}

# With inputs, one free run over all the test rows. Without, many runs of six steps.
assess_record <- function(problem) {
  table <- problem$table
  inputs <- if (ncol(table) > 1) names(table)[-1]
  steps <- if (is.null(inputs)) 6 else nrow(table) - problem$known
  run_from <- function(last, fit) {
    ahead <- table[last + 0:steps, , drop = FALSE]
    path <- predict(fit, table[seq_len(last), , drop = FALSE], 0:steps, if (length(inputs)) ahead[inputs])
    compared(path, ahead["y"])
  }
  assess(
    dynemu(table[seq_len(problem$known), , drop = FALSE], "y", inputs),
    function(fit) lapply(seq(problem$known, nrow(table) - steps, steps), run_from, fit)
  )$figures
}

assess_saved <- function(problem) {
  roles <- problem$roles
  follow <- function(run, fit) {
    compared(predict(fit, start = run[1, ], times = run$time, inputs = run), run[c(roles$states, roles$outputs)])
  }
  assess(
    dynemu(saved_runs(problem$train), roles$states, roles$inputs, roles$outputs),
    function(fit) lapply(problem$test, follow, fit)
  )$figures
}

assess_pilot <- function(problem) {
  draw <- function(ranges) vapply(ranges, function(range) runif(1, min(range), max(range)), 0)
  scenarios <- replicate(12, lapply(problem[c("start", "inputs")], draw), simplify = FALSE)
  follow <- function(scenario, fit) {
    truth <- deSolve::ode(
      scenario$start, problem$times, problem$model, scenario$inputs,
      events = problem$events, rtol = 1e-11, atol = 1e-15
    )
    compared(predict(fit, scenario$start, problem$times, as.list(scenario$inputs)), truth[, -1, drop = FALSE])
  }
  result <- assess(do.call(dynemu, problem), function(fit) lapply(scenarios, follow, fit))
  c(result$figures, steps = NROW(result$fit$runs$before), points = NROW(result$fit$emulator$points))
}

groups <- list(
  records = list(problems = record_problems, assess = assess_record),
  saved = list(problems = saved_problems, assess = assess_saved),
  ensembles = list(problems = ensemble_problems, assess = assess_saved),
  pilots = list(problems = pilot_problems, assess = assess_pilot)
)

# A problem's seed follows from its name, so that adding one leaves the others as they were.
figures_of <- function(name, group, draw = 0) {
  set.seed(sum(utf8ToInt(name) * seq_len(nchar(name))) + 1e5 * draw)
  problem <- group$problems[[name]]()
  figures <- c(error = NA, coverage = NA, width = NA, seconds = NA, warned = NA, steps = NA, points = NA)
  found <- tryCatch(group$assess(problem), dynemu_error = function(refusal) {
    message(name, " was refused: ", conditionMessage(refusal))
    figures
  })
  replace(figures, names(found), found)
}

# Over the problems that were not refused. Shares have a plain mean, and the rest a geometric one.
summed_up <- function(table) {
  table <- table[!is.na(table[, "error"]), , drop = FALSE]
  shares <- c("coverage", "warned")
  replace(apply(table, 2, geometric_mean), shares, colMeans(table[, shares, drop = FALSE]))
}

run_group <- function(name) {
  table <- t(vapply(names(groups[[name]]$problems), figures_of, numeric(7), groups[[name]]))
  table <- rbind(table, mean = summed_up(table))
  show(paste("Generated problems:", name), as.data.frame(table[, colSums(!is.na(table)) > 0]))
  data.frame(group = name, problem = rownames(table), table, row.names = NULL)
}

arguments <- commandArgs(trailingOnly = TRUE)
chosen <- if (arguments[2] %in% c(NA, "all")) names(groups) else match.arg(arguments[2], names(groups))
results <- do.call(rbind, lapply(chosen, run_group))
if (!is.na(arguments[3])) {
  write.csv(results, arguments[3], row.names = FALSE)
}
