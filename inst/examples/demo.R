# Emulates an epidemic from its `ode()` call, compares new scenarios with deSolve, and writes a plot to the file
# given as the argument.
library(dynemurs)
file <- c(commandArgs(trailingOnly = TRUE), "demo.png")[1]

sir <- function(t, y, parms) {
  cases <- parms[["beta"]] * y[["S"]] * y[["I"]] / 1e6
  recovered <- parms[["gamma"]] * y[["I"]]
  list(c(-cases, cases - recovered, recovered), cases = cases)
}
start <- c(S = 1e6 - 1, I = 1, R = 0)
times <- 0:180

set.seed(1)
ranges <- list(beta = c(0.25, 0.5), gamma = c(0.1, 0.2))
fit <- dynemu(sir, start = start, times = times, parms = c(beta = 0.36, gamma = 0.14), inputs = ranges)
print(fit)

scenarios <- data.frame(beta = runif(200, 0.25, 0.5), gamma = runif(200, 0.1, 0.2))
solve <- function(k) deSolve::ode(start, times, sir, unlist(scenarios[k, ]))[, "I"]
solving <- system.time(solved <- sapply(seq_len(nrow(scenarios)), solve))[["elapsed"]]
emulating <- system.time(emulated <- predict_many(fit, scenarios)$mean[, "I", ])[["elapsed"]]
cat(sprintf("\n200 new scenarios take %.2f s in deSolve, and %.2f s here.\n", solving, emulating))
cat(sprintf("The infected differ by %.2g%% of their sd.\n", 100 * sqrt(mean((emulated - solved)^2)) / sd(solved)))

parms <- c(beta = 0.42, gamma = 0.14)
png(file, width = 1200, height = 900, res = 130)
plot(predict(fit, inputs = parms), states = c("I", "cases"), truth = deSolve::ode(start, times, sir, parms))
invisible(dev.off())
cat("The plot is in ", file, "\n", sep = "")
