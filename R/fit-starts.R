# Warns of the first state that starts more than its `slack` outside the fitted `ranges`, and returns how such a
# scenario is unproved. `starts` has a row for each path.
warn_of_starts <- function(starts, ranges, slack, advice) {
  beyond <- t(starts) < ranges[1, ] - slack | t(starts) > ranges[2, ] + slack
  if (!any(beyond)) {
    return(NULL)
  }
  state <- which(rowSums(beyond) > 0)[1]
  caution(
    c(
      "A start is outside the range that the fit was proved for, so the emulator extrapolates.",
      x = paste0(
        ticked(colnames(ranges)[state]),
        " starts at ",
        shown(starts[beyond[state, ], state][1], 4),
        ", and was fitted ",
        if (ranges[1, state] == ranges[2, state]) "only at " else "from ",
        paste(unique(shown(ranges[, state], 4)), collapse = " to "),
        "."
      ),
      i = advice
    ),
    "dynemu_warning_input"
  )
  "a start outside its range"
}
