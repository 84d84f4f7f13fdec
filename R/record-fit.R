#' Learn dynamics from recorded series
#'
#' Fits an emulator to measurements, or to a simulator's output. The noise is estimated, and states that were
#' not recorded are made up for by earlier rows (lags) and by the inputs' past. [predict()][predict.dynemu_fit()]
#' then runs freely from the latest rows, with a band for a future observation.
#'
#' @section How the model is chosen:
#' A record of the full state without noise is fitted like [step_pairs()]; beyond 2,000 steps, on 1,000
#' points spread over them. For any other record, a few hundred models compete by free runs on held-out
#' blocks. They differ in
#' * the lags of the states and of the inputs;
#' * whether an input also acts at once, in its own row;
#' * filters of the inputs, which forget over 3, 9, 27, 81, 243 or 729 steps;
#' * the scale, linear or log;
#' * the kernel's length-scales and noise, or in having a linear trend alone.
#'
#' For a single state, the leaders are also refitted to the errors of free runs, which noise in the lags does not
#' bias. The best few are then averaged, and the band is scaled to the average's held-out errors, which
#' [check_fit()] shows. Each uses every row through at most 128 inducing points, in time linear in the rows.
#' Beyond 3,000 steps it may take 256, if they do better on the held-out blocks. With your own `lags`, the fit is the
#' one best model with just those.
#'
#' If the inputs and the states repeat with a period of 100 rows or more, the same part of every period is held out
#' at once, so that no model wins by recalling the other periods.
#'
#' A driven state may run into a level and stay exactly there, as when a tank overflows or a sensor saturates. Its
#' paths are then cut off at that level, unless their start has been beyond it. The band is not cut off.
#'
#' A model whose linear trend grows faster than the record is left out. If all do, the fit and its predictions
#' warn, with class `dynemu_warning_unstable`.
#'
#' @section Few measurements:
#' A state may be measured far less often than the inputs, with `NA` in the other rows. If fewer than a quarter of its
#' measurements follow another, it is learned from the inputs and their filters alone. A start may then end in a row
#' without a measurement: the path's first row is an estimate too, and has a band.
#'
#' @section Starting a prediction:
#' Give `start` all the rows that you have, with their inputs. Lags read the latest few, and filters read the
#' rest. Before the first row, the inputs are taken to have been at their mean in the record, and the band
#' widens for that; a message says so if the start is shorter than the filters' memory.
#'
#' A start that is shorter than your own `lags` is an error. If the lags were chosen for you, the states are
#' taken to have been steady before it, with a warning of class `dynemu_warning_start`.
#'
#' @section Scales:
#' On a log scale a column is never negative, its `mean` is the median, and its band is not symmetric. A column
#' with zeros is fitted as log(x + c), where c is one of its smallest positive values. `"auto"` tries the log
#' scale for states and outputs that are never negative and span a factor of four. Even on a linear scale it
#' holds them at or above zero, if they are whole numbers or lie mostly near zero. `"linear"` turns off both.
#'
#' @section Tables:
#' Rows may be in any order, and other columns and empty rows are ignored. A missing row or an `NA` drops
#' only the steps that need it, and a message gives their number. Held-out runs are not judged by the six rows
#' after a missing input. An input in a row acts on the step from that row to the next, and may act at once as
#' well. The order and the labels of several series do not matter.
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
#'   every column that is not an input or output; a single unnamed series is called `y` unless you name it here.
#' @param inputs `NULL` or a character vector: the columns that drive the states, and that you will supply
#'   when you predict.
#' @param time `NULL` or a string: the column of times, which may be numeric, `Date`, `POSIXct`, `difftime`,
#'   `yearmon` or `yearqtr`. With `NULL`, a series or a deSolve result keeps its own times, and the rows of a
#'   data frame are taken in order, one time unit apart.
#' @param id `NULL` or a string: the column that tells several series apart. For a grouped tibble, the default
#'   is the column that groups it.
#' @param lags `"auto"`; a whole number, for that many of the latest rows; a vector of lags, where 1 is the
#'   latest row and is always included; or `list(states = , inputs = )` with one of the last two for each.
#'   Among the lags of `inputs`, 0 is the row that is being predicted.
#' @inheritParams dynemu
#' @param outputs `NULL` or a character vector: further columns to predict, from the states of their own row and
#'   from the inputs. They never feed back, and a start does not need them.
#' @param scales `"auto"`, or a named character vector of `"linear"` and `"log"` for some of the states, inputs
#'   and outputs.
#' @return A `dynemu_fit`. Its `lags` has the lags of the states and of the inputs, over all the models that it
#'   averages, and its `scales` has the scale of each column in the one with most weight. Its `validation` has each
#'   column's `error` on the held-out blocks, as a share of its sd, and the `coverage` of its 95% band.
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
  ...,
  outputs = NULL,
  scales = "auto"
) {
  check_no_dots(...)
  settings <- fit_settings(kernel, control)
  if (missing(states)) {
    fail_absent("states", "the names of the columns to predict")
  }
  roles <- check_roles(list(states = states, inputs = inputs, outputs = outputs, time = time, id = id))
  roles["id"] <- list(grouping_id(model, roles, "model"))
  delays <- check_lags(lags, roles)
  record <- read_record(as_rows(model), roles, "model")
  check_record(record, roles, delays)
  logs <- read_scales(scales, colnames(record$values))
  check_logs_positive(logs, row_of(column_ranges(record$values), "lower"))
  request <- list(
    values = record$values,
    lengths = record$lengths,
    inputs = as.double(length(inputs)),
    delays = if (length(delays)) {
      list(states = delays$states, inputs = delays$inputs[delays$inputs >= 0], at_once = -1 %in% delays$inputs)
    },
    kinds = seq_along(states) - 1,
    logs = unname(logs),
    tolerance = 0,
    precision = 0
  )
  result <- call_fitting(rust_fit_record, request, settings)
  fit <- new_recorded_fit(result, record, roles, settings, chosen_lags = is.null(delays))
  if (fit$record$dropped > 0) {
    tell(dropped_line(fit$record))
  }
  if (result$noise_free && fit$record$series >= 3) {
    tell("These series seem free of noise. If they are runs of a simulator, `dynemu(saved_runs())` suits them better.")
  }
  warn_if_unstable(fit)
  fit
}

#' @rdname dynemu.data.frame
#' @export
dynemu.ts <- function(model, states = NULL, inputs = NULL, time = NULL, ..., # nolint: object_name_linter.
                      outputs = NULL) {
  series <- colnames(model) %||% if (is.character(states) && length(states) == 1) states else "y"
  if (is.null(time)) {
    time <- make.unique(c(series, "time"))[length(series) + 1]
  }
  states <- states %||% setdiff(series, c(inputs, outputs, time))
  dynemu.data.frame(as_rows(model, series, time), states, inputs, time, ..., outputs = outputs)
}

#' @rdname dynemu.data.frame
#' @export
dynemu.zoo <- dynemu.ts # nolint: object_name_linter.

#' @rdname dynemu.data.frame
#' @export
dynemu.matrix <- function(model, states = NULL, inputs = NULL, time = NULL, # nolint: object_name_linter.
                          id = NULL, ..., outputs = NULL) {
  columns <- check_names(colnames(model), "model")
  # Taking rows of a deSolve result drops its class, but not its first column.
  if (inherits(model, "deSolve") || (columns[1] == "time" && !"time" %in% c(states, inputs, outputs))) {
    time <- time %||% columns[1]
    # The states come first, and then any further outputs of the model.
    columns <- columns[1 + seq_len(attr(model, "lengthvar")[1] %||% (length(columns) - 1))]
  }
  states <- states %||% setdiff(columns, c(inputs, outputs, time, id))
  dynemu.data.frame(as_rows(model), states, inputs, time, id, ..., outputs = outputs)
}
