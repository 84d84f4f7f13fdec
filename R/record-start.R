# The start of a prediction from a fit to recorded series: the latest rows, as Rust reads them.
recorded_history <- function(start, fit, times, arg) {
  depth <- history_depth(fit)
  wanted <- paste("a data frame of the latest", counted(depth, "row"))
  if (missing(start)) {
    fail_absent(arg, wanted)
  }
  start <- as_start_rows(start, fit, arg)
  if (!is.data.frame(start)) {
    fail_argument(arg, wanted, start)
  }
  roles <- list(
    states = fit$states,
    inputs = if (max(fit$lags$inputs, 1) > 1) fit$inputs,
    time = if (isTRUE(fit$record$time %in% names(start))) fit$record$time,
    id = if (isTRUE(fit$record$id %in% names(start))) fit$record$id
  )
  record <- read_record(start, roles, arg, if (is.null(roles$time)) plain_clock(1) else fit$record$clock)
  if (length(record$spans) > 1) {
    fail(c(paste0("`", arg, "` has rows from several series."), i = "Give the rows of one, or use `predict_many()`."))
  }
  last <- nrow(record$values)
  if (!is.null(roles$time) && !is.null(times)) {
    check_first_time(times, record$times[last], fit, arg)
  }
  available <- record$lengths[length(record$lengths)]
  if (available < depth) {
    fail(c(
      paste0("`", arg, "` must have the latest ", depth, " rows, as far as the fit's lags reach."),
      x = paste0("It has ", available, ".")
    ))
  }
  history <- matrix(0, depth, ncol(fit$ranges), dimnames = list(NULL, colnames(fit$ranges)))
  history[, colnames(record$values)] <- record$values[last - depth + seq_len(depth), ]
  # The latest row's inputs come from the argument `inputs`.
  history[depth, fit$inputs] <- 0
  check_history(history, fit, arg)
}

as_start_rows <- function(start, fit, arg) {
  lone_series <- is.numeric(start) && is.null(dim(start)) && length(fit$states) == 1 && is.null(names(start))
  if (is.matrix(start) || lone_series) {
    return(as_rows(start, if (NCOL(start) == length(fit$states)) fit$states, fit$record$time))
  }
  if (is.numeric(start) && history_depth(fit) == 1) {
    return(as_table(t(if (is.null(names(start))) check_point(start, fit$states, arg) else start)))
  }
  start
}

check_first_time <- function(times, latest, fit, arg) {
  clock <- fit$record$clock
  times <- tidy_times(times)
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
  history[is.na(history)] <- 0
  history
}

# The starts of `predict_many()`. Each may end at its own time.
recorded_starts <- function(starts, fit, shared_inputs) {
  id <- fit$record$id
  if (is.data.frame(starts) && isTRUE(id %in% names(starts))) {
    starts <- split(starts, factor(starts[[id]], unique(starts[[id]])))
  } else if (is.data.frame(starts) || is.matrix(starts)) {
    if (history_depth(fit) > 1) {
      fail(c(
        paste0("Each run needs the latest ", history_depth(fit), " rows, as far as the fit's lags reach."),
        i = "Give `starts` as a list with a data frame for each run."
      ))
    }
    used <- intersect(colnames(starts), setdiff(colnames(fit$ranges), shared_inputs))
    return(table_starts(if (length(used)) starts[, used, drop = FALSE] else starts, fit))
  }
  if (!is.list(starts) || !length(starts)) {
    fail_argument("starts", "a list with a data frame for each run", starts)
  }
  histories <- lapply(seq_along(starts), function(run) {
    recorded_history(starts[[run]], fit, NULL, paste0("starts[[", run, "]]"))
  })
  list(history = do.call(rbind, histories))
}
