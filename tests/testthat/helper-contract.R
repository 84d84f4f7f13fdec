# The cases of test-contract.R: one for each kind of fit. Each is a function, so that nothing is fitted before its test.
#
# * `starts` has a row for each scenario, with its states and constant inputs; for a record, a table of its past.
# * `truth` gives one scenario's values at `times`, without the package. For a record they are future observations.
# * `forcing` has the inputs that all scenarios share.
# * `error` is the most that a column's root mean squared error may be, as a share of its sd.
# * `excess` is the most that the band's sd may be, in units of that error. A simulator's band is an upper confidence
#   limit for a whole region, and a few paths may pass well within it.
# * `refuses` names the verbs that do not apply. One that `may_refuse` applies to only some of the models searched.
contract_case <- function(fit, times, starts, truth, forcing = NULL, error = 0.01, excess = 50, refuses = NULL,
                          may_refuse = NULL) {
  scenarios <- if (is.data.frame(starts)) lapply(seq_len(nrow(starts)), function(i) unlist(starts[i, , drop = FALSE]))
  scenarios <- scenarios %||% starts
  truths <- lapply(scenarios, truth)
  sizes <- apply(do.call(rbind, truths), 2, stats::sd)
  c(mget(setdiff(names(formals()), "truth")), list(scenarios = scenarios, truths = truths, sizes = sizes))
}

# Calls a verb that takes one scenario.
on_scenario <- function(verb, case, ..., fit = case$fit, start = case$scenarios[[1]]) {
  inputs <- case$forcing
  if (!is.data.frame(start)) {
    inputs <- c(as.list(start[intersect(fit$inputs, names(start))]), inputs)
    start <- if (length(fit$states)) start[fit$states]
  }
  verb(fit, start = start, times = case$times, inputs = if (length(inputs)) inputs, ...)
}

# Eight scenarios, evenly over the `ranges`.
spread_over <- function(...) {
  as.data.frame(lapply(list(...), function(range) range[1] + diff(range(range)) * (sample(8) - 0.5) / 8))
}

# A row for the start, and one after each step.
iterated <- function(step, start, steps) {
  values <- Reduce(step, steps, start, accumulate = TRUE)
  matrix(unlist(values), ncol = length(start), byrow = TRUE, dimnames = list(NULL, names(start)))
}

pushed_swing <- function(t, y, parms) list(c(y[[2]], parms[["push"]] - 0.2 * y[[2]] - sin(y[[1]])))
swing_box <- list(angle = c(-2, 2), speed = c(-2, 2))
swing_truth <- function(times) function(x) solved(pushed_swing, x[1:2], times, c(x[-(1:2)], push = 0))

logistic_model <- function(t, y, parms) list(parms[["r"]] * y * (1 - y / 10), crowding = sqrt(y[[1]] / 10))
logistic_truth <- function(times) {
  function(x) {
    n <- 10 / (1 + (10 / x[["n"]] - 1) * exp(-x[["r"]] * times))
    cbind(n, crowding = sqrt(n / 10))
  }
}

recruit <- function(state, inputs) state * exp(inputs[["r"]] * (1 - state))
recruit_truth <- function(steps) function(x) iterated(function(n, i) recruit(n, x), x["n"], seq_len(steps))

# Whole runs of `truth`, as a simulator would have saved them.
runs_of <- function(truth, starts, times, forcing) {
  lapply(seq_len(nrow(starts)), function(i) {
    driven <- forcing()
    values <- truth(unlist(starts[i, ]), driven)
    data.frame(time = times, starts[i, setdiff(names(starts), colnames(values)), drop = FALSE], driven, values,
               row.names = NULL)
  })
}

# Eight tables from `series()`, whose first `past` rows are starts and whose others are the truth.
record_case <- function(fit, series, past, ...) {
  series <- replicate(8, series(), simplify = FALSE)
  ahead <- past:nrow(series[[1]])
  columns <- c(fit$states, fit$outputs)
  starts <- lapply(series, function(table) structure(table[1:past, ], truth = as.matrix(table[ahead, columns, FALSE])))
  forcing <- if (length(fit$inputs)) series[[1]][ahead, c("t", fit$inputs)]
  contract_case(fit, series[[1]]$t[ahead], starts, function(start) attr(start, "truth"), forcing, ...)
}

no_pilot_verbs <- c("moments", "suggest_runs")
no_record_verbs <- c("refine", "suggest_runs", "calibrate", "sensitivity_indices")

contract_cases <- list(
  "a box of an ODE" = function() {
    fit <- dynemu(pushed_swing, swing_box, 0.1, inputs = list(push = c(-0.2, 0.2)))
    starts <- spread_over(angle = c(-1.2, 1.2), speed = c(-0.5, 0.5), push = c(-0.2, 0.2))
    contract_case(fit, 0:20 / 2, starts, swing_truth(0:20 / 2))
  },
  "a box of a step model" = function() {
    fit <- dynemu(step_model(recruit), list(n = c(0.1, 1.5)), 1, list(r = c(0.2, 0.6)), n = 40, kernel = "matern52")
    contract_case(fit, 0:12, spread_over(n = c(0.2, 0.6), r = c(0.2, 0.6)), recruit_truth(12))
  },
  "a box of step_pairs()" = function() {
    before <- design_points(swing_box)
    after <- t(apply(before, 1, function(x) swing_truth(c(0, 0.1))(x)[2, ]))
    starts <- spread_over(angle = c(-1.2, 1.2), speed = c(-0.5, 0.5))
    contract_case(dynemu(step_pairs(before, after), 0.1), 0:20 / 2, starts, swing_truth(0:20 / 2), refuses = "refine")
  },
  "a box with outputs and log scales" = function() {
    scales <- c(n = "log", crowding = "log")
    fit <- dynemu(logistic_model, list(n = c(0.05, 11)), 0.25, inputs = list(r = c(0.5, 1)), outputs = "crowding",
                  scales = scales)
    starts <- spread_over(n = c(0.1, 1), r = c(0.5, 1))
    contract_case(fit, 0:16 / 2, starts, logistic_truth(0:16 / 2), refuses = "logLik")
  },
  "a fit of CRAN's package" = function() {
    fit <- as_dynemu_fit(dynemu_GP(pushed_swing, c(0, 0.1), c(push = 0), design_points(swing_box, n = 30)))
    starts <- spread_over(angle = c(-1.2, 1.2), speed = c(-0.5, 0.5))
    contract_case(fit, 0:20 / 2, starts, swing_truth(0:20 / 2), refuses = "refine")
  },
  "pilots of an ode() call with outputs and events" = function() {
    cull <- list(data = data.frame(var = "n", time = 3.3, value = 0.5, method = "multiply"))
    fit <- dynemu(logistic_model, start = list(n = c(0.1, 1)), times = 0:8, inputs = list(r = c(0.5, 1)), events = cull)
    truth <- function(x) solved(logistic_model, x["n"], 0:8, x["r"], events = cull)
    starts <- spread_over(n = c(0.1, 1), r = c(0.5, 1))
    contract_case(fit, 0:8, starts, truth, refuses = c(no_pilot_verbs, "coef", "logLik"))
  },
  "pilots of a step model" = function() {
    fit <- dynemu(step_model(recruit), dt = 1, start = list(n = c(0.2, 0.6)), times = 0:12, inputs = list(r = 1:2 / 2))
    starts <- spread_over(n = c(0.2, 0.6), r = c(0.5, 1))
    contract_case(fit, 0:12, starts, recruit_truth(12), refuses = no_pilot_verbs, may_refuse = "logLik")
  },
  "pilots with a reduced basis" = function() {
    heat <- function(t, u, parms) list(parms[["d"]] * diff(c(0, u, 0), differences = 2))
    modes <- sinpi(outer(c(1, 2, 3), 1:20) / 21) * c(1, 0.3, 0.5)
    colnames(modes) <- paste0("cell", 1:20)
    fit <- dynemu(heat, start = colSums(modes), times = 0:10, inputs = list(d = c(1, 2)))
    truth <- function(x) exp(-outer(0:10, 4 * x[["d"]] * sinpi(1:3 / 42)^2)) %*% modes
    starts <- data.frame(t(colSums(modes)), spread_over(d = c(1, 2)))
    contract_case(fit, 0:10, starts, truth, refuses = c(no_pilot_verbs, "coef", "logLik"))
  },
  "whole solves of an ode() call, directly" = function() {
    fit <- dynemu(logistic_model, start = list(n = c(0.1, 1)), times = 0:8, inputs = list(r = c(0.5, 1)),
                  strategy = "direct")
    starts <- spread_over(n = c(0.1, 1), r = c(0.5, 1))
    contract_case(fit, 0:8, starts, logistic_truth(0:8), refuses = c(no_pilot_verbs, "coef", "logLik"))
  },
  "whole solves of a step model, directly" = function() {
    fit <- dynemu(step_model(recruit), dt = 1, start = list(n = c(0.2, 0.6)), times = 0:12, inputs = list(r = 1:2 / 2),
                  strategy = "direct")
    starts <- spread_over(n = c(0.2, 0.6), r = c(0.5, 1))
    contract_case(fit, 0:12, starts, recruit_truth(12), refuses = c(no_pilot_verbs, "coef", "logLik"))
  },
  "a run_model()" = function() {
    truth <- function(x) logistic_truth(0:8)(c(n = x[["first"]], x["r"]))
    model <- run_model(function(p) cbind(time = 0:8, truth(p)), list(first = c(0.1, 1), r = c(0.5, 1)))
    starts <- spread_over(first = c(0.15, 0.95), r = c(0.5, 1))
    contract_case(dynemu(model, tolerance = 0.005), 0:8, starts, truth, refuses = c("moments", "coef", "logLik"))
  },
  "saved runs, directly" = function() {
    settings <- data.frame(n = sample(seq(0.1, 1, length.out = 30)), r = seq(0.5, 1, length.out = 30))
    runs <- runs_of(function(x, forcing) logistic_truth(0:8)(x), settings, 0:8, function() list(unused = 0))
    fit <- dynemu(saved_runs(runs), "n", "r", "crowding", strategy = "direct", tolerance = 0.02)
    starts <- spread_over(n = c(0.2, 0.9), r = c(0.55, 0.95))
    contract_case(fit, 0:8, starts, logistic_truth(0:8), refuses = c("moments", "refine", "coef", "logLik"))
  },
  "saved runs of the whole state" = function() {
    tank <- function(x, forcing) {
      step <- function(level, flow) level + flow - x[["leak"]] * sqrt(level)
      level <- iterated(step, x["level"], utils::head(forcing$inflow, -1))
      cbind(level, outflow = x[["leak"]] * sqrt(c(level)))
    }
    forcing <- function() list(inflow = stats::runif(25))
    settings <- data.frame(level = sample(seq(3, 5, length.out = 20)), leak = seq(0.2, 0.4, length.out = 20))
    fit <- dynemu(saved_runs(runs_of(tank, settings, 0:24, forcing)), "level", c("leak", "inflow"), "outflow", n = 80)
    new <- forcing()
    starts <- spread_over(level = c(3.3, 4.7), leak = c(0.23, 0.37))
    contract_case(fit, 0:24, starts, function(x) tank(x, new), new, refuses = c("moments", "refine"),
                  may_refuse = "logLik")
  },
  "saved runs with a hidden state" = function() {
    pond <- function(x, forcing) {
      step <- function(y, rain) {
        soil <- (y[["soil"]] + rain) / (1.6 + 0.3 * (y[["soil"]] + rain))
        c(soil = soil, pond = y[["pond"]] + y[["soil"]] + rain - soil - x[["leak"]] * y[["pond"]]^1.5)
      }
      iterated(step, c(soil = 0, x["pond"]), utils::head(forcing$rain, -1))[, "pond", drop = FALSE]
    }
    forcing <- function() list(rain = 2 * stats::runif(60) * (stats::runif(60) < 0.5))
    runs <- runs_of(pond, data.frame(pond = 2, leak = seq(0.1, 0.2, length.out = 12)), 0:59, forcing)
    fit <- dynemu(saved_runs(runs), "pond", c("leak", "rain"), n = 60, tolerance = 0.1)
    new <- forcing()
    contract_case(fit, 0:59, spread_over(pond = 2, leak = c(0.11, 0.19)), function(x) pond(x, new), new, error = 0.1,
                  refuses = c("moments", "refine"), may_refuse = "logLik")
  },
  "an exact record" = function() {
    series <- function(angle = stats::runif(1, -1.2, 1.2), t = 0:24 / 4) {
      data.frame(t, swing_truth(t)(c(angle = angle, speed = 0)))
    }
    table <- rbind(data.frame(id = 1, series(1.8, 0:40 / 4)), data.frame(id = 2, series(-1.8, 0:40 / 4)))
    record_case(dynemu(table, c("angle", "speed"), time = "t", id = "id"), series, 4, refuses = no_record_verbs)
  },
  "a noisy record" = function() {
    series <- function(rows = 50) data.frame(t = seq_len(rows), y = c(stats::arima.sim(list(ar = c(1.5, -0.8)), rows)))
    fit <- dynemu(series(200), "y", time = "t")
    # Twelve steps ahead, the noise is nearly all of the sd.
    record_case(fit, series, 38, error = 1.1, excess = 2, refuses = c(no_record_verbs, "moments"))
  },
  "a driven record with an output" = function() {
    drive <- function(rows) 0.45 * c(stats::arima.sim(list(ar = 0.8), rows))
    future <- drive(31)
    series <- function(u = c(drive(59), future)) {
      rows <- length(u)
      y <- c(stats::filter(0.4 * c(0, tanh(2 * u[-rows])), c(1.2, -0.5), "recursive"))
      noise <- function() stats::rnorm(rows, sd = 0.03)
      data.frame(t = seq_len(rows), u, y = y + noise(), power = y + 0.3 * y^2 + 0.5 * u + noise())
    }
    fit <- dynemu(series(drive(250)), "y", "u", "t", outputs = "power")
    record_case(fit, series, 60, error = 0.15, excess = 3, refuses = c(no_record_verbs, "moments"))
  }
)
