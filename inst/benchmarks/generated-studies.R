# Calibration problems with a known truth, for `waves.R`. Each is a `run`, the `truth`, its `noise` and that `scale`.

generated_studies <- local({
  study <- function(run, truth, noise, scale = NULL, by = NULL) as.list(environment())
  solved <- function(y, times, func, p) {
    as.data.frame(deSolve::lsoda(y, times, func, p, rtol = 1e-8, atol = 1e-12, maxsteps = 1000))
  }
  list(
    # The two rates can be swapped, which makes two equal modes.
    flip_flop = study(
      function(p) {
        time <- c(0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24)
        gap <- exp(-p[["out"]] * time) - exp(-p[["uptake"]] * time)
        data.frame(time, level = 100 * p[["uptake"]] / p[["volume"]] * gap / (p[["uptake"]] - p[["out"]] + 1e-12))
      },
      c(uptake = 1.2, out = 0.15, volume = 30), "lognormal", 0.1
    ),
    two_compartments = study(
      function(p) {
        flow <- function(t, y, p) {
          exchange <- p[["k12"]] * y[[1]] - p[["k21"]] * y[[2]]
          list(c(-p[["k10"]] * y[[1]] - exchange, exchange))
        }
        path <- solved(c(100, 0), c(0, 0.1, 0.2, 0.4, 0.7, 1, 1.5, 2, 3, 4, 6, 8, 12, 18, 24), flow, p)
        data.frame(time = path$time, level = path[[2]] / p[["volume"]])
      },
      c(k10 = 0.4, k12 = 1.1, k21 = 0.5, volume = 12), "lognormal", 0.08
    ),
    chemostat = study(
      function(p) {
        grow <- function(t, y, p) {
          growth <- p[["mu"]] * y[[2]] / (p[["half"]] + abs(y[[2]])) * y[[1]]
          list(c(growth - p[["death"]] * y[[1]], -growth / p[["yield"]]))
        }
        solved(c(cells = p[["first"]], sugar = 10), 0:24, grow, p)
      },
      c(mu = 0.6, half = 3, yield = 0.5, death = 0.03, first = 0.08), "normal", 0.15
    ),
    seir = study(
      function(p) {
        spread <- function(t, y, p) {
          flow <- c(p[["beta"]] * y[[1]] * y[[3]] / 1e5, p[["onset"]] * y[[2]], p[["cure"]] * y[[3]])
          list(c(-flow[1], flow[1] - flow[2], flow[2] - flow[3]))
        }
        path <- solved(c(1e5, 0, p[["first"]]), seq(0, 120, 3), spread, p)
        data.frame(time = path$time, cases = p[["seen"]] * p[["onset"]] * path[[3]], in_bed = 0.01 * path[[4]])
      },
      c(beta = 0.55, onset = 0.3, cure = 0.2, first = 8, seen = 0.1), "poisson"
    ),
    oscillator = study(
      function(p) {
        swing <- function(t, y, p) list(c(y[[2]], p[["pump"]] * (1 - y[[1]]^2) * y[[2]] - p[["stiffness"]] * y[[1]]))
        solved(c(x = p[["first"]], v = 0), seq(0, 12, 0.4), swing, p)[1:2]
      },
      c(pump = 0.8, stiffness = 1.7, first = 0.6), "normal", 0.15
    ),
    cascade = study(
      function(p) {
        of_dose <- function(dose) {
          relay <- function(t, y, p) list(p[1:4] * c(dose, y[1:3]) * (1 - y) - p[5:8] * y)
          path <- solved(numeric(4), c(0, 0.5, 1, 2, 4, 7, 10, 15, 25), relay, unname(p))
          data.frame(dose, kinase = rep(1:4, each = nrow(path)), time = path$time, active = unlist(path[-1]))
        }
        rbind(of_dose(0.2), of_dose(2))
      },
      c(on1 = 0.8, on2 = 2, on3 = 0.5, on4 = 1.1, off1 = 0.3, off2 = 0.9, off3 = 0.1, off4 = 0.4),
      "normal", 0.02, c("dose", "kinase")
    )
  )
})

# Data at the truth, and ranges of so many decades that hold it at a random place.
draw_study <- function(study, decades) {
  data <- study$run(study$truth)
  for (name in setdiff(names(data), c("time", study$by))) {
    mean <- data[[name]]
    data[[name]] <- switch(
      study$noise,
      normal = rnorm(length(mean), mean, study$scale),
      lognormal = rlnorm(length(mean), log(mean), study$scale),
      poisson = rpois(length(mean), mean)
    )
  }
  inputs <- lapply(study$truth, function(value) value * 10^(decades * (0:1 - runif(1, 0.15, 0.85))))
  c(study, list(data = data, inputs = inputs, priors = lapply(inputs, function(range) "loguniform")))
}
