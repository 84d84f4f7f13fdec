#' Recover the latest simulator runs
#'
#' [dynemu()] and [refine()] keep each run as soon as it finishes. If they stop, through an error or an
#' interrupt, this returns what they had. It lasts until the next call that runs a simulator.
#'
#' @return [step_pairs()], or `NULL` if no simulator has been run. After [refine()] it has the earlier runs of
#'   the fit too. Fit to it with `dynemu(runs, dt = )`, or join it to more runs with `c()`. After a fit from
#'   `start` and `times`, it has every step of the finished solves, with the step's length and time as further inputs
#'   where those matter, and its `solves` has those solves as a list of tables.
#' @examples
#' fragile <- step_model(function(state, inputs) if (state > 0.3) stop("overflow") else state^2)
#' set.seed(1)
#' try(dynemu(fragile, list(x = c(0, 1)), dt = 1))
#' recover_runs()
#' recover_runs()$failures
#' @export
recover_runs <- function() {
  if (!is.null(the$ledger)) finished_pairs(the$ledger)
}
