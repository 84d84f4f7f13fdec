# Observations that their noise does not allow: positive ones where the model is zero, and failures where it is sure of
# success. They say nothing of the unknowns, but the scale of the noise or the emulator's error would bend to them.

check_possible_start <- function(problem, unknowns) {
  fixed <- setdiff(names(unknowns$point), colnames(unknowns$ranges))
  seen <- observation_table(problem)
  positive <- seen$at == 1 & seen$value > 0 & !seen$below & problem$noise[seen$column] != "normal"
  bad <- Filter(function(name) unknowns$point[[name]] <= 0, intersect(seen$series[positive], fixed))
  if (length(bad) && plain_numbers(problem$times[1]) == unknowns$origin) {
    fail(c(
      paste0(column_label(bad[1], "data"), " is positive at the start, which its noise does not allow."),
      x = paste0("That start is fixed at ", shown(unknowns$point[[bad[1]]]), "."),
      i = "Set the observation to NA, or give the start a range."
    ))
  }
}

# For each observation, the most that the `means` expect of what was seen, as a share of that. `means` and their `slack`
# have a column for each draw.
expected_shares <- function(problem, seen, means, slack = 0) {
  noise <- problem$noise[seen$column]
  trials <- ifelse(noise == "binomial", seen$known, 1)
  share <- function(chances, count) ifelse(count > 0, apply(chances + slack, 1, max) * trials / count, Inf)
  failures <- ifelse(noise == "binomial", trials - seen$value, 0)
  ifelse(noise == "normal" | seen$below, Inf, pmin(share(means, seen$value), share(1 - means, failures)))
}

# The rows of `observation_table()` at which a posterior's paths are zero within the emulator's error, which is far too
# small to reach the observation.
find_impossible <- function(fit, problem, found) {
  seen <- observation_table(problem)
  remote <- ifelse(problem$noise[seen$column] == "lognormal", 0.1, 0.01)
  if (!any(expected_shares(problem, seen, found$checked$means) < remote, na.rm = TRUE)) {
    return(seen[0, ])
  }
  paths <- paths_at(fit, problem$unknowns, problem$times, some_draws(found$draws, 8), "path")
  cells <- seen$at + length(problem$times) * (match(seen$series, colnames(paths$mean)) - 1)
  at_cells <- function(array) matrix(array, ncol = dim(array)[3])[cells, , drop = FALSE]
  share <- function(sds) expected_shares(problem, seen, at_cells(paths$mean), sds * at_cells(paths$sd))
  seen[which(share(-4) <= 1e-9 & share(4) < remote), ]
}

# The `problem` without those observations.
leave_out_impossible <- function(problem, impossible) {
  cells <- cbind(match(impossible$row, problem$rows), match(impossible$column, colnames(problem$values)))
  problem$values[cells] <- problem$known[cells] <- NA
  advice <- "Set such observations to NA, add a background to the model, or choose another `noise`."
  if (any(colSums(!is.na(problem$values)) == 0)) {
    fail(c(impossible_lines(impossible), i = advice))
  }
  caution_data(impossible_lines(impossible), i = "The posterior is that of the other observations.", i = advice)
  problem
}

impossible_lines <- function(impossible) {
  c(
    paste0("`data` has ", counted(nrow(impossible), "observation"), " that the model and its noise cannot give."),
    x = paste0(
      "Row ", impossible$row[1], " of ", ticked(impossible$column[1]), " is ", shown(impossible$value[1]), "."
    ),
    x = "A positive observation needs a path above zero, and a failed trial needs a chance below 1."
  )
}

# Waves have spent their runs by the time that this shows, so their posterior can only be marked.
impossible_wave_lines <- function(calibration) {
  if (!length(calibration[["waves"]])) {
    return(NULL)
  }
  seen <- observation_table(calibration$problem)
  shares <- expected_shares(calibration$problem, seen, cbind(calibration$residuals$fitted))
  if (any(shares <= 1e-6, na.rm = TRUE)) {
    advice <- "That may distort the posterior. Set such observations to NA, or add a background to the model."
    c(impossible_lines(seen[which(shares <= 1e-6), ]), i = advice)
  }
}
