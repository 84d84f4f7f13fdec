# A scenario is what is to be predicted, in the form that Rust reads: starts, steps, inputs and events.

# `history` has the starts' rows one start after another, with a column for each state and input.
# `steps` has the step at which each of `times` is reached, and `inputs` has the values of each input on the steps:
# see `scenario-build.R`.
# A `shape` of three dimensions is asked for with `as_ensemble()`.
new_scenario <- function(emulator, limits, columns, history, times, steps, inputs, paths = 1) {
  check_result_size(length(steps), length(columns), paths)
  scenario <- list(
    emulator = emulator,
    limits = limits,
    history = history,
    times = times,
    steps = steps,
    inputs = inputs,
    paths = paths,
    first_path = 0,
    shape = list(dim = c(length(steps), length(columns)), dimnames = list(NULL, columns))
  )
  class(scenario) <- "dynemu_scenario"
  scenario
}

check_result_size <- function(times, columns, paths = 1) {
  check_limit(as.double(times) * columns * paths, "result", "number", "Ask for fewer times, or fewer runs at once.")
}

# A scenario with further parts, such as those of one call to Rust, is still a scenario.
#' @export
c.dynemu_scenario <- function(...) {
  `class<-`(NextMethod(), "dynemu_scenario")
}

as_ensemble <- function(scenario, paths = scenario$paths) {
  scenario$shape <- list(
    dim = c(scenario$shape$dim[1:2], as.integer(paths)),
    dimnames = c(scenario$shape$dimnames[1:2], list(NULL))
  )
  scenario
}

# The scenario of some of its `count` starts.
select_paths <- function(scenario, paths, count) {
  depth <- nrow(scenario$history) / count
  scenario$history <- scenario$history[rep((paths - 1) * depth, each = depth) + seq_len(depth), , drop = FALSE]
  scenario$inputs <- lapply(scenario$inputs, function(input) {
    if (is.list(input) && NCOL(input$values) > 1) {
      input$values <- input$values[, paths, drop = FALSE]
    }
    input
  })
  scenario$first_path <- paths[1] - 1
  as_ensemble(scenario, length(paths))
}

# Drops the row of a start that lies before the times asked for, from each of a list of matrices or arrays.
without_lead_in <- function(results, scenario) {
  if (!isTRUE(scenario$lead_in)) {
    return(results)
  }
  lapply(results, function(x) if (is.matrix(x)) x[-1, , drop = FALSE] else x[-1, , , drop = FALSE])
}
