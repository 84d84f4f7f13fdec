# What a fit with a `validation` says about its own accuracy.

# `validated` comes from Rust.
validation_table <- function(validated, columns) {
  table <- data.frame(state = columns, error = validated$error, coverage = validated$coverage)
  table$noise <- validated$noise
  table
}

# For each column, the sd of the mean over that of a new run. NULL unless the simulator is random.
mean_shares <- function(fit, strategy) {
  table <- validation_of(fit, strategy)
  noise <- .subset2(table, "noise")
  if (!is.null(noise)) ifelse(noise > 0, table$error / sqrt(table$error^2 + noise^2), 1)
}

scatter_line <- function(fit) {
  noise <- fit$validation[["noise"]]
  if (!is.null(noise)) {
    strwrap(paste0(
      "The simulator is random: runs with the same inputs scatter by up to ", percent(signif(max(noise), 2)),
      " of a column's sd. Bands and draws are for a new run, and the error is that of the mean."
    ))
  }
}

# Says what the user must know of a new fit to whole runs, and returns it.
report_fit <- function(fit) {
  if (!is.null(scatter_line(fit))) {
    tell(paste(scatter_line(fit), collapse = " "))
  }
  warn_if_inaccurate(fit, "The fit")
  fit
}

# Its free runs one below the other, for `check_fit()`. Each row has the number of its `run`, the `series` that this
# is part of, and its time, which `times_of(series, rows)` gives. Large ones are thinned.
held_out_rows <- function(validated, columns, times_of) {
  paths <- Filter(function(path) length(path$rows), validated$held_out)
  most_rows <- max(5, 2e5 %/% length(columns) %/% length(paths))
  kept <- lapply(paths, function(path) spread_among(length(path$rows), most_rows))
  stacked <- function(part) {
    `colnames<-`(do.call(rbind, Map(function(path, rows) path[[part]][rows, , drop = FALSE], paths, kept)), columns)
  }
  list(
    mean = stacked("mean"),
    sd = stacked("sd"),
    observed = stacked("observed"),
    times = do.call(c, Map(function(path, rows) times_of(path$run, path$rows[rows]), paths, kept)),
    run = rep(seq_along(paths), lengths(kept)),
    series = rep(vapply(paths, `[[`, 1, "run"), lengths(kept))
  )
}

# Such rows with their `error`; that in sds, `z`; and the ends of their 95% band. Each is on its column's scale.
held_out_errors <- function(fit, rows) {
  error <- missed_by(rows)
  z <- error / rows$sd
  offsets <- rows$offsets %||% log_offsets(fit$emulator)[match(colnames(error), c(fit$states, fit$inputs, fit$outputs))]
  for (j in which(!is.na(offsets))) {
    centre <- pmax(rows$mean[, j] + offsets[j], .Machine$double.xmin)
    z[, j] <- log((pmax(rows$observed[, j], 0) + offsets[j]) / centre) * centre / rows$sd[, j]
  }
  z[is.infinite(error)] <- Inf
  scale <- fit[["sizes"]] %||% apply(rows$observed, 2, stats::sd, na.rm = TRUE)
  c(rows, held_out_band(rows, offsets), list(z = z, error = error, scale = scale, tolerance = fit[["tolerance"]]))
}

held_out_band <- function(rows, offsets) {
  spans <- suppressWarnings(column_ranges(rows$observed))
  columns <- cbind(offsets, ifelse(is.na(offsets), -Inf, 0), t(spans))
  ends <- call_rust(rust_band, c(rows[c("mean", "sd")], list(columns = columns, quantile = stats::qnorm(0.975))))
  lapply(ends, `attributes<-`, attributes(rows$mean))
}

# A path that diverged counts against the fit.
missed_by <- function(rows) {
  replace(rows$observed - rows$mean, is.na(rows$mean) & !is.na(rows$observed), Inf)
}

validation_line <- function(fit, runs) {
  table <- fit$validation
  worst <- which.max(table$error)
  paste0(
    "On ",
    runs,
    " that it had not seen, the error is ",
    if (nrow(table) > 1) "at most ",
    percent(signif(table$error[worst], 2)),
    " of ",
    if (nrow(table) > 1) paste0("a column's sd (in ", ticked(table$state[worst]), ")") else "the sd",
    ", and the 95% band holds ",
    percent(round(mean(table$coverage, na.rm = TRUE), 2)),
    " of the truth."
  )
}

# Without a `strategy`, that of the fit's own scenario.
validation_of <- function(fit, strategy = NULL) {
  (if (!is.null(strategy)) .subset2(fit, "strategies")[[strategy]]) %||% .subset2(fit, "validation")
}

is_accurate <- function(fit, strategy = NULL) {
  max(.subset2(validation_of(fit, strategy), "error")) <= .subset2(fit, "tolerance")
}

# `subject` is what the warning is about: the fit, or a prediction from it. `rerouted` is why `strategy` answered.
warn_if_inaccurate <- function(fit, subject, strategy = NULL, rerouted = NULL) {
  if (is_accurate(fit, strategy)) {
    return(invisible())
  }
  table <- validation_of(fit, strategy)
  errors <- .subset2(table, "error")
  tolerance <- .subset2(fit, "tolerance")
  missed <- order(-errors)[seq_len(sum(errors > tolerance))]
  states <- .subset2(table, "state")[missed]
  caution(
    c(
      paste0(
        subject,
        " misses the tolerance of ",
        percent(tolerance),
        " on whole paths that the fit had not seen."
      ),
      x = paste0(
        "As a share of the sd, the error is ",
        listed(paste0(percent(signif(errors[missed], 2)), " in `", states, "`"), most = 4),
        "."
      ),
      i = if (!is.null(rerouted)) paste0(rerouted, ", so only the ", strategy, " strategy could answer."),
      i = accuracy_advice(fit, states, strategy %||% fit[["strategy"]] %||% "stepwise")
    ),
    "dynemu_warning_inaccurate",
    validation = table
  )
}

# Validation is of typical paths, and says nothing of one near a tipping point, or of a scenario unlike its solves.
# There the band must speak, and for the latter even if only the mean was asked for. Of many means, a few stand for all.
warn_of_wide_band <- function(fit, scenario, spread) {
  unvalidated <- scenario[["unvalidated"]]
  if (is.null(spread)) {
    if (is.null(unvalidated)) {
      return(invisible())
    }
    starts <- nrow(scenario$history) / (scenario$depth %||% history_depth(fit))
    some <- select_paths(scenario, spread_among(starts, 5), starts)
    spread <- call_rust(rust_predict, c(some, list(method = "path")))$spread
  }
  shares <- spread / .subset2(fit, "sizes") * (mean_shares(fit, scenario$strategy) %||% 1)
  if (!any(shares > .subset2(fit, "tolerance") * if (is.null(unvalidated)) 5 else 2, na.rm = TRUE)) {
    return(invisible())
  }
  worst <- which.max(shares)
  column <- ticked(c(fit$states, fit$outputs)[worst])
  caution_inaccurate(
    if (is.null(unvalidated)) {
      subject <- if (isTRUE(scenario$paths > 1)) "At least one of the paths is" else "This prediction is"
      paste(subject, "far less certain than those that the fit was validated on, as near a tipping point.")
    } else {
      paste0("The fit was not validated for ", unvalidated, ", and here it may well miss its tolerance.")
    },
    x = paste0("The error to expect in ", column, " is ", percent(signif(shares[worst], 2)), " of its sd."),
    i = fit_advice(fit)
  )
}

# What `check_fit()` sums up, from whole runs in the form of `new_solve()`. Long ones are thinned.
errors_on_solves <- function(fit, solves) {
  columns <- c(fit$states, fit$outputs)
  most <- max(20, min(1000, 2e6 %/% (length(columns) * length(solves))))
  follow <- function(solve) {
    scored <- setdiff(solve$scored %||% solve$steps, 0)
    steps <- scored[spread_among(length(scored), most)]
    scenario <- new_scenario(fit$emulator, fit$limits, columns, solve$history, NULL, c(0, steps), solve$inputs)
    request <- c(scenario, solve[intersect(c("knots", "jumps"), names(solve))], list(depth = 1, method = "path"))
    path <- lapply(call_rust(rust_predict, request, "Checking")[c("mean", "sd")], function(x) x[-1, , drop = FALSE])
    c(path, list(observed = solve$values[steps + 1, columns, drop = FALSE], rows = steps + 1))
  }
  paths <- Map(c, lapply(solves, follow), run = seq_along(solves))
  rows <- held_out_rows(list(held_out = paths), columns, function(run, rows) solves[[run]]$knots[rows])
  c(held_out_errors(fit, rows), kind = "unseen")
}

# What the fit found out about the model, beside `more`.
found_lines <- function(fit, more = NULL) {
  coordinates <- fit$emulator$coordinates
  logged <- !is.na(c(coordinates$states[, 1], coordinates$inputs[, 1], coordinates$outputs[, 1]))
  total <- function(weights) {
    used <- which(weights != 0)
    terms <- paste0(ifelse(abs(weights[used]) == 1, "", paste0(shown(abs(weights[used]), 4), " ")), fit$states[used])
    terms <- paste(ifelse(weights[used] < 0, "-", "+"), terms)
    sub(
      "^\\+ ",
      "",
      paste(if (length(used) > 8) c(terms[1:2], "+ ...", terms[length(used)]) else terms, collapse = " ")
    )
  }
  found <- c(
    more,
    if (!is.null(coordinates$reduction)) {
      paste(
        counted(ncol(coordinates$reduction$vectors), "pattern"),
        "that make up the",
        counted(length(fit$states), "state")
      )
    },
    if (any(logged)) paste("a log scale for", listed(c(fit$states, fit$inputs, fit$outputs)[logged], most = 6)),
    if (length(coordinates$totals)) paste(apply(coordinates$totals, 2, total), "is conserved")
  )
  if (length(found)) strwrap(paste(found, collapse = "; "), exdent = 9, initial = "Found:   ")
}
