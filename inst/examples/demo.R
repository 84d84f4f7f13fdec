# The README's example: emulates an epidemic from its `ode()` call, and calibrates it to case counts. It also compares
# new scenarios with deSolve. The plot goes to the file given as the argument, which is how the README's is made.
library(dynemurs)
file <- c(commandArgs(trailingOnly = TRUE), "demo.png")[1]

sir <- function(t, y, parms) {
  cases <- parms[["beta"]] * y[["S"]] * y[["I"]] / 1e6
  recovered <- parms[["gamma"]] * y[["I"]]
  list(c(-cases, cases - recovered, recovered), cases = cases)
}
start <- c(S = 1e6 - 1, I = 1, R = 0)
times <- 0:180
out <- deSolve::ode(start, times, sir, c(beta = 0.36, gamma = 0.14))

set.seed(1)
days <- seq(28, 112, by = 4)
reports <- data.frame(time = days, cases = rnbinom(22, size = 20, mu = out[days + 1, "cases"]))

fit <- dynemu(sir, start = start, times = times, inputs = list(beta = c(0.25, 0.5), gamma = c(0.1, 0.2)))
print(fit)

cat("\nThe reports come from beta = 0.36, gamma = 0.14 and a size of 20.\n")
post <- calibrate(fit, reports, noise = "negbin")
print(post)

scenarios <- data.frame(beta = runif(200, 0.25, 0.5), gamma = runif(200, 0.1, 0.2))
solve <- function(k) deSolve::ode(start, times, sir, unlist(scenarios[k, ]))[, "I"]
solving <- system.time(solved <- sapply(seq_len(nrow(scenarios)), solve))[["elapsed"]]
emulating <- system.time(emulated <- predict_many(fit, scenarios)$mean[, "I", ])[["elapsed"]]
cat(sprintf("\n200 new scenarios take %.2f s in deSolve, and %.2f s here.\n", solving, emulating))
cat(sprintf("The infected differ by %.2g%% of their sd.\n", 100 * sqrt(mean((emulated - solved)^2)) / sd(solved)))

png(file, width = 900, height = 380, res = 110)
par(mar = c(3.6, 3.8, 1.8, 0.8), mgp = c(2.4, 0.7, 0))
plot(post, "path")
invisible(dev.off())
cat("The plot is in ", file, "\n", sep = "")
