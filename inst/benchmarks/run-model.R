# `run_model()` on an outside command line and on a random epidemic, and the package's own work for each run.
# HYMOD needs a Python with spotpy, named by the variable PYTHON. Further arguments name the parts to run.
source("common.R")

hymod_ranges <- list(cmax = c(50, 400), bexp = c(0.1, 2), alpha = c(0.1, 0.99), Rs = c(0.005, 0.1), Rq = c(0.2, 0.8))

# The total indices of the mean flow, from 60 runs and from the simulator itself by Jansen's estimator.
hymod_figures <- function(python, seeds = 1:5, points = 8192) {
  script <- normalizePath("hymod.py")
  run <- function(p, dir) {
    file <- file.path(dir, "flow.csv")
    stopifnot(system2(python, shQuote(c(script, file, sprintf("%.17g", p)))) == 0)
    read.csv(file)
  }
  totals <- function(seed) {
    set.seed(seed)
    fit <- quietly(dynemu(run_model(run, hymod_ranges, checkpoint = tempfile()), solves = 60))
    indices <- quietly(sensitivity_indices(fit, summarise = function(path) c(flow = mean(path))))
    c(setNames(indices$total, indices$input), validation = fit$validation$error)
  }
  exact <- as.double(system2(python, shQuote(c(script, "--indices", points, unlist(hymod_ranges))), stdout = TRUE))
  table <- rbind(t(vapply(seeds, totals, numeric(6))), simulator = c(exact, NA))
  cbind(table, worst = apply(abs(t(table[, 1:5]) - exact), 2, max))
}

chain_binomial <- function(p, people = 2000) {
  state <- matrix(c(people - 10, 10), 61, 2, byrow = TRUE)
  for (day in 1:60) {
    caught <- rbinom(1, state[day, 1], -expm1(-p[["spread"]] * state[day, 2] / people))
    state[day + 1, ] <- state[day, ] + c(-caught, caught - rbinom(1, state[day, 2], p[["cure"]]))
  }
  data.frame(time = 0:60, ill = state[, 2], cases = people - state[, 1])
}

# Over 20 new scenarios of 300 replicates each. Sds are root mean squares over the times.
epidemic_figures <- function(seed) {
  ranges <- list(spread = c(0.25, 0.6), cure = c(0.1, 0.2))
  set.seed(seed)
  fit <- quietly(dynemu(run_model(chain_binomial, ranges), solves = 200))
  of_scenario <- function() {
    p <- lapply(ranges, function(range) runif(1, range[1], range[2]))
    runs <- replicate(300, as.matrix(chain_binomial(p)[-1, -1]))
    path <- function(part, ...) c(quietly(predict(fit, inputs = p, ...))[[part]][-1, ])
    spread <- function(paths) colMeans(apply(paths, 1:2, var))
    mean <- rowMeans(runs, dims = 2)
    rbind(
      coverage = apply(runs >= path("lower") & runs <= path("upper"), 2, mean),
      mean_coverage = colMeans(mean >= path("lower", noise = FALSE) & mean <= path("upper", noise = FALSE)),
      drawn = spread(quietly(simulate(fit, 300, inputs = p))[-1, , ]),
      scatter = spread(runs),
      error = colMeans((mean - path("mean"))^2)
    )
  }
  all <- replicate(20, of_scenario())
  pooled <- rowMeans(all, dims = 2)
  in_scatters <- function(part) sqrt(pooled[part, ] / pooled["scatter", ])
  ratios <- sqrt(all["drawn", , ] / all["scatter", , ])
  data.frame(
    seed,
    t(pooled[1:2, ]),
    draws_sd = in_scatters("drawn"),
    within_1.4 = rowMeans(abs(log(ratios)) < log(1.4)),
    error = in_scatters("error"),
    claimed = fit$validation$error / fit$validation$noise
  )
}

# Milliseconds a run outside the simulator, with a checkpoint, for 1,000 values in so many columns.
own_work <- function(columns) {
  inside <- 0
  run <- function(p) {
    began <- now()
    on.exit(inside <<- inside + now() - began)
    time <- seq(0, 5, length.out = 1000 / columns)
    wave <- function(k) sin(sum(p * cos(k * 1:10)) + p[[k]] * time) * exp(-p[[11 - k]] * time) + p[[1]] * p[[2]] * time
    data.frame(time, vapply(seq_len(columns), wave, time))
  }
  set.seed(1)
  model <- run_model(run, setNames(rep(list(c(0.2, 1)), 10), letters[1:10]), checkpoint = tempfile())
  all <- seconds(fit <- quietly(dynemu(model, solves = 300, tolerance = 1e-4)))
  c(columns = columns, runs = length(fit$work$pilots), ms = 1000 * (all - inside) / 300)
}

chosen <- commandArgs(trailingOnly = TRUE)[-1]
is_chosen <- function(part) !length(chosen) || part %in% chosen
if (is_chosen("hymod") && nzchar(Sys.getenv("PYTHON"))) {
  show("Total indices of HYMOD's mean flow", hymod_figures(Sys.getenv("PYTHON")))
}
if (is_chosen("epidemic")) {
  show("A chain-binomial epidemic on 200 runs", do.call(rbind, lapply(1:5, epidemic_figures)))
}
if (is_chosen("work")) {
  show("The package's own work", t(vapply(c(1, 4, 10), own_work, numeric(3))))
}
