# The starts of predictions from a fit to recorded series.

# After this many times its memory, a filter's start no longer shows.
filter_lifetime <- 12

# The rows that the lags read.
lag_depth <- function(fit) {
  max(unlist(fit$lags))
}

# A fit saved in format 1 does not say, and treats its lags as the user's own.
has_own_lags <- function(fit) {
  !isTRUE(fit$record$chosen_lags)
}

reads_past_inputs <- function(fit) {
  max(fit$lags$inputs, 1) > 1 || !is.null(fit$record$memory)
}

# The latest rows, as Rust reads them.
recorded_history <- function(start, fit, times, arg) {
  depth <- lag_depth(fit)
  wanted <- paste("a data frame of the latest", counted(depth, "row"))
  if (is.null(start)) {
    fail_absent(arg, wanted)
  }
  start <- as_start_rows(start, fit, arg)
  if (!is.data.frame(start)) {
    fail_argument(arg, wanted, start)
  }
  roles <- list(
    states = fit$states,
    inputs = if (reads_past_inputs(fit)) if (has_own_lags(fit)) fit$inputs else intersect(fit$inputs, names(start)),
    time = if (isTRUE(fit$record$time %in% names(start))) fit$record$time,
    id = if (isTRUE(fit$record$id %in% names(start))) fit$record$id
  )
  clock <- if (is.null(roles$time)) plain_clock(1) else fit$record$clock
  record <- on_clock(read_rows(start, roles, arg, clock, fit_units(fit)), clock, column_label(roles$time, arg))
  if (length(record$spans) > 1) {
    fail(c(paste0("`", arg, "` has rows from several series."), i = "Give the rows of one, or use `predict_many()`."))
  }
  last <- nrow(record$values)
  if (!is.null(roles$time) && !is.null(times)) {
    check_first_time(times, record$times[last], fit, arg)
  }
  available <- record$lengths[length(record$lengths)]
  if (available < depth && has_own_lags(fit)) {
    fail(c(
      paste0("`", arg, "` must have the latest ", depth, " rows, as far as the fit's lags reach."),
      x = paste0("It has ", available, ".")
    ))
  }
  rows <- min(available, max(depth, filter_lifetime * fit$record$memory))
  history <- usual_rows(fit, rows)
  history[, colnames(record$values)] <- record$values[last - rows + seq_len(rows), ]
  # The latest row's inputs come from the argument `inputs`.
  history[rows, fit$inputs] <- usual_rows(fit, 1)[, fit$inputs]
  # Where no model reads the states, any value will do for those that were not measured.
  unmeasured <- is.na(history) & col(history) <= length(fit$states) & isFALSE(fit$record$feeds_back)
  history[unmeasured] <- colMeans(fit$ranges)[col(history)[unmeasured]]
  check_history(utils::tail(history, depth), fit, arg)
  check_log_start(utils::tail(history, max(fit$lags$states)), fit, arg)
  warn_of_coded_start(history, fit, arg)
  report_short_start(fit, rows, setdiff(fit$inputs, roles$inputs), arg)
  replace(bridge_gaps(history), unmeasured & row(history) == rows, NA)
}

# A start whose latest states were not measured gets their prediction from the row before, and a band for it.
with_unmeasured_start <- function(scenario, fit) {
  states <- seq_along(fit$states)
  last <- seq(scenario$depth, nrow(scenario$history), scenario$depth)
  latest <- scenario$history[last, states, drop = FALSE]
  if (!anyNA(latest)) {
    return(scenario)
  }
  earlier <- scenario$history[c(1, seq_len(nrow(scenario$history) - 1)), , drop = FALSE]
  earlier[last - scenario$depth + 1, ] <- NaN
  earlier[last, ] <- ifelse(is.na(earlier[last, , drop = FALSE]), usual_rows(fit, length(last)), earlier[last, ])
  earlier[last, states] <- rep(colMeans(fit$ranges)[states], each = length(last))
  over_step <- function(input, column) {
    values <- if (is.list(input)) input$values else input
    now <- if (length(values)) as.matrix(values)[1, ] else scenario$history[last, column]
    list(values = rbind(earlier[last, column], now))
  }
  inputs <- Map(over_step, scenario$inputs, length(states) + seq_along(fit$inputs))
  columns <- c(fit$states, fit$outputs)
  step <- new_scenario(fit$emulator, fit$limits, columns, earlier, NULL, c(0, 1), inputs, length(last) + 0)
  path <- call_rust(rust_predict, c(as_ensemble(step), depth = scenario$depth, method = "path"))
  reached <- function(part) t(matrix(path[[part]][2, states, ], length(states)))
  scenario$history[last, states] <- ifelse(is.na(latest), reached("mean"), latest)
  # Several starts share one covariance, and so get the widest.
  scenario$covariance <- diag(apply(reached("sd")^2 * is.na(latest), 2, max), length(states))
  scenario
}

# Rows with the inputs at their means, which is what a prediction assumes of a past that it is not given.
usual_rows <- function(fit, rows) {
  usual <- c(numeric(length(fit$states)), fit$record$usual %||% numeric(length(fit$inputs)))
  matrix(usual, rows, length(usual), byrow = TRUE, dimnames = list(NULL, colnames(fit$ranges)))
}

# Only filters read the older rows. They were fitted with each gap bridged by a line.
bridge_gaps <- function(history) {
  for (j in which(colSums(is.na(history)) > 0)) {
    known <- which(!is.na(history[, j]))
    values <- history[known, j]
    history[, j] <- if (length(known) > 1) stats::approx(known, values, seq_len(nrow(history)), rule = 2)$y else values
  }
  history
}

# `rows` is the start's length, and `absent` has the inputs that it lacks.
report_short_start <- function(fit, rows, absent, arg) {
  lacks_lags <- rows < lag_depth(fit) || length(absent) && max(fit$lags$inputs, 1) > 1
  lacks_past <- !is.null(fit$record$memory) && (rows < fit$record$memory || length(absent))
  if (!lacks_lags && !lacks_past || !is_first_time(if (lacks_lags) "short start" else "short past")) {
    return(invisible())
  }
  found <- paste0("`", arg, "` has ", counted(rows, "row"), if (length(absent)) paste(" and no column", ticked(absent)))
  if (lacks_lags) {
    caution(
      c(
        paste0(found, ", but the fit's lags read the latest ", counted(lag_depth(fit), "row"), "."),
        x = "What is missing is taken to have been steady, so the first steps may be wrong by more than the band.",
        i = "Give all the rows that you have, or fit again with `lags` that a start can supply."
      ),
      "dynemu_warning_start"
    )
  } else {
    tell(paste0(
      found,
      ", and the fit remembers its inputs over ",
      counted(fit$record$memory, "step"),
      ". Earlier ones are taken at their mean: give more of the past if you have it."
    ))
  }
}

warn_of_coded_start <- function(history, fit, arg) {
  for (name in colnames(history)) {
    values <- history[, name]
    outside <- values[which(values < fit$limits["lower", name] | values > fit$limits["upper", name])]
    codes <- outside[abs(outside) > 9 & is_missing_code(outside)]
    if (length(codes)) {
      caution_data(
        paste0(column_label(name, arg), " has ", shown(codes[1]), ", which may stand for a missing value."),
        i = "Fill it in, with `approx()` for example, or start earlier."
      )
    }
  }
}

as_start_rows <- function(start, fit, arg) {
  lone_series <- holds_numbers(start) && length(fit$states) == 1 && is.null(names(start))
  if (is_table(start) || lone_series) {
    return(as_rows(start, if (NCOL(start) == length(fit$states)) fit$states, fit$record$time))
  }
  if (holds_numbers(start) && (lag_depth(fit) == 1 || !has_own_lags(fit))) {
    if (is.null(names(start))) {
      start <- check_point(start, fit$states, arg, fit_units(fit))
    }
    return(list2DF(as_parts(start)))
  }
  start
}

check_first_time <- function(times, latest, fit, arg) {
  clock <- fit$record$clock
  suppressWarnings(whole_steps(times, fit))
  first <- suppressWarnings(standard_times(times[1], clock))
  if (abs(diff(clock_ticks(c(latest, first), clock))) > clock$tolerance * clock$step) {
    fail(c(
      paste0("`times[1]` must be the time of the last row of `", arg, "`."),
      x = paste0("They are ", shown(times[1], 15), " and ", shown(times_like(latest, times, clock), 15), ".")
    ))
  }
}

# A value at delay d is read in the first steps by every lag that reaches at least that far.
check_history <- function(history, fit, arg) {
  reach <- ifelse(colnames(history) %in% fit$states, max(fit$lags$states), max(fit$lags$inputs, 1))
  needed <- outer(rev(seq_len(nrow(history))), reach, `<=`)
  absent <- which(is.na(history) & needed, arr.ind = TRUE)
  if (nrow(absent)) {
    fail(c(
      paste0("The latest ", counted(nrow(history), "row"), " of `", arg, "` must have no gap and no NA."),
      x = paste0(
        ticked(colnames(history)[absent[1, 2]]),
        " is missing ",
        counted(nrow(history) - absent[1, 1], "step"),
        " before the end."
      ),
      i = "Fill it in, with `approx()` for example, or start earlier."
    ))
  }
}

# The id of a start's series, if it names one.
start_id <- function(start, fit) {
  if (is.data.frame(start) && isTRUE(fit$record$id %in% names(start))) {
    ids <- start[[fit$record$id]]
    id_keys(ids[!is_blank(ids)])[1]
  }
}

# The starts of `predict_many()`: their `history` with `depth` rows for each, and the columns `given`, `ids`
# and `tables` if they have any. Each may end at its own time.
recorded_starts <- function(starts, fit, shared_inputs) {
  id <- fit$record$id
  labels <- if (!is_table(starts)) names(starts)
  if (is.data.frame(starts) && isTRUE(id %in% names(starts))) {
    starts <- as_rows(starts)
    rows <- filled_rows(starts, intersect(c(colnames(fit$ranges), id), names(starts)))
    keys <- id_keys(read_id_column(starts[[id]], id, "starts", rows))
    starts <- split(starts[rows, , drop = FALSE], factor(keys, unique(keys)))
  } else if (is_table(starts)) {
    return(one_row_starts(starts, fit, shared_inputs))
  }
  if (!is.list(starts) || !length(starts)) {
    fail_argument("starts", "a list with a data frame for each run", starts)
  }
  histories <- lapply(seq_along(starts), function(run) {
    recorded_history(starts[[run]], fit, NULL, paste0("starts[[", run, "]]"))
  })
  ids <- unlist(lapply(starts, start_id, fit), use.names = FALSE)
  depth <- max(vapply(histories, nrow, 0))
  padded <- lapply(histories, function(history) rbind(matrix(NaN, depth - nrow(history), ncol(history)), history))
  list(
    history = do.call(rbind, padded),
    depth = depth,
    ids = if (length(ids) == length(starts)) ids else labels,
    tables = starts
  )
}

# A table with a row for each run.
one_row_starts <- function(starts, fit, shared_inputs) {
  if (lag_depth(fit) > 1 && has_own_lags(fit)) {
    fail(c(
      paste0("Each run needs the latest ", lag_depth(fit), " rows, as far as the fit's lags reach."),
      i = "Give `starts` as a list with a data frame for each run."
    ))
  }
  used <- intersect(colnames(starts), c(fit$states, setdiff(fit$inputs, shared_inputs)))
  begun <- table_starts(if (length(used)) as_rows(starts)[used] else starts, fit)
  check_log_start(begun$history, fit, "starts")
  report_short_start(fit, 1, NULL, "starts[run, ]")
  begun
}

# A run's own rows of `inputs` are read at `times`, so they follow on from its start only if that ends at `times[1]`.
check_starts_meet_inputs <- function(begun, fit, times, inputs) {
  keys <- c(fit$record$time, fit$record$id)
  if (length(keys) == 2 && is.data.frame(inputs) && all(keys %in% names(inputs)) && !is.null(begun$ids)) {
    for (run in which(vapply(begun$tables, function(start) fit$record$time %in% names(start), TRUE))) {
      own <- read_time_column(begun$tables[[run]][[fit$record$time]], fit$record$time, "starts")
      latest <- max(suppressWarnings(standard_times(own, fit$record$clock)), na.rm = TRUE)
      check_first_time(times, latest, fit, paste0("starts[[", run, "]]"))
    }
  }
}
