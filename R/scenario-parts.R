# Parts of scenarios and of their results.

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
