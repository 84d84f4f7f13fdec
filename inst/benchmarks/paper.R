# The numerical study of Heo (2025), through the functions of CRAN's dynemu: three systems, 100 designs,
# the exact recursion against Monte Carlo. Its results are in paper.md.
source("common.R")

samples <- c(exact = NA, mc_10 = 10, mc_100 = 100, mc_1000 = 1000)

one_design <- function(system, truth, seed) {
  set.seed(seed)
  fit <- dynemu_GP(system$model, system$times, NULL, design_points(system$states))
  first_time <- function(row) system$times[row[1]]
  sapply(samples, simplify = "array", function(count) {
    method <- if (is.na(count)) "Exact" else "MC"
    took <- seconds(path <- quietly(dynemu_pred(fit, system$times, system$start, method, count, trace = FALSE)))
    error <- abs(path$mu - truth)
    sd <- sqrt(path$sig2)
    rbind(
      rmse = sqrt(colMeans(error^2)),
      mae = colMeans(error),
      seconds = took,
      sd = apply(sd, 2, median),
      change_point = apply(sd, 2, function(x) first_time(change_points(x[!is.na(x)]))),
      amoc_point = apply(sd, 2, function(x) first_time(change_points(x[!is.na(x)], "AMOC"))),
      error_over_10 = apply(error, 2, function(x) first_time(which(x > 10)))
    )
  })
}

for (name in names(paper_systems)) {
  system <- paper_systems[[name]]
  # Measure, state, method, design.
  results <- sapply(1:100, one_design, system = system, truth = true_path(system), simplify = "array")
  over_designs <- function(measure, f) apply(results[measure, , , ], 1:2, f)
  typical <- function(x) median(x, na.rm = TRUE)
  for (measure in c("rmse", "mae")) {
    means <- over_designs(measure, mean)
    show(
      paste0(name, ": mean ", measure, ", and per cent above the exact recursion's"),
      cbind(exact = means[, 1], 100 * (means[, -1] / means[, 1] - 1))
    )
  }
  show(paste0(name, ": median seconds"), over_designs("seconds", median)[1, ])
  show(paste0(name, ": median sd"), over_designs("sd", typical))
  for (measure in c("change_point", "amoc_point", if (name == "lorenz") "error_over_10")) {
    found <- over_designs(measure, function(x) sum(!is.na(x)))
    table <- array(paste0(round(over_designs(measure, typical), 2), " (", found, ")"), dim(found), dimnames(found))
    show(paste0(name, ": median time of the first ", measure, " (designs that have one)"), noquote(table))
  }
}
