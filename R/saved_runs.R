#' Emulate a simulator from its saved runs
#'
#' For a simulator that cannot be restarted from a chosen state, but whose whole runs you have. `saved_runs()` marks
#' a table as such runs, and `dynemu()` fits to it. A prediction then needs one row to start from, and the inputs.
#'
#' @section What the fit finds:
#' It learns both [strategies], and perhaps their blend. For the stepwise one, each choice is made by holding out whole
#' runs, and following them freely from their first rows:
#' * linear or log scales, for inputs too, and the kernel;
#' * states that act as a share of a parameter, such as a store and its capacity;
#' * conserved totals, which predictions keep;
#' * what makes up for states that the table lacks: running sums, exponential filters and lags of the inputs, lags
#'   of the states, and the time itself. These start from rest, so such a fit predicts from the beginning of a run;
#' * the steps that the fit rests on, most of them where it goes wrong;
#' * whether to interpolate those steps, or to smooth over thousands of others too. Smoothing wins where missing
#'   states make a step look noisy;
#' * whether to read the states at all, or only the time and the past of the forcings.
#'
#' More than 12 states are reduced to the patterns that make them up. `print()` says what was found.
#'
#' @section Accuracy:
#' `fit$validation` has each column's `error`, as a share of its sd, and the `coverage` of its 95% band. Both come
#' from up to 40 runs (200 for the direct strategy), each predicted without itself, and the band is scaled to those
#' errors. With few runs, some of them also guided the choices above, so the error can be a little too low. It holds
#' within the ranges of the runs. A fit that misses `tolerance` warns, and so does each prediction from it.
#' [suggest_runs()] proposes the starts and parameters of further runs.
#'
#' @section Gaps in the design:
#' Held-out runs share every gap of their design, so validation cannot see one. A request in such a gap warns, with
#' class `dynemu_warning_region`:
#' * between the few levels at which the runs had a start or an input, unless they show a straight response there;
#' * off the lines along which inputs were varied one at a time, or in step;
#' * with a forcing that stays high or low for longer, or changes faster, than any run's.
#'
#' Fits to records, and fits saved by versions before 0.3.0, do not know their gaps.
#'
#' @section Inputs and times:
#' An input that is constant within every run is a parameter, and a prediction may take it from `start`. Any other
#' is a forcing, which holds from its row to the next. An output is the value at its row's time.
#'
#' Runs may differ in length and have uneven times, but even ones give a more accurate fit. Its steps are then
#' whole ones, and only the direct strategy reads between them. A run is used up to its first state or input that is
#' missing or infinite. `fit$failures` lists the runs that were cut short or left out, and predictions near them
#' warn. Runs that differ with the same start and inputs are random: see [strategies].
#'
#' Times, inputs and starts that differ only by rounding are the same. A row within 0.2% of a step of another is left
#' out, unless the values jump between them. Columns that are empty, hold only text or number the rows get no role
#' unless you name them.
#'
#' @param table A data frame or matrix with a row for each run and time, or a list with a data frame, matrix or
#'   deSolve result for each run. For measurements, see
#'   [dynemu.data.frame()].
#' @param time A string: the column of times, which may be numbers, dates or date-times.
#' @param id A string: the column that tells the runs apart. For a list, it is the name that this column gets.
#' @param model The result of `saved_runs()`, with three or more runs.
#' @param states A character vector: the columns that carry the simulator from one time to the next. The default is
#'   every numeric column that has no other role; if their first values follow from the parameters, a prediction then
#'   needs no start. With `strategy = "direct"`, the default is none.
#' @param inputs `NULL` or a character vector: the columns of parameters and forcings.
#' @param outputs `NULL` or a character vector: further columns to predict, which never feed back. With
#'   `strategy = "direct"` and no `states`, the default is every numeric column that has no other role.
#' @param scales `"auto"`, or a named vector of `"linear"` and `"log"` for some columns.
#' @param tolerance A positive number: the error to reach, as a share of each column's sd.
#' @param n A whole number: the most steps that the fit rests on. A fit that smooths learns from up to 12,000.
#'   It is also the most runs that the direct strategy rests on. Time grows with its cube.
#' @param kernel `"gaussian"`, `"matern52"`, or `NULL` to try both.
#' @param control The result of [dynemu_control()].
#' @param ... Must be empty.
#' @param strategy `"auto"`, `"stepwise"` or `"direct"`: see [strategies].
#' @return `saved_runs()` returns a list of class `dynemu_saved_runs`, with the `table` of all runs and the names
#'   `time` and `id`. `dynemu()` returns a `dynemu_fit`, with `strategy`, `validation` and `failures`.
#' @examples
#' # A tank with its own leak and inflow in each run.
#' tank <- function(leak, inflow) {
#'   drain <- function(level, flow) level + flow - leak * sqrt(level)
#'   level <- Reduce(drain, inflow[-30], 4, accumulate = TRUE)
#'   data.frame(time = 0:29, leak, inflow, level)
#' }
#' set.seed(1)
#' runs <- lapply(seq(0.2, 0.4, length.out = 8), function(leak) tank(leak, runif(30)))
#' fit <- dynemu(saved_runs(runs), states = "level", inputs = c("leak", "inflow"))
#' fit
#'
#' new_run <- tank(0.33, runif(30))
#' inflow <- new_run[c("time", "inflow")]
#' plot(predict(fit, start = new_run[1, ], times = new_run$time, inputs = inflow))
#' points(level ~ time, new_run)
#' suggest_runs(fit, runs = 3)
#' @export
saved_runs <- function(table, time = "time", id = "run") {
  wanted <- "a data frame with a row for each run and time, or a list with a table for each run"
  if (missing(table) || !(is_table(table) || is.list(table) && length(table))) {
    fail_argument("table", wanted, table)
  }
  check_column_names(time, "time", single = TRUE)
  check_column_names(id, "id", single = TRUE)
  if (time == id) {
    fail("`time` and `id` must name different columns.")
  }
  table <- if (is_table(table)) as_rows(table, time = time) else stack_runs(table, time, id)
  check_columns(table, c(time, id), "table")
  if (!nrow(table)) {
    fail("`table` has no rows.")
  }
  structure(list(table = table, time = time, id = id), class = "dynemu_saved_runs")
}

#' @rdname saved_runs
#' @export
dynemu.dynemu_saved_runs <- function( # nolint: object_name_linter.
  model,
  states = NULL,
  inputs = NULL,
  outputs = NULL,
  scales = "auto",
  tolerance = 0.01,
  n = 800,
  kernel = NULL,
  control = dynemu_control(),
  ...,
  strategy = c("auto", "stepwise", "direct")
) {
  check_no_dots(...)
  settings <- c(fit_settings(kernel %||% "gaussian", control), list(any_kernel = is.null(kernel)))
  check_limit(check_count(n, "n", least = 30), "runs", "step")
  strategy <- check_strategy(strategy)
  roles <- saved_roles(model, states, inputs, outputs, strategy)
  study <- list(
    logs = read_scales(scales, c(roles$states, roles$inputs, roles$outputs)),
    tolerance = check_positive(tolerance, "tolerance"),
    most_direct = as.double(n),
    implicit_states = !length(states) && length(roles$states) > 0,
    strategy = strategy,
    settings = settings
  )
  read <- read_saved(model$table, roles, strategy != "direct" && length(roles$states) > 0)
  fit <- fit_saved(read, c(roles, study))
  report_saved_failures(read$failures)
  report_fit(fit)
}

#' @export
print.dynemu_saved_runs <- function(x, ...) {
  runs <- length(unique(x$table[[x$id]]))
  writeLines(c(
    paste0("<dynemu_saved_runs> ", counted(runs, "run"), " in ", counted(nrow(x$table), "row")),
    paste("Columns:", listed(setdiff(names(x$table), c(x$time, x$id)), most = 12))
  ))
  invisible(x)
}
