# Whole calls from R, on one thread unless stated, beside the plain-R recursion and deSolve.
source("common.R")

baseline <- material("reference", "plain-r.R")
if (!is.null(baseline)) {
  source(baseline)
}

timings <- lapply(paper_systems, function(system) {
  set.seed(1)
  design <- design_points(system$states)
  start <- system$start
  times <- system$times
  old <- dynemu_GP(system$model, times, NULL, design)
  fit <- dynemu(system$model, system$states, system$dt, design = design)
  portable <- function(call) function() withr::with_options(list(dynemurs.portable = TRUE), call())
  calls <- list(
    exact = function() dynemu_pred(old, times, start, trace = FALSE),
    path = function() predict(fit, start, times),
    mean = function() predict(fit, start, times, method = "mean"),
    moments = function() predict(fit, start, times, method = "moments"),
    mc = function() dynemu_pred(old, times, start, "MC", 1000, trace = FALSE),
    desolve = function() deSolve::ode(start, times, system$model, NULL),
    short = function() predict(fit, start, times[1:11]),
    short_desolve = function() deSolve::ode(start, times[1:11], system$model, NULL),
    fit = function() dynemu(system$model, system$states, system$dt, design = design)
  )
  calls[paste0("portable_", c("exact", "path", "mean"))] <- lapply(calls[c("exact", "path", "mean")], portable)
  if (!is.null(baseline)) {
    calls$plain_r <- function() plain_r_path(old, times, start)
  }
  quietly(race(calls))
})
ratios <- function(slow, fast) {
  vapply(
    timings,
    function(time) mapply(function(a, b) spread(time[, a] / time[, b]), slow, fast),
    character(length(fast))
  )
}

cat("Instruction set:", dynemurs:::rust_instruction_set(), "\n")
show("Milliseconds a call", 1000 * sapply(timings, apply, 2, median))
if (!is.null(baseline)) {
  methods <- c("exact", "path", "mean", "mc")
  show("Times as fast as the plain-R recursion", noquote(`rownames<-`(ratios("plain_r", methods), methods)))
}
show(
  "Times as fast as deSolve::ode: the whole path, and ten steps",
  noquote(ratios(c("desolve", "short_desolve"), c("path", "short")))
)
show(
  "Vector path over portable path",
  noquote(ratios(paste0("portable_", c("exact", "path", "mean")), c("exact", "path", "mean")))
)

system <- paper_systems$lotka_volterra
set.seed(1)
fit <- dynemu(system$model, system$states, system$dt)
starts <- cbind(P = runif(2048, 1, 2), C = runif(2048, 0.7, 1.5))
on_threads <- function(threads, call) function() withr::with_options(list(dynemurs.threads = threads), call())
many <- function() predict_many(fit, starts, system$times)
ring <- ring_system(4)
runs <- dynemu(ring$model, ring$states, ring$dt, n = 200)$runs
refit <- function() dynemu(runs, ring$dt)
time <- race(list(
  singles = function() {
    for (run in seq_len(nrow(starts))) {
      predict(fit, starts[run, ], system$times, method = "mean")
    }
  },
  one = many,
  two = on_threads(2, many),
  fit_one = refit,
  fit_two = on_threads(2, refit)
))
show(
  "Many runs and threads",
  noquote(rbind(
    "predict_many() over single predictions" = spread(time[, "singles"] / time[, "one"]),
    "predict_many(), two threads over one" = spread(time[, "one"] / time[, "two"]),
    "fitting 200 runs of 4 states, two threads over one" = spread(time[, "fit_one"] / time[, "fit_two"])
  ))
)

# An undamped pendulum keeps moving, so every step costs its full price.
swing <- dynemu(function(t, x, parms) list(c(x[2], -sin(x[1]))), list(angle = c(-2, 2), speed = c(-2, 2)), 0.01, n = 30)
steps <- 10^(3:6)
show(
  "Nanoseconds a step, by the number of steps",
  sapply(c("path", "mean", "paper"), function(method) {
    calls <- lapply(setNames(steps, steps), function(count) {
      times <- 0:count / 100
      function() predict(swing, c(1, 0), times, method = method)
    })
    1e9 * apply(race(calls, rounds = 3), 2, median) / steps
  })
)
