# Forced, noisy and compiled simulators, and calibration.
source("common.R")

forced <- function(t, state, parms) list(c(state[2], parms[["force"]] - 0.3 * state[2] - state[1] - state[1]^3))
force <- function(t) 0.5 * cos(1.2 * t)
times <- seq(0, 30, 0.01)
solve <- function(start, times, force_at) {
  deSolve::ode(
    start,
    times,
    function(t, state, parms) forced(t, state, c(force = force_at(t))),
    NULL,
    rtol = 1e-13,
    atol = 1e-13
  )[, -1]
}
continuous <- solve(c(1, 0), times, force)
# The band is for the simulator as it is run, with the force held at each step's midpoint.
held <- do.call(
  rbind,
  Reduce(
    function(state, t) solve(state, c(0, 0.01), function(...) force(t + 0.005))[2, ],
    head(times, -1),
    c(1, 0),
    accumulate = TRUE
  )
)
scores <- vapply(
  1:20,
  function(seed) {
    set.seed(seed)
    fit <- dynemu(forced, list(x = c(-1.5, 1.5), v = c(-1.5, 1.5)), 0.01, inputs = list(force = c(-0.5, 0.5)), n = 30)
    path <- predict(fit, c(1, 0), times, list(force = force))
    relative <- sqrt(colMeans((path$mean - continuous)^2)) / apply(continuous, 2, sd)
    c(rmse_over_sd = max(relative), held = score(path, held), continuous = score(path, continuous)[2])
  },
  numeric(5)
)
show(
  "Forced Duffing oscillator, 30 runs, 20 designs",
  cbind(mean = rowMeans(scores), lowest = apply(scores, 1, min), highest = apply(scores, 1, max))
)

system <- paper_systems$lotka_volterra
truth <- true_path(system)
flaws <- list(exact = identity, six_digits = function(x) signif(x, 6), noise_1e_6 = function(x) x + rnorm(2, sd = 1e-6))
show(
  "Lotka-Volterra with flawed output: means over 20 designs",
  t(sapply(flaws, function(flaw) {
    model <- step_model(function(state, inputs) {
      flaw(sapply(dyn_solve(system$model, c(0, 0.01), NULL, state)[-1], `[`, 2))
    })
    rowMeans(vapply(
      1:20,
      function(seed) {
        set.seed(seed)
        score(predict(dynemu(model, system$states, 0.01), system$start, system$times), truth)
      },
      numeric(3)
    ))
  }))
)

# The parameters are those of deSolve's help page for the model.
rat <- c(
  BW = 0.182,
  QP = 4,
  QC = 4,
  VFC = 0.08,
  VLC = 0.04,
  VMC = 0.74,
  QFC = 0.05,
  QLC = 0.15,
  QMC = 0.32,
  PLA = 16.17,
  PFA = 281.48,
  PMA = 13.3,
  PTA = 16.17,
  PB = 5.487,
  MW = 153.8,
  VMAX = 0.04321671,
  KM = 0.4027255,
  CONC = 1000,
  KL = 0.02,
  RATS = 1,
  VCHC = 3.8
)
inhale <- function(state, times) deSolve::ccl4model(times, state, rat, rtol = 1e-10, atol = 1e-10)[, 2:8]
start <- c(AI = 21, AAM = 0, AT = 0, AF = 0, AL = 0, CLT = 0, AM = 0)
hours <- seq(0, 6, 0.1)
truth <- inhale(start, hours)
box <- lapply(as.data.frame(truth), function(amount) c(0, signif(1.2 * max(amount), 2)))
scores <- quietly(vapply(
  1:10,
  function(seed) {
    set.seed(seed)
    scored <- function(fit) {
      path <- predict(fit, start, hours)
      c(
        runs = nrow(fit$runs$before),
        worst_rmse_over_sd = max(sqrt(colMeans((path$mean - truth)^2)) / apply(truth, 2, sd)),
        score(path, truth)[2:3]
      )
    }
    first <- dynemu(step_model(function(state, inputs) inhale(state, c(0, 0.1))[2, ]), box, dt = 0.1)
    rbind(first = scored(first), refined = scored(refine(first, start, hours, runs = 35)))
  },
  matrix(0, 2, 4)
))
show("deSolve's ccl4model as a black box: means over 10 designs", apply(scores, 1:2, mean))

prey <- function(t, x, parms) {
  list(c(parms[["r"]] * x[1] * (1 - x[1] / 10) - 1.5 * x[1] * x[2], x[2] * (1.5 * x[1] - parms[["m"]])))
}
days <- seq(0, 10, 0.25)
solved <- function(parms) deSolve::ode(system$start, days, prey, parms, rtol = 1e-10, atol = 1e-10)[, -1]
show(
  "Calibrating r and m to noisy counts",
  t(vapply(
    1:5,
    function(seed) {
      set.seed(seed)
      counts <- solved(c(r = 1.5, m = 2)) + rnorm(2 * length(days), sd = 0.05)
      fit <- dynemu(prey, system$states, 0.01, inputs = list(r = c(1, 2), m = c(1.5, 2.5)))
      emulated <- function(parms) predict(fit, system$start, days, as.list(parms), method = "mean")$mean
      calibrate <- function(model) {
        quietly(optim(c(r = 1.35, m = 2.15), function(parms) sum((model(parms) - counts)^2)))$par
      }
      found <- c(ode = calibrate(solved), emulator = calibrate(emulated))
      c(found, largest_difference = max(abs(found[3:4] / found[1:2] - 1)))
    },
    numeric(5)
  ))
)
