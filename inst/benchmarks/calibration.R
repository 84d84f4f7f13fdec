# Calibration and sensitivity analysis, against reference posteriors and brute force over deSolve.
# Arguments choose among the parts: pelts, coverage, runs and indices. Times are CPU seconds on one thread.

source(system.file("benchmarks", "common.R", package = "dynemurs"))
wanted <- function(part) {
  chosen <- intersect(commandArgs(trailingOnly = TRUE), c("pelts", "coverage", "runs", "indices"))
  !length(chosen) || part %in% chosen
}
cpu <- function(code) sum(system.time(code, gcFirst = FALSE)[1:2])

pelts <- read.csv(system.file("extdata", "hare-lynx.csv", package = "dynemurs"))
hunt <- function(t, state, parms) {
  # nolint start: object_usage_linter.
  with(as.list(c(state, parms)), list(c((alpha - beta * lynx) * hare, (delta * hare - gamma) * lynx)))
  # nolint end
}
rates <- list(alpha = c(0.2, 1.2), beta = c(0.01, 0.06), gamma = c(0.4, 1.4), delta = c(0.01, 0.06))
starts <- list(hare = c(20, 50), lynx = c(3, 10))
normal <- function(mean, sd) function(x) dnorm(x, mean, sd, log = TRUE)
lognormal <- function(mean) function(x) dlnorm(x, mean, 1, log = TRUE)
priors <- list(
  alpha = normal(1, 0.5), beta = normal(0.05, 0.05), gamma = normal(1, 0.5), delta = normal(0.05, 0.05),
  hare = lognormal(log(10)), lynx = lognormal(log(10)), sd_hare = lognormal(-1), sd_lynx = lognormal(-1)
)
# The reference posterior of stan-dev/posteriordb.
reference <- data.frame(
  mean = c(0.5469, 0.02775, 0.8001, 0.02409, 34.04, 5.936, 0.2481, 0.2510),
  sd = c(0.0631, 0.00416, 0.0894, 0.00353, 2.92, 0.531, 0.0433, 0.0436)
)

calibrate_pelts <- function(seed, n = NULL, runs = 0) {
  set.seed(seed)
  fitting <- cpu(fit <- quietly(dynemu(hunt, start = starts, times = pelts$time, inputs = rates, n = n)))
  sampling <- cpu(post <- quietly(calibrate(fit, pelts, "lognormal", priors, runs = runs)))
  table <- summary(post)
  figures <- c(
    mean_off = max(abs(table$mean - reference$mean) / reference$sd), sd_off = max(abs(table$sd / reference$sd - 1)),
    rhat_over_1 = max(table$rhat) - 1, ess = min(table$ess_bulk), error = max(post$error),
    runs = post$runs,
    fitting = fitting, sampling = sampling, per_second = min(table$ess_bulk) / (fitting + sampling)
  )
  c(figures, over_metrop = figures[["per_second"]] / metropolis_per_second(post))
}

# Tuned for free: it starts in the posterior, and is given its covariance on the log scale.
metropolis_per_second <- function(post, steps = 6000) {
  logs <- log(as.matrix(as.data.frame(post)[names(priors)]))
  density <- function(point) {
    x <- setNames(exp(point), names(priors))
    path <- deSolve::ode(x[5:6], pelts$time, hunt, x[1:4])[, -1]
    sum(dlnorm(as.matrix(pelts[-1]), log(path), rep(x[7:8], each = nrow(pelts)), log = TRUE)) +
      sum(mapply(function(prior, value) prior(value), priors, x), point)
  }
  time <- cpu(chain <- mcmc::metrop(density, logs[1, ], steps, scale = 2.38 / sqrt(8) * t(chol(cov(logs)))))
  mean(apply(chain$batch, 2, posterior::ess_bulk)) / time
}

if (wanted("pelts")) {
  show("Hare and lynx, from the default fit, for three seeds", t(sapply(1:3, calibrate_pelts)))
}

if (wanted("runs")) {
  show("Hare and lynx, from 60 single steps and `runs`", t(sapply(1:3, calibrate_pelts, n = 60, runs = 600)))
}

if (wanted("coverage")) {
  growth <- function(t, state, parms) list(parms[["r"]] * state * (1 - state / parms[["K"]]))
  ranges <- list(r = c(0.4, 1.6), K = c(5, 20))
  prior <- list(sd_N = function(x) dlnorm(x, log(0.05), 0.3, log = TRUE))
  fit_with <- function(...) quietly(dynemu(growth, start = c(N = 1), times = 0:10, inputs = ranges, ...))
  held <- function(fit, with_error = TRUE) {
    one <- function(k) {
      set.seed(k)
      truth <- c(vapply(ranges, function(range) runif(1, range[1], range[2]), 1), sd_N = rlnorm(1, log(0.05), 0.3))
      path <- truth[["K"]] / (1 + (truth[["K"]] - 1) * exp(-truth[["r"]] * 1:10))
      data <- data.frame(time = 1:10, N = rnorm(10, path, truth[["sd_N"]]))
      problem <- dynemurs:::fit_problem(fit, data, "normal", prior, NULL, NULL, FALSE)
      found <- dynemurs:::sample_posterior(fit, problem, 500, with_error)
      ends <- apply(found$draws, 3, quantile, c(0.05, 0.95))
      c(ends[1, ] <= truth & truth <= ends[2, ], error = found$error[[1]])
    }
    rowMeans(vapply(1:200, one, numeric(4)))
  }
  set.seed(1)
  usual <- fit_with()
  close <- fit_with(tolerance = 1e-4)
  poor <- fit_with(n = 10, solves = 8)
  show(
    "How often 90% intervals hold the truth, over 200 data sets",
    rbind(close = held(close), default = held(usual), poor = held(poor), `poor, its error ignored` = held(poor, FALSE))
  )
}

if (wanted("indices")) {
  set.seed(1)
  decay <- function(t, state, parms) list(-parms[["k"]] * state)
  fit <- dynemu(decay, start = list(x = c(1, 3)), times = 0:4, inputs = list(k = c(0.1, 1)))
  found <- sensitivity_indices(fit, 1:4)
  # x(t) is a product of independent factors, whose indices follow from their coefficients of variation.
  moment <- function(power) (exp(-0.1 * power) - exp(-power)) / (0.9 * power)
  of_k <- moment(2 * found$time) / moment(found$time)^2 - 1
  first <- ifelse(found$input == "k", of_k, 1 / 12) / (of_k + 1 / 12 + of_k / 12)
  total <- first + of_k / 12 / (of_k + 1 / 12 + of_k / 12)
  show("Decay: the largest error of an index", max(abs(c(found$first - first, found$total - total))))
  memory <- vapply(
    2^c(14, 17, 20),
    function(n) c(n = attr(sensitivity_indices(fit, n = n), "n"), MB = peak_memory()),
    c(0, 0)
  )
  show("Peak memory", t(memory))

  sir <- function(t, state, parms) {
    with(as.list(c(state, parms)), list(c(-beta * S * I / 1e6, beta * S * I / 1e6 - gamma * I, gamma * I)))
  }
  start <- c(S = 1e6 - 1, I = 1, R = 0)
  peak <- function(path) c(peak = max(path[, "I"]))
  # With two inputs, a grid of solves gives the indices themselves, and the price of a solve.
  middles <- (1:30 - 0.5) / 30
  solve <- function(beta, gamma) peak(deSolve::ode(start, 0:180, sir, c(beta = beta, gamma = gamma)))
  solving <- cpu(peaks <- outer(0.25 + 0.25 * middles, 0.1 + 0.1 * middles, Vectorize(solve))) / 900
  first <- c(
    mean((rowMeans(peaks) - mean(peaks))^2),
    mean((colMeans(peaks) - mean(peaks))^2)
  ) / mean((peaks - mean(peaks))^2)
  # A fit's time varies widely with the seed, so each row takes nine.
  figures <- function(seed, n, tolerance) {
    set.seed(seed)
    ranges <- list(beta = c(0.25, 0.5), gamma = c(0.1, 0.2))
    fitting <- cpu(fit <- dynemu(sir, start = start, times = 0:180, inputs = ranges, tolerance = tolerance))
    time <- fitting + cpu(found <- quietly(sensitivity_indices(fit, summarise = peak, n = n)))
    error <- max(abs(c(found$first - first, found$total - (1 - rev(first)))))
    c(error = error, fitting = fitting / time, sooner = 4 * n * solving / time)
  }
  of_seeds <- function(n, tolerance) {
    each <- vapply(1:9, figures, numeric(3), n, tolerance)
    data.frame(n, tolerance, error = max(each[1, ]), fitting = median(each[2, ]), sooner = spread(each[3, ]))
  }
  show(
    "An epidemic's peak, beside deSolve over the same points. `fitting` is the fit's share of the time",
    do.call(rbind, Map(of_seeds, c(1024, 1024, 4096, 16384), c(0.01, 0.05, 0.01, 0.01)))
  )
}
