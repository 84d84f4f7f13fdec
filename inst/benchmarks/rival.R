# Effective draws a second on the published studies, runs included, beside two rivals. One is a Metropolis sampler that
# gets 0.3 / d of a draw from each run of the same R function, which is the best that it can do in d dimensions. The
# other is measured: the model compiled to C, under an adaptive Metropolis sampler that is started in the posterior.
source("common.R")
source("study-posterior.R")

compile <- function() {
  folder <- tempfile()
  dir.create(folder)
  file.copy("rival.c", folder)
  withr::with_dir(folder, system2(file.path(R.home("bin"), "R"), c("CMD", "SHLIB", "rival.c"), stdout = FALSE))
  dyn.load(file.path(folder, paste0("rival", .Platform$dynlib.ext)))
}

compiled_runs <- function(studies) {
  solve <- function(name, start, times, p) {
    deSolve::lsoda(start, times, name, NULL, rtol = 1e-8, atol = 1e-10, dllname = "rival", initfunc = NULL, rpar = p)
  }
  list(
    flu = function(p) list(I = solve("flu", c(762, 1), 0:14, p)[, 3]),
    perelson = function(p) {
      x <- solve("perelson", c(15061.32075, 1860000, 0), studies$perelson$data$time, p)
      list(V = x[, 3] + x[, 4])
    },
    hare_lynx = function(p) {
      x <- solve("hare_lynx", p[5:6], 0:20, p)
      list(hare = x[, 2], lynx = x[, 3])
    },
    swiss = function(p) {
      x <- solve("swiss", c(8.57e6 - p[[7]] - p[[8]], p[7:8], 0, 0), 0:132, p)
      list(cases = p[[9]] * c(0, diff(x[, 6])), positive = rowMeans(embed(c(0, 0, 0, x[, 5]), 4)) / 8.57e6)
    },
    bruno = function(p) {
      experiment <- function(k) {
        start <- replace(numeric(5), c(3, 1, 1, 2, 4, 5)[k], p[[7 + k]])
        solve("bruno", start, c(0, 5, 15, 30, 45, 60, 90, 120, 180), p[1:6] * if (k %% 3 == 0) p[[7]] else 1)[, -1]
      }
      list(amount = unlist(lapply(1:6, experiment)))
    }
  )
}

# Haario et al. (2001), with a scale that is tuned to accept a quarter. Returns the second half of the chain.
adaptive_metropolis <- function(log_density, point, steps) {
  size <- length(point)
  chain <- matrix(NA_real_, steps, size)
  root <- diag(0.02, size)
  scale <- 2.38 / sqrt(size)
  height <- log_density(point)
  for (step in seq_len(steps)) {
    offer <- point + scale * c(rnorm(size) %*% root)
    offered <- log_density(offer)
    accepted <- isTRUE(log(runif(1)) < offered - height)
    if (accepted) {
      point <- offer
      height <- offered
    }
    chain[step, ] <- point
    scale <- scale * exp((accepted - 0.25) / step^0.6)
    if (step %% 250 == 0) {
      root <- chol(cov(chain[(step %/% 4):step, ]) + diag(1e-10, size))
    }
  }
  chain[-seq_len(steps %/% 2), ]
}

rival_row <- function(study, compiled, steps = 20000) {
  calibrate_once <- function(seed) {
    set.seed(seed)
    time <- seconds(utils::capture.output(post <- quietly(reference$calibrate_study(study))))
    list(draws = as.matrix(as.data.frame(post)), time = time, rate = min(summary(post)$ess_bulk) / time)
  }
  ours <- lapply(1:3, calibrate_once)
  draws <- ours[[1]]$draws
  inputs <- draws[1:100 * 40, names(study$inputs)]
  a_run <- seconds(for (row in 1:100) study$run(inputs[row, ])) / 100
  own <- compiled(inputs[1, ])
  stopifnot(all.equal(own, as.list(study$run(inputs[1, ])[names(own)]), tolerance = 1e-5, check.attributes = FALSE))
  posterior <- study_posterior(study, compiled, inputs[1, ]) # nolint: object_usage_linter.
  time <- seconds(chain <- adaptive_metropolis(posterior$log_density, log(draws[1, names(posterior$ranges)]), steps))
  # The first half of its time, in which it adapts, is not counted.
  in_c <- min(apply(chain, 2, posterior::ess_bulk)) / (time / 2)
  rates <- vapply(ours, `[[`, 1, "rate")
  data.frame(
    run_ms = 1000 * a_run,
    seconds = median(vapply(ours, `[[`, 1, "time")),
    ours = median(rates),
    over_r = spread(rates / (0.3 / ncol(chain) / a_run)),
    compiled_ms = 1000 * time / steps,
    in_c,
    over_c = spread(rates / in_c)
  )
}

reference <- new.env()
if (!is.null(material("reference", "studies.R"))) {
  sys.source(material("reference", "studies.R"), reference, TRUE)
  compile()
  runs <- compiled_runs(reference$studies)
  show("Effective draws a second", do.call(rbind, Map(rival_row, reference$studies[names(runs)], runs)))
}
