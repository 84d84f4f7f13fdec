# Fits from `start` and `times` that several files use. Each is made when a test first asks for it.

epidemic <- function(t, y, parms) {
  cases <- parms[["beta"]] * y[[1]] * y[[2]] / 1e6
  list(c(-cases, cases - parms[["gamma"]] * y[[2]], parms[["gamma"]] * y[[2]]), cases = cases)
}
one_case <- c(S = 1e6 - 1, I = 1, R = 0)

elimination <- function(t, y, parms) list(c(-y[[1]], y[[1]] - parms[["k"]] * y[[2]]))
doses <- data.frame(var = "gut", time = c(0, 2.25, 5), value = c(10, 10, 0.5), method = c("add", "a", "mult"))

delayedAssign("epidemic_fit", {
  set.seed(1)
  dynemu(
    epidemic,
    start = one_case,
    times = 0:120,
    parms = c(beta = 0.4, gamma = 0.15),
    inputs = list(beta = c(0.3, 0.5))
  )
})

delayedAssign("dosing_fit", {
  set.seed(1)
  start <- c(gut = 0, blood = 0)
  # Tight enough for scenarios unlike its own, whichever scales it chooses.
  dynemu(elimination, start = start, times = 0:16 / 2, inputs = list(k = c(0.2, 0.5)), events = doses, tolerance = 2e-4)
})

# deSolve's solution at `times`, close to exact.
solved <- function(model, start, times, parms, ...) {
  solution <- suppressWarnings(deSolve::ode(start, times, model, parms, rtol = 1e-11, atol = 1e-12, ...))
  solution[findInterval(times + 1e-9, solution[, 1]), -1, drop = FALSE]
}

# Each column is within a hundredth of its sd, and the band holds most of the truth. It does so narrowly: a band's sd
# is an upper limit for the error, so it may pass the tolerance, but not by much.
expect_follows <- function(path, truth, tolerance = 0.01) {
  relative <- function(x) sqrt(colMeans(x^2)) / apply(truth, 2, stats::sd)
  testthat::expect_lt(max(relative(path$mean - truth)), tolerance)
  testthat::expect_lt(max(relative((path$upper - path$lower) / (2 * stats::qnorm(0.975)))), 3 * tolerance)
  slack <- 1e-9 * max(abs(truth))
  testthat::expect_gt(mean(truth >= path$lower - slack & truth <= path$upper + slack), 0.8)
}

# Lets only conditions of this class through, of the package's own warnings and messages.
quietly_but <- function(code, class) {
  withCallingHandlers(code, dynemu_warning = function(condition) {
    if (!inherits(condition, class)) invokeRestart("muffleWarning")
  })
}
