#' A design for one-step runs
#'
#' A maximin Latin hypercube over the states and inputs: the design that [dynemu()] uses by default. Use it
#' for a simulator that runs outside R, and hand the results back with [step_pairs()].
#'
#' @param states A named list with `c(lower, upper)` for each state.
#' @param inputs `NULL`, or a named list with `c(lower, upper)` for each forcing or parameter to vary.
#' @param n `NULL` or a whole number: the number of runs. The default is 10 for each state and input.
#' @return A data frame with a row for each run, and a column for each state and input.
#' @examples
#' set.seed(1)
#' plot(design_points(list(prey = c(0, 5)), list(rain = c(10, 80))))
#' @export
design_points <- function(states, inputs = NULL, n = NULL) {
  as_table(hypercube(check_box(states, inputs), n))
}

hypercube <- function(box, n) {
  n <- check_count(n %||% (10 * ncol(box)), "n")
  check_limit(n, "runs", "run")
  unit <- call_rust(rust_design, list(runs = n, columns = as.double(ncol(box)), seed = draw_seed()), "Designing")
  design <- t(t(unit) * (box["upper", ] - box["lower", ]) + box["lower", ])
  colnames(design) <- colnames(box)
  design
}

# Up to `count` `rows` of `points`, each the farthest from the `known` ones and from those before it, on the scale of
# each column's `width`. A row's distance counts by its weight. `squares` has the squared distances to the known.
maximin <- function(points, known, width = 1, count = 0, weights = rep(1, nrow(points))) {
  scaled <- lapply(list(points = points, known = known), function(x) t(t(x) / width))
  call_rust(rust_maximin, c(scaled, list(weights = weights, count = as.double(count))))
}

# The trend takes a run for each column and one more; the variance needs two besides.
least_runs <- function(columns) {
  columns + 3
}

check_design <- function(design, arg) {
  check_limit(ncol(design), "variables", "variable")
  distinct <- sum(!duplicated(design))
  check_limit(distinct, "runs", "run", "For a long record of one simulation, give `dynemu()` the data frame itself.")
  if (distinct < least_runs(ncol(design))) {
    fail(c(
      paste0("Too few runs: `", arg, "` gives ", counted(distinct, "distinct run"), "."),
      i = paste0("At least ", least_runs(ncol(design)), " are needed, and ", 10 * ncol(design), " are usual.")
    ))
  }
  spans <- apply(design, 2, function(values) diff(range(values)))
  if (!all(is.finite(spans))) {
    fail_unfit(paste0("the values in column ", ticked(names(which.max(spans))), " of `", arg, "` are too large"))
  }
  constant <- colnames(design)[spans == 0]
  if (length(constant)) {
    fail(c(
      paste0("Column ", ticked(constant[1]), " of `", arg, "` is constant, so its effect cannot be learned."),
      i = "Vary it between the runs, or leave it out."
    ))
  }
  design
}
