# The README's example: calibrates an epidemic to case counts on a budget of runs. It then checks that posterior by
# quadrature over the simulator itself. The plot goes to the file given as the argument, as the README's did.
file <- c(commandArgs(trailingOnly = TRUE), "demo.png")[1]

library(dynemurs)
sir <- function(t, y, p) {
  cases <- p[["beta"]] * y[["S"]] * y[["I"]] / 1e6
  list(c(-cases, cases - p[["gamma"]] * y[["I"]]), cases = cases)
}
simulator <- function(p) deSolve::ode(c(S = 1e6 - 1, I = 1), 0:180, sir, p)[, c("time", "cases")]

set.seed(1)
reports <- as.data.frame(simulator(c(beta = 0.36, gamma = 0.14))[seq(29, 113, by = 4), ])
reports$cases <- rnbinom(22, size = 20, mu = reports$cases)

model <- run_model(simulator, list(beta = c(0.01, 10), gamma = c(0.01, 1)))
post <- calibrate(model, reports, noise = "negbin", inputs = list(size_cases = 20), runs = 200)
print(post)

draws <- as.data.frame(post)[c("beta", "gamma")]
# The two go together, so the grid lies along the draws' own axes, out to five sds.
steps <- seq(-5, 5, length.out = 30)
grid <- t(colMeans(draws) + t(as.matrix(expand.grid(steps, steps)) %*% chol(cov(draws))))
log_likelihood <- function(p) sum(dnbinom(reports$cases, 20, mu = simulator(p)[reports$time + 1, "cases"], log = TRUE))
heights <- apply(grid, 1, log_likelihood)
exact <- cov.wt(grid, exp(heights - max(heights)), method = "ML")
cat("\nFrom", post$runs, "runs, and by quadrature from", nrow(grid), "more:\n")
print(signif(digits = 3, cbind(
  mean = colMeans(draws), `by quadrature` = exact$center,
  sd = apply(draws, 2, sd), `by quadrature` = sqrt(diag(exact$cov))
)))

png(file, width = 900, height = 380, res = 110)
par(mar = c(3.6, 3.8, 1.8, 0.8), mgp = c(2.4, 0.7, 0))
plot(post, "path")
invisible(dev.off())
cat("The plot is in ", file, "\n", sep = "")
