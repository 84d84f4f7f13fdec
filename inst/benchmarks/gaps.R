# Saved runs with gaps in their design: how often a prediction is wrong without a warning, and how often one that is
# accurate gets the warning of a gap.
source("common.R")

# A store whose inflow saturates in `a`, by a random amount, and depends on `a` and `b` together.
draw_simulator <- function() {
  half <- 10^runif(1, -1, 1)
  cross <- runif(1, 0, 1.5) * (runif(1) < 0.7)
  function(a, b, start, u = 1) {
    inflow <- rep_len(u, 20) * (a * (1 + half) / (a + half) + 0.5 * b + cross * a * b)
    step <- function(x, flow) x + flow - (0.15 + 0.1 * b) * x
    data.frame(time = 0:20, a, b, u = rep_len(u, 21), x = Reduce(step, inflow, start, accumulate = TRUE))
  }
}

on_levels <- function(count) function() data.frame(a = rep_len(0:(count - 1) / (count - 1), 24), b = runif(24))
designs <- c(
  setNames(lapply(2:8, on_levels), paste(2:8, "levels")),
  "one at a time" = function() data.frame(a = c(0:7 / 7, rep(0.5, 8)), b = c(rep(0.5, 8), 0:7 / 7)),
  "in step" = function() data.frame(a = 0:15 / 15, b = (0:15 / 15)^2),
  lapply(c("8 at random" = 8, "16 at random" = 16, "40 at random" = 40), function(runs) {
    function() data.frame(a = runif(runs), b = runif(runs))
  })
)

# Of ten new runs within the ranges. Wrong is an error of over 2% of the sd, with a band that holds under 0.8.
figures_of <- function(seed, design) {
  set.seed(seed)
  run <- draw_simulator()
  settings <- design()
  runs <- Map(run, settings$a, settings$b, runif(nrow(settings), 1, 5))
  fit <- quietly(dynemu(saved_runs(runs), "x", c("a", "b")))
  within <- function(values) runif(1, min(values), max(values))
  of_run <- function() {
    new <- run(within(settings$a), within(settings$b), within(fit$study$starts[, "x"]))
    said <- character()
    note <- function(warning) {
      said <<- c(said, conditionMessage(warning))
      invokeRestart("muffleWarning")
    }
    path <- withCallingHandlers(predict(fit, new[1, ], new$time), warning = note)
    error <- sqrt(mean((path$mean - new$x)^2)) / fit$sizes
    wrong <- error > 0.02 && mean(new$x >= path$lower & new$x <= path$upper) < 0.8
    gap <- any(grepl("do not stand for", said))
    c(wrong = wrong, silent = wrong && !length(said), gap = gap, false_alarm = gap && error < 0.01)
  }
  rowMeans(replicate(10, of_run()))
}

over_seeds <- function(design) rowMeans(vapply(1:10, figures_of, numeric(4), design))
show("Shares of 100 predictions", t(vapply(designs, over_seeds, numeric(4))))
