# The time of a fit to 400 runs of 8 states and 4 inputs, and its error on 300 more. The second argument may name
# a library with another version of the package. The two then take turns, each in a process of its own.
source("common.R")

fit_once <- function() {
  options(dynemurs.threads = 1)
  shifted <- function(x, by) x[(seq_along(x) + by - 1) %% length(x) + 1]
  systems <- list(
    ring = function(x, u) sin(2 * shifted(x, 1)) - sin(2 * shifted(x, -1)) / 2 - x^3 - x / 2 + u,
    lorenz_96 = function(x, u) {
      (shifted(x, 1) - shifted(x, -2)) * shifted(x, -1) * (1 + u[1] / 4) - x * (1 + u[2] / 3) + u[3] + u[4] * x^2 / 3
    }
  )
  of_system <- function(slopes) {
    set.seed(1)
    before <- matrix(stats::runif(700 * 12, -1, 1), 700, dimnames = list(NULL, c(paste0("x", 1:8), paste0("u", 1:4))))
    step <- function(run) deSolve::ode(run[1:8], c(0, 0.1), function(t, x, u) list(slopes(x, u)), run[9:12], "rk4")
    after <- t(apply(before, 1, function(run) step(run)[2, -1]))
    runs <- dynemurs::step_pairs(before[1:400, ], after[1:400, ])
    time <- system.time(fit <- suppressWarnings(dynemurs::dynemu(runs, dt = 0.1)))[["elapsed"]]
    predicted <- suppressWarnings(dynemurs::predict_many(fit, before[-(1:400), ], c(0, 0.1)))$mean[2, , ]
    c(seconds = time, rmse = sqrt(mean((t(predicted) - after[-(1:400), ])^2)))
  }
  vapply(systems, of_system, numeric(2))
}

with_library <- function(library) {
  worker <- parallel::makePSOCKcluster(1)
  on.exit(parallel::stopCluster(worker))
  parallel::clusterCall(worker, function(paths) .libPaths(paths), c(library, .libPaths()))
  parallel::clusterCall(worker, fit_once)[[1]]
}

other <- commandArgs(trailingOnly = TRUE)[2]
libraries <- c(list(this = NULL), if (!is.na(other)) list(other = other))
rounds <- replicate(5, vapply(libraries, with_library, matrix(0, 2, 2)), simplify = "array")
show("Medians of five rounds", apply(rounds, 1:3, median))
if (!is.na(other)) {
  show("Times as fast as the other version", apply(rounds[1, , "other", ] / rounds[1, , "this", ], 1, spread))
}
