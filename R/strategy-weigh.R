# A fit to whole runs may answer in three ways: see `select/strategy.rs`. Its `emulator` has the stepwise parts, and
# beside them `direct`, `blend`, `shortcut` and `shape`. Its `strategies` are their validations, the best first.

check_strategy <- function(strategy) {
  choices <- c("auto", "stepwise", "direct")
  if (identical(strategy, choices)) "auto" else check_choice(strategy, choices, "strategy")
}

has_steps <- function(fit) {
  !is.null(.subset2(fit, "emulator")[["processes"]])
}

has_direct <- function(fit) {
  !is.null(.subset2(fit, "emulator")[["direct"]])
}

stepwise_parts <- function(emulator) {
  emulator[setdiff(names(emulator), c("direct", "blend", "shortcut", "shape"))]
}

# `study` has the `states`, `outputs`, `logs`, `tolerance`, `precision`, `strategy`, `settings` and `most_direct` runs.
# `stepwise` is NULL, or Rust's validation of that strategy on some of the `solves`.
#
# Returns the `emulator`; Rust's validation of each strategy, `ranked`; and the error of the runs' `plain_mean`.
weigh_strategies <- function(solves, study, stepwise = NULL) {
  settings <- study$settings
  families <- if (isFALSE(settings$any_kernel)) list(settings$kernel) else list("matern52", "gaussian")
  request <- list(
    solves = solves,
    kinds = state_kinds(study$states),
    column_kinds = state_kinds(c(study$states, study$outputs)),
    logs = unname(study$logs),
    families = families,
    wants_direct = !identical(study$strategy, "stepwise"),
    most_runs = study$most_direct %||% 800,
    hasty = isTRUE(study$hasty),
    stepwise = stepwise
  )
  weighed <- call_fitting(rust_weigh, c(request, study[c("tolerance", "precision")]), settings)
  parts <- list(direct = weighed$direct$emulator, blend = weighed$blend$emulator, shape = weighed$shape)
  list(
    emulator = c(stepwise$emulator, parts[lengths(parts) > 0]),
    ranked = lapply(c(list(stepwise = stepwise), weighed)[weighed$ranking], without_scatter, weighed$scatter),
    plain_mean = weighed$plain_mean
  )
}

# A random simulator's held-out errors are mostly its own `noise`, and a fit answers only for the rest. That is a small
# difference of large numbers, so it counts as no less than the error that the direct emulator expects of its mean.
without_scatter <- function(validated, scatter) {
  if (!is.null(scatter)) {
    total <- validated$error
    validated$error <- pmin(sqrt(pmax(total^2 - scatter$noise^2, scatter$least_error^2)), total)
    validated$noise <- scatter$noise
  }
  validated
}

worst_error <- function(validated) {
  max(validated$error %||% Inf)
}

# Whether a direct emulator knows every column at every time of its longest run.
is_complete <- function(direct) {
  cells <- vapply(direct$patches, function(patch) length(patch$basis$centre), 1)
  sum(cells) == length(direct$ages) * nrow(direct$columns)
}

# The parts of a fit that follow from `weigh_strategies()`. `times_of(run, rows)` gives the times of a solve's rows.
strategy_parts <- function(weighed, columns, times_of) {
  ranked <- weighed$ranked
  partial <- !is.null(ranked$stepwise) && !is_complete(weighed$emulator$direct %||% list(columns = matrix(0, 0, 0)))
  strategy <- if (partial) "stepwise" else names(ranked)[1]
  own <- ranked[[strategy]]
  offsets <- switch(strategy, direct = weighed$emulator$direct$columns[, 1], blend = rep(NA_real_, length(columns)))
  list(
    strategy = strategy,
    strategies = lapply(ranked, validation_table, columns),
    validation = validation_table(own, columns),
    sizes = own$sizes,
    plain_mean = stats::setNames(weighed$plain_mean, columns),
    held_out = if (length(own$held_out)) c(held_out_rows(own, columns, times_of), list(offsets = offsets))
  )
}

# `cause` is why there is no stepwise emulator, if one was wanted.
fail_no_strategy <- function(runs, cause = NULL) {
  fail(c(
    paste0("Too few runs: the direct strategy cannot learn from these ", counted(runs, "run"), "."),
    x = cause,
    i = "It needs four distinct runs more than there are starts and inputs that differ, and two for each forcing."
  ))
}

# What `print()` says of them.
strategy_lines <- function(fit) {
  tables <- fit[["strategies"]]
  if (is.null(tables)) {
    return(NULL)
  }
  words <- c(
    stepwise = "stepwise, from a map of one step",
    direct = "direct, from the whole series",
    blend = "a blend of the stepwise and the direct path"
  )
  error_of <- function(strategy) paste0(" (error ", percent(signif(max(tables[[strategy]]$error), 2)), ")")
  others <- if (fit$strategy == "stepwise") {
    paste0(
      if (!is.null(fit$emulator[["shortcut"]])) ", with a shortcut for the fitted scenarios",
      if (!is.null(tables$direct)) paste0("; the direct one", error_of("direct"), " was tried too")
    )
  } else if (is.null(tables$stepwise)) {
    "; it takes only the fitted events, times and kinds of input"
  } else {
    paste0("; other events, forcings and times go step by step", error_of("stepwise"))
  }
  strwrap(paste0(words[[fit$strategy]], others), exdent = 9, initial = "Method:  ")
}
