#' Any simulator, as whole runs
#'
#' For a simulator that goes from parameters to a table, as a function or a command line. It need not restart from a
#' state, may fail in places, and may be random. `dynemu()` designs its runs, makes them, and emulates their series.
#'
#' @section The runs:
#' They fill the ranges in batches, each half as large as all before it, until the validation is within `tolerance` or
#' `solves` are spent. A positive range that spans more than a decade is filled on a log scale. Batches go to the
#' workers of the current `future::plan()`, with the same result on any number of them. If a worker dies, only the run
#' that it was making counts as failed. During a slow fit, a message after each batch gives the error and the time left.
#'
#' Runs may differ in their times. [refine()] adds more. For a posterior, skip the fit: [calibrate()] takes the model
#' itself, and runs it only where the posterior lies.
#'
#' @section Failed runs:
#' A run fails if it raises an error or returns no sound table. It also fails if it lacks a column that most runs have,
#' has more missing values in a column than some other run, or ends before the time at which many others end. Failed
#' runs count towards `solves`, and `fit$failures` has their inputs and causes. Later runs keep away from where they
#' lie, and predictions there warn. If the first six all fail, the fit stops with the simulator's message.
#'
#' @section Random simulators:
#' One run is made twice, if `run` has a `seed` or the first batch misses the tolerance. If the two differ, a message
#' says that the simulator is random, and a fifth of the later runs are replicates. See [strategies] for what a fit then
#' means.
#'
#' @param run A `function(p)` of a named numeric vector of the `inputs`, in their order. It returns a data frame, matrix
#'   or deSolve result with the column `time`, and one for each result. One that only repeats an input is left out.
#'   If it has an argument `dir`, that is an empty
#'   folder of its own, which is removed afterwards. If it has `seed`, that is an integer of its own. R's generator is
#'   seeded in any case.
#' @param inputs A named list with `c(lower, upper)`, or one fixed value, for each parameter.
#' @param time A string: the column of times, which may be numbers, dates or date-times.
#' @param by `NULL` or a character vector: the columns that tell experiments, sites or species apart. Groups may have
#'   their own times. A path has a column for each result and group, named like `amount[3,north]`, which is `NA` outside
#'   that group's times. `as.data.frame()` of a path gives these columns back.
#' @param checkpoint `NULL` or a string: a folder in which each run is kept as it ends. See [checkpoints].
#' @param model The result of `run_model()`.
#' @param solves `NULL` or a whole number: the most runs, by default 30 for each input that varies.
#' @param outputs `NULL` or a character vector: the results to emulate. The default is every numeric one.
#' @param states `NULL` or a character vector: results that carry the simulator from one time to the next. The stepwise
#'   strategy is then tried too, if they start alike in all runs.
#' @inheritParams saved_runs
#' @return `run_model()` returns an object of class `dynemu_run_model`. `dynemu()` returns a `dynemu_fit`, with
#'   `validation` and `failures`. Its predictions take `inputs`, and the middle of the range for any that is left out.
#' @examples
#' dose <- function(p) {
#'   time <- 0:24
#'   data.frame(time, level = (exp(-p[["out"]] * time) - exp(-p[["uptake"]] * time)) / p[["volume"]])
#' }
#' model <- run_model(dose, inputs = list(uptake = c(0.8, 2), out = c(0.05, 0.3), volume = 40))
#' set.seed(1)
#' fit <- dynemu(model)
#' fit
#' plot(predict(fit, inputs = list(uptake = 1.2, out = 0.1)))
#' @export
run_model <- function(run, inputs, time = "time", by = NULL, checkpoint = NULL) {
  check_function(run, "run", "a `function(p)` that returns a table")
  if (!length(setdiff(names(formals(run)), c("dir", "seed")))) {
    fail("`run` must take the inputs as its first argument, as in `function(p)` or `function(p, dir, seed)`.")
  }
  if (missing(inputs) || !is.list(inputs)) {
    fail_argument("inputs", "a named list with `c(lower, upper)`, or one value, for each parameter", inputs)
  }
  ranges <- read_varying(inputs, "inputs")
  varying <- sum(ranges["lower", ] < ranges["upper", ])
  if (!varying) {
    fail(c("Nothing varies: every input is fixed.", i = "Give `c(lower, upper)` for some of them."))
  }
  check_limit(varying, "variables", "input")
  check_column_names(time, "time", single = TRUE)
  if (!is.null(by) && time %in% check_column_names(by, "by")) {
    fail("`by` cannot have the column of times.")
  }
  model <- list(fun = run, ranges = ranges, time = time, by = by, checkpoint = check_folder(checkpoint))
  structure(model, class = "dynemu_run_model")
}

#' @rdname run_model
#' @export
dynemu.dynemu_run_model <- function( # nolint: object_name_linter.
  model,
  solves = NULL,
  tolerance = 0.01,
  outputs = NULL,
  scales = "auto",
  strategy = c("auto", "stepwise", "direct"),
  states = NULL,
  kernel = NULL,
  control = dynemu_control(),
  ...
) {
  check_no_dots(...)
  study <- new_run_study(model, tolerance, outputs, scales, strategy, states, kernel, control)
  inputs <- study$inputs
  if (study$strategy == "stepwise" && is.null(study$states)) {
    fail("`strategy = \"stepwise\"` needs `states`.")
  }
  check_logs_positive(study$logs, row_of(study$ranges, "lower"))
  budget <- check_count(solves %||% (30 * length(inputs)), "solves", least = length(inputs) + 4)
  check_limit(budget, "runs", "run")
  with_distinct_warnings(fit_in_batches(open_run_ledger(study), budget))
}

new_run_study <- function(
  model,
  tolerance = 0.01,
  outputs = NULL,
  scales = "auto",
  strategy = "auto",
  states = NULL,
  kernel = NULL,
  control = dynemu_control()
) {
  varies <- model$ranges["lower", ] < model$ranges["upper", ]
  inputs <- colnames(model$ranges)[varies]
  scales <- if (is.list(scales)) unlist(scales) else scales
  list(
    simulator = c(list(kind = "run"), unclass(model)),
    inputs = inputs,
    ranges = model$ranges[, varies, drop = FALSE],
    fixed = row_of(model$ranges, "lower")[!varies],
    states = if (length(states)) check_column_names(states, "states"),
    outputs = if (length(outputs)) check_column_names(outputs, "outputs"),
    scales = scales,
    logs = read_scales(scales, union(inputs, names(scales))),
    tolerance = check_positive(tolerance, "tolerance"),
    strategy = check_strategy(strategy),
    settings = c(fit_settings(kernel %||% "gaussian", control), list(any_kernel = is.null(kernel)))
  )
}

#' @export
print.dynemu_run_model <- function(x, ...) {
  writeLines(c(
    "<dynemu_run_model>",
    paste("Inputs: ", shown_ranges(x$ranges)),
    if (length(x$by)) paste("By:     ", toString(x$by)),
    if (length(x$checkpoint)) paste("Kept in:", x$checkpoint)
  ))
  invisible(x)
}
