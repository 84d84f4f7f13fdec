# The calls of the model that dyn_solve() and the runs of a fit make, beside those of lsoda() at the same accuracy.
source("common.R")

calls <- 0
counting <- function(slopes) {
  function(t, y, parms) {
    calls <<- calls + 1
    list(slopes(t, y))
  }
}
counted <- function(code) {
  calls <<- 0
  list(value = code, calls = calls)
}

problems <- list(
  robertson = list(
    model = counting(function(t, y) {
      flow <- c(0.04 * y[[1]], 1e4 * y[[2]] * y[[3]], 3e7 * y[[2]]^2)
      c(flow[2] - flow[1], flow[1] - flow[2] - flow[3], flow[3])
    }),
    start = c(A = 1, B = 0, C = 0),
    times = c(0, 0.4 * 10^(0:10)),
    dt = 1
  ),
  hires = list(
    model = counting(function(t, y) {
      bound <- 280 * y[[6]] * y[[8]] - 1.81 * y[[7]]
      c(
        7e-4 - 1.71 * y[[1]] + 0.43 * y[[2]] + 8.32 * y[[3]],
        1.71 * y[[1]] - 8.75 * y[[2]],
        0.43 * y[[4]] + 0.035 * y[[5]] - 10.03 * y[[3]],
        8.32 * y[[2]] + 1.71 * y[[3]] - 1.12 * y[[4]],
        0.43 * (y[[6]] + y[[7]]) - 1.745 * y[[5]],
        0.69 * y[[4]] + 1.71 * y[[5]] - 0.43 * y[[6]] - 1.12 * y[[7]] - bound,
        bound,
        -bound
      )
    }),
    start = setNames(c(1, rep(0, 6), 0.0057), paste0("y", 1:8)),
    times = 0:320,
    dt = 1
  ),
  forced_pendulum = list(
    model = counting(function(t, y) c(y[[2]], 0.9 * cos(2 * t / 3) - sin(y[[1]]) - y[[2]] / 2)),
    start = c(angle = 0.2, speed = 0),
    times = seq(0, 30, 0.01)
  )
)

# Each solves a problem from several starts, and gives a row for each start and later time.
solve_all <- function(solver, problem, starts, times, rtol, atol) {
  one <- function(start) solver(start, times, problem$model, NULL, rtol = rtol, atol = atol, maxsteps = 1e6)
  do.call(rbind, lapply(asplit(starts, 1), function(start) one(c(start))[-1, -1, drop = FALSE]))
}

# An error is the largest over all values, as a share of that state's largest value. The truth is from another
# method, Radau's. lsoda gets the loosest tolerance of a ladder that is as accurate, or else its most accurate one.
compare <- function(ours, problem, starts, times) {
  size <- apply(abs(rbind(starts, ours$value)), 2, max)
  truth <- solve_all(deSolve::radau, problem, starts, times, 1e-14, 1e-17 * size)
  error <- function(values) max(t(abs(values - truth)) / size)
  lsoda <- function(tolerance) {
    run <- counted(solve_all(deSolve::lsoda, problem, starts, times, tolerance, tolerance * size))
    c(tolerance = tolerance, calls = run$calls, error = error(run$value))
  }
  ladder <- as.data.frame(t(vapply(10^-seq(8, 14, 0.5), lsoda, numeric(3))))
  rival <- ladder[c(which(ladder$error <= error(ours$value)), which.min(ladder$error))[1], ]
  data.frame(
    calls = ours$calls,
    error = error(ours$value),
    lsoda = rival,
    ratio = ours$calls / rival$calls,
    ratio_at_1e_10 = ours$calls / ladder$calls[5]
  )
}

solved <- function(problem) {
  counted(do.call(cbind, dyn_solve(problem$model, problem$times, NULL, problem$start)[-1])[-1, ])
}

show("dyn_solve()", do.call(rbind, lapply(problems, function(problem) {
  compare(solved(problem), problem, rbind(problem$start), problem$times)
})))

# A box holds the problem's path. The calls include the trials that a fit makes before its runs.
boxed <- lapply(problems[c("robertson", "hires")], function(problem) {
  c(problem, list(states = lapply(as.data.frame(rbind(problem$start, solved(problem)$value)), range)))
})
textbook <- lapply(reference_systems, function(system) {
  modifyList(system, list(model = counting(function(t, y) system$model(t, y, NULL)[[1]])))
})
show("The runs of a fit to a box", do.call(rbind, lapply(c(boxed, textbook), function(problem) {
  set.seed(1)
  fit <- counted(quietly(dynemu(problem$model, problem$states, problem$dt)))
  runs <- fit$value$runs
  ours <- list(value = runs$after, calls = fit$calls)
  cbind(runs = nrow(runs$after), compare(ours, problem, runs$before, c(0, problem$dt)))
})))
