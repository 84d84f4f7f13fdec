#' Learn dynamics from recorded series
#'
#' Fits an emulator to a simulator's saved output, or to measurements. The noise is estimated, and states
#' that were not recorded are made up for by earlier rows (lags). [predict()][predict.dynemu_fit()] then runs
#' freely from the latest rows, with a band for a future observation.
#'
#' @section How the model is chosen:
#' A record of the full state without noise is fitted like [step_pairs()]; beyond 2,000 steps, on 1,000
#' points spread over them. For any other record, the lags, the length-scale and the noise are chosen by free
#' runs on four held-out blocks, and the band is scaled to their errors. That fit uses every row through at
#' most 128 inducing points, in time linear in the rows. If the kernel does not beat the linear trend, the
#' trend alone is kept. [check_fit()] shows the held-out runs.
#'
#' @section Tables:
#' Rows may be in any order, and other columns and empty rows are ignored. A missing row or an `NA` drops
#' only the steps that need it, and a message gives their number. An input in a row acts on the step from that
#' row to the next. The order and the labels of several series do not matter.
#'
#' Times must lie on a regular grid, to 2% of a step. Calendar days and months count as regular, and so do
#' days without weekends. Numbers such as 201112 and 20111231 are read as dates if all of them are dates.
#' A `difftime` or `units` column keeps its unit, to which later starts, times and inputs are converted.
#'
#' A closing "Total" row and a series of one row are left out, with a message. A warning of class
#' `dynemu_warning_data` reports what looks wrong but is used as it stands: a code for a missing value such as
#' -999, other rows of totals, an id that is spelt in two ways, or unsorted times that `time` does not name.
#'
#' @param model A data frame; a `ts`, zoo or xts series; or a matrix such as the result of `deSolve::ode()`.
#' @param states A character vector: the columns to predict. For a series or a deSolve result, the default is
#'   every column that is not an input; a single unnamed series is called `y` unless you name it here.
#' @param inputs `NULL` or a character vector: the columns that drive the states, and that you will supply
#'   when you predict.
#' @param time `NULL` or a string: the column of times, which may be numeric, `Date`, `POSIXct`, `difftime`,
#'   `yearmon` or `yearqtr`. With `NULL`, a series or a deSolve result keeps its own times, and the rows of a
#'   data frame are taken in order, one time unit apart.
#' @param id `NULL` or a string: the column that tells several series apart. For a grouped tibble, the default
#'   is the column that groups it.
#' @param lags `"auto"`; a whole number, for that many of the latest rows; a vector of lags, where 1 is the
#'   latest row and is always included; or `list(states = , inputs = )` with one of the last two for each.
#' @inheritParams dynemu
#' @return A `dynemu_fit`. Its `lags` has the lags of the states and of the inputs.
#' @examples
#' trapped <- data.frame(year = 1821:1934, log_lynx = log10(c(lynx)))
#' fit <- dynemu(trapped[1:90, ], states = "log_lynx", time = "year")
#' fit
#' plot(predict(fit, start = trapped[1:90, ], times = 1910:1934), truth = trapped[90:114, ])
#' @export
dynemu.data.frame <- function( # nolint: object_name_linter.
  model,
  states,
  inputs = NULL,
  time = NULL,
  id = NULL,
  lags = "auto",
  kernel = "gaussian",
  control = dynemu_control(),
  ...
) {
  check_no_dots(...)
  settings <- fit_settings(kernel, control)
  if (missing(states)) {
    fail_absent("states", "the names of the columns to predict")
  }
  roles <- check_roles(list(states = states, inputs = inputs, time = time, id = id))
  roles["id"] <- list(grouping_id(model, roles, "model"))
  delays <- check_lags(lags, roles)
  record <- read_record(as_rows(model), roles, "model")
  check_record(record, roles, delays)
  request <- c(
    record[c("values", "lengths")],
    list(states = as.double(length(states)), state_delays = delays$states, input_delays = delays$inputs)
  )
  result <- call_fitting(rust_fit_series, request, settings)
  fit <- new_recorded_fit(result, record, roles, settings)
  if (fit$record$dropped > 0) {
    tell(dropped_line(fit$record))
  }
  fit
}

#' @rdname dynemu.data.frame
#' @export
dynemu.ts <- function(model, states = NULL, inputs = NULL, time = NULL, ...) { # nolint: object_name_linter.
  series <- colnames(model) %||% if (is.character(states) && length(states) == 1) states else "y"
  if (is.null(time)) {
    time <- make.unique(c(series, "time"))[length(series) + 1]
  }
  dynemu.data.frame(as_rows(model, series, time), states %||% setdiff(series, c(inputs, time)), inputs, time, ...)
}

#' @rdname dynemu.data.frame
#' @export
dynemu.zoo <- dynemu.ts # nolint: object_name_linter.

#' @rdname dynemu.data.frame
#' @export
dynemu.matrix <- function(model, states = NULL, inputs = NULL, time = NULL, # nolint: object_name_linter.
                          id = NULL, ...) {
  columns <- check_names(colnames(model), "model")
  # Taking rows of a deSolve result drops its class, but not its first column.
  if (inherits(model, "deSolve") || (columns[1] == "time" && !"time" %in% c(states, inputs))) {
    time <- time %||% columns[1]
    # The states come first, and then any further outputs of the model.
    columns <- columns[1 + seq_len(attr(model, "lengthvar")[1] %||% (length(columns) - 1))]
  }
  dynemu.data.frame(as_rows(model), states %||% setdiff(columns, c(inputs, time, id)), inputs, time, id, ...)
}

check_one_column <- function(columns, arg, how) {
  if (is.character(columns) && length(columns) > 1) {
    fail(c(
      paste0("`", arg, "` must name one column, not ", ticked(columns), "."),
      i = paste0("Combine them into one column, as with `", how, "`.")
    ))
  }
}

check_roles <- function(roles) {
  check_one_column(roles$time, "time", "as.Date(ISOdate(year, month, 1))")
  check_one_column(roles$id, "id", "paste()")
  for (role in names(roles)) {
    columns <- roles[[role]]
    single <- role %in% c("time", "id")
    named <- is.character(columns) && !anyNA(columns) && (length(columns) == 1 || !single)
    if (if (role == "states") !named || !length(columns) else !named && !is.null(columns)) {
      fail_argument(role, if (single) "the name of a column" else "the names of columns", columns)
    }
  }
  columns <- unlist(roles)
  if (anyDuplicated(columns)) {
    fail(paste0(
      "Column ",
      ticked(columns[anyDuplicated(columns)]),
      " is named more than once in `states`, `inputs`, `time` and `id`."
    ))
  }
  check_limit(length(roles$states) + length(roles$inputs), "variables", "variable")
  roles
}

# Lags as delays, which count from 0. `NULL` leaves the choice to Rust.
check_lags <- function(lags, roles) {
  if (identical(lags, "auto")) {
    return(NULL)
  }
  if (is.list(lags)) {
    check_known_names(names(lags), "states", "lags", c("states", "inputs"))
  }
  delays_of <- function(lags) {
    if (!is.numeric(lags) || !length(lags) || !all(lags %in% seq_len(1000))) {
      fail_argument("lags", "\"auto\", or whole numbers from 1 (the latest row) to 1000", lags)
    }
    if (length(lags) == 1) seq_len(lags) - 1 else sort(unique(c(0, lags - 1)))
  }
  delays <- lapply(
    if (is.list(lags)) list(states = lags$states, inputs = lags$inputs %||% 1) else list(states = lags, inputs = lags),
    delays_of
  )
  if (!length(roles$inputs)) {
    delays$inputs <- 0
  }
  check_limit(
    sum(lengths(delays) * c(length(roles$states), length(roles$inputs))),
    "columns",
    "column",
    "Use fewer lags."
  )
  delays
}

# The number of steps that have every value they need.
count_complete <- function(record, states, delays) {
  position <- sequence(record$lengths)
  rows <- which(position > max(unlist(delays)) & position < rep(record$lengths, record$lengths))
  known <- !is.na(record$values)
  has_states <- rowSums(!known[, states, drop = FALSE]) == 0
  has_inputs <- rowSums(!known[, -seq_along(states), drop = FALSE]) == 0
  for (delay in c(-1, delays$states)) {
    rows <- rows[has_states[rows - delay]]
  }
  for (delay in delays$inputs) {
    rows <- rows[has_inputs[rows - delay]]
  }
  length(rows)
}

check_record <- function(record, roles, delays) {
  delays <- delays %||% list(states = 0, inputs = 0)
  # Three quarters of the steps must still determine the trend and the noise.
  needed <- 2 * sum(lengths(delays) * c(length(roles$states), length(roles$inputs))) + 6
  complete <- count_complete(record, roles$states, delays)
  if (complete < needed) {
    fail(c(
      paste0(
        "Too few rows: `model` has ",
        counted(complete, "complete step"),
        ", and at least ",
        needed,
        " are needed."
      ),
      x = shortage_cause(record, max(unlist(delays)) + 1, needed),
      i = if (max(unlist(delays)) > 0) "Use fewer or shorter `lags`."
    ))
  }
  ranges <- column_ranges(record$values)
  constant <- intersect(roles$inputs, colnames(ranges)[ranges[1, ] == ranges[2, ]])
  if (length(constant)) {
    fail(c(
      paste0("Input ", ticked(constant[1]), " is constant, so its effect cannot be learned."),
      i = "Leave it out of `inputs`."
    ))
  }
}

# Why a record has too few complete steps, if it is not simply short. A step reads `depth` rows and the next.
shortage_cause <- function(record, depth, needed) {
  gaps <- nrow(record$values) - record$rows
  absent <- colSums(is.na(record$values)) - gaps
  if (sum(pmax(record$spans - depth, 0)) < needed) {
    if (length(record$spans) > 1) {
      paste0("A step needs ", depth + 1, " rows of one series, and the longest has ", max(record$spans), ".")
    }
  } else if (max(absent) > sum(record$spans) - record$rows) {
    paste0("Column ", ticked(names(which.max(absent))), " is NA in ", max(absent), " of the ", record$rows, " rows.")
  } else {
    paste0(
      "Gaps in its times break it up: ",
      counted(sum(record$spans) - record$rows, "row"),
      " would fill them, at a step of ",
      step_label(record$clock),
      "."
    )
  }
}

new_recorded_fit <- function(result, record, roles, settings) {
  emulator <- result$emulator
  states <- roles$states
  of_state <- emulator$variable <= length(states)
  lags <- list(states = unique(emulator$delay[of_state]) + 1, inputs = unique(emulator$delay[!of_state]) + 1)
  by_row <- function(values) matrix(values, ncol = length(states), byrow = TRUE, dimnames = list(NULL, states))
  held_out <- list(
    run = result$runs,
    series = record$series[result$rows],
    times = record$times[result$rows],
    observed = record$values[result$rows, states, drop = FALSE],
    mean = by_row(result$mean),
    sd = by_row(result$sd)
  )
  possible <- sum(pmax(record$spans - max(unlist(lags)), 0))
  details <- list(
    time = roles$time,
    id = roles$id,
    clock = record$clock,
    kind = result$kind,
    rows = record$rows,
    series = length(record$spans),
    pairs = result$pairs,
    dropped = possible - result$pairs,
    held_out = held_out,
    plain = result$kind == "exact" && all(emulator$delay == 0)
  )
  details$units <- record$units
  new_fit(
    "series",
    emulator,
    states,
    record$clock$step,
    settings,
    column_ranges(record$values),
    lags = lags,
    record = details
  )
}

dropped_line <- function(record) {
  paste0(
    "Gaps and missing values dropped ",
    counted(record$dropped, "pair"),
    " of rows; the fit uses ",
    record$pairs,
    "."
  )
}
