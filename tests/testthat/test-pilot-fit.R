test_that("an epidemic from one case follows deSolve, keeps its total and stays positive", {
  path <- expect_silent(predict(epidemic_fit, inputs = list(beta = 0.33)))
  truth <- solved(epidemic, one_case, 0:120, c(beta = 0.33, gamma = 0.15))
  expect_follows(path, truth)
  expect_equal(path$mean[11, "I"], truth[11, "I"], tolerance = 0.01)
  expect_equal(rowSums(path$mean[, 1:3]), rep(1e6, 121), tolerance = 1e-12)
  expect_true(all(path$sd[, "R"] <= 1.000001 * (path$sd[, "S"] + path$sd[, "I"])))
  expect_gte(min(path$lower), 0)
  expect_gt((path$upper - path$mean)[60, "I"], (path$mean - path$lower)[60, "I"])
  expect_identical(epidemic_fit$validation$state, c("S", "I", "R", "cases"))
  expect_output(print(epidemic_fit), "S \\+ I \\+ R is conserved")
})

test_that("the validation agrees with the error on new scenarios", {
  betas <- seq(0.31, 0.49, length.out = 8)
  truth <- do.call(rbind, lapply(betas, function(beta) solved(epidemic, one_case, 0:120, c(beta = beta, gamma = 0.15))))
  many <- predict_many(epidemic_fit, data.frame(beta = betas))$mean
  error <- sqrt(colMeans((matrix(aperm(many, c(1, 3, 2)), ncol = 4) - truth)^2)) / apply(truth, 2, sd)
  expect_lt(max(error), 3 * max(epidemic_fit$validation$error))
  expect_lt(max(abs(log(check_fit(epidemic_fit)$table$relative / epidemic_fit$validation$error))), log(1.5))
})

test_that("a fit rests on fewer points than it has run, and follows the model as well as on them all", {
  prey <- function(t, y, parms) list(y * c(parms[["r"]] * (1 - y[1] / 10) - y[2] / 2, y[1] / 4 - parms[["m"]]))
  times <- 0:40 / 2
  ranges <- list(P = c(1, 2), C = c(1, 2), r = c(0.8, 1.2), m = c(0.4, 0.6))
  set.seed(1)
  scenarios <- vapply(ranges, function(range) stats::runif(20, range[1], range[2]), numeric(20))
  truth <- apply(scenarios, 1, function(x) solved(prey, x[1:2], times, x[3:4])[, "P"])
  error <- function(fit) sqrt(mean((predict_many(fit, scenarios)$mean[, "P", ] - truth)^2))
  # Under half of these fits can spare any points, and rounding may change which.
  fits <- replicate(15, dynemu(prey, start = ranges[1:2], times = times, inputs = ranges[3:4]), simplify = FALSE)
  wholes <- lapply(fits, refine, runs = 0)
  size <- function(fit) nrow(fit$emulator$points)
  is_light <- vapply(fits, size, 1) <= 0.81 * vapply(wholes, size, 1)
  light <- fits[is_light]
  expect_gte(length(light), 1)
  losses <- vapply(light, error, 1) / vapply(wholes[is_light], error, 1)
  expect_lt(stats::median(losses), 1.3)
  x <- scenarios[1, ]
  expect_follows(predict(light[[1]], x[1:2], inputs = x[3:4]), solved(prey, x[1:2], times, x[3:4]))
})

test_that("a switch, a short pulse and a season in `t` are followed, at uneven times", {
  forced <- function(t, y, parms, dose) {
    list(dose * (t > 3.3 & t < 3.35) + sin(t) - parms[["k"]] * (1 + (t > 6.1)) * y, total = y + t)
  }
  times <- c(0, 0.5, 2, 3, 4, 6, 7, 10)
  set.seed(1)
  extra <- list(dose = 40, hmax = 0.02)
  fit <- dynemu(forced, start = list(x = c(1, 2)), times = times, inputs = list(k = c(0.3, 0.6)), ode_args = extra)
  asked <- sort(c(times, 3.32, 5.55))
  truth <- solved(forced, c(x = 1.2), asked, c(k = 0.5), dose = 40, hmax = 0.01)
  expect_follows(predict(fit, c(x = 1.2), asked, list(k = 0.5)), truth)
  expect_refusal(predict(fit, c(x = 1.2), 0:11), "within the fitted times")
})

test_that("wide ranges get steps short enough for their corners", {
  skip_on_cran()
  spin <- function(t, y, parms) list(parms[["pace"]] * c(y[[2]], -y[[1]]))
  set.seed(1)
  fit <- dynemu(spin, start = c(x = 1, y = 0), times = 0:6, parms = c(pace = 0.3), inputs = list(pace = c(0.2, 1.9)))
  expect_lte(max(diff(fit$study$grid)), 0.5)
  expect_follows(predict(fit, inputs = c(pace = 1.8)), cbind(cos(1.8 * 0:6), -sin(1.8 * 0:6)))
})

test_that("a forcing may end where the times do", {
  inflow <- stats::approxfun(c(0, 3, 6), c(1, 3, 2))
  tank <- function(t, y, parms) list(inflow(t) - y)
  set.seed(1)
  fit <- dynemu(tank, start = list(x = 0:1), times = 0:6)
  expect_follows(predict(fit, c(x = 0.3)), solved(tank, c(x = 0.3), 0:6, NULL, tcrit = 6))
})

test_that("a compiled model is fitted by name, with its outputs", {
  skip_on_cran()
  parms <- c(BW = 0.182, QP = 4, QC = 4, VFC = 0.08, VLC = 0.04, VMC = 0.74, QFC = 0.05, QLC = 0.15, QMC = 0.32)
  parms <- c(parms, PLA = 16.17, PFA = 281.48, PMA = 13.3, PTA = 16.17, PB = 5.487, MW = 153.8, VMAX = 0.043, KM = 0.4)
  parms <- c(parms, CONC = 1000, KL = 0.02, RATS = 1, VCHC = 3.8)
  start <- c(AI = 21, AAM = 0, AT = 0, AF = 0, AL = 0, CLT = 0, AM = 0)
  native <- list(dllname = "deSolve", initfunc = "initccl4", nout = 3, outnames = c("DOSE", "MASS", "CP"))
  set.seed(1)
  fit <- dynemu(
    "derivsccl4",
    start = start,
    times = 0:20 / 10,
    parms = parms,
    inputs = list(QP = c(3, 5)),
    ode_args = native,
    outputs = "CP"
  )
  truth <- do.call(solved, c(list("derivsccl4", start, 0:20 / 10, replace(parms, "QP", 4.6)), native))
  expect_follows(predict(fit, inputs = c(QP = 4.6)), truth[, c(names(start), "CP")])
})

test_that("many states go through a reduced basis, against the heat equation's own modes", {
  cells <- 80
  x <- seq_len(cells) / (cells + 1)
  heat <- function(t, u, parms) list(parms[["D"]] * (cells + 1)^2 * diff(c(0, u, 0), differences = 2))
  modes <- cbind(sinpi(x), sinpi(3 * x))
  set.seed(1)
  fit <- dynemu(heat, start = rowSums(modes), times = 0:20 / 10, inputs = list(D = c(0.01, 0.03)))
  rates <- 0.025 * (cells + 1)^2 * 4 * sinpi(c(1, 3) / (2 * cells + 2))^2
  truth <- exp(-outer(0:20 / 10, rates)) %*% t(modes)
  path <- predict(fit, inputs = list(D = 0.025))
  expect_lt(sqrt(mean((path$mean - truth)^2)), 1e-3 * sd(truth))
  expect_gt(mean(truth >= path$lower & truth <= path$upper), 0.8)
  expect_output(print(fit), "patterns that make up the 80 states")
  spike <- replace(numeric(cells), 40, 1)
  expect_warning(quietly_but(predict(fit, spike), "dynemu_warning_region"), class = "dynemu_warning_region")
})

test_that("a step model is fitted from its start, and only asked about its own steps", {
  grow <- function(state, inputs) state * exp(inputs[["r"]] * (1 - state / 1000))
  set.seed(1)
  fit <- dynemu(step_model(grow), start = c(N = 0.01), times = seq(0, 80, 4), dt = 2, inputs = list(r = c(0.4, 0.7)))
  truth <- Reduce(function(n, i) grow(n, c(r = 0.45)), 1:40, 0.01, accumulate = TRUE)
  expect_follows(predict(fit, times = 0:40 * 2, inputs = c(r = 0.45)), cbind(truth))
  expect_refusal(predict(fit, times = 0:4), "own steps")
})

test_that("a fit that misses its tolerance says so, and so does each prediction", {
  chaos <- step_model(function(state, inputs) 3.99 * state * (1 - state))
  set.seed(1)
  fit <- with_one_warning(
    dynemu(chaos, start = list(x = c(0.2, 0.3)), times = 0:100, dt = 1, n = 30),
    "dynemu_warning_inaccurate"
  )
  expect_match(attr(fit, "warning"), "misses the tolerance.*refine")
  expect_warning(predict(fit, method = "mean"), class = "dynemu_warning_inaccurate")
  expect_warning(predict_many(fit, cbind(x = 0.25)), class = "dynemu_warning_inaccurate")
  expect_output(print(summary(fit)), "Do\\s+not\\s+trust")
})

test_that("budgets and scales are kept to, and the start varies when nothing else does", {
  set.seed(1)
  logistic <- function(t, y, parms) list(y * (1 - y))
  expect_message(
    fit <- quietly_but(
      dynemu(
        logistic,
        start = c(x = 0.01),
        times = 0:10,
        n = 12,
        solves = 6,
        scales = c(x = "linear"),
        tolerance = 1e-9
      ),
      "dynemu_message"
    ),
    "10%"
  )
  expect_output(print(fit), "x \\[0.009, 0.011\\].*6 solves and 12 single steps")
  expect_true(is.na(fit$emulator$coordinates$states[1, 1]))
})

test_that("failed pilots are reported, and finished ones outlive an error", {
  fragile <- function(t, y, parms) if (parms[["k"]] > 0.9) stop("too fast") else list(-parms[["k"]] * y)
  set.seed(1)
  fit <- with_one_warning(
    dynemu(fragile, start = c(x = 1), times = 0:5, inputs = list(k = c(0.5, 1))),
    "dynemu_warning_failed_runs"
  )
  expect_true(all(fit$failures$k > 0.9 & fit$failures$cause == "too fast"))

  steps <- 0
  tiring <- step_model(function(state, inputs) if ((steps <<- steps + 1) > 12) stop("tired") else state / 2)
  expect_refusal(dynemu(tiring, start = list(x = 1:2), times = 0:5, dt = 1), "tired", "dynemu_error_runs")
  kept <- recover_runs()
  expect_length(kept$solves, 2)
  expect_equal(kept$after, kept$before / 2)
})

test_that("what cannot be emulated, or makes no sense, is refused by name", {
  decay <- function(t, y, parms) list(-y)
  fit <- function(model = decay, start = list(x = 1:2), ...) dynemu(model, start = start, times = 0:5, ...)
  expect_refusal(fit(start = list(x = 2:1)), "lower < upper")
  expect_refusal(fit(events = data.frame(var = "z", time = 1, value = 1, method = "add")), "\"z\".*unknown state")
  expect_refusal(fit(events = data.frame(var = "x", time = 1, value = 1, method = "divide")), "unknown method")
  expect_refusal(fit(ode_args = list(rootfun = function(t, y, parms) y - 0.5)), "root")
  expect_refusal(fit(function(t, y, parms) list(-deSolve::lagvalue(t - 1))), "delay")
  expect_refusal(fit(function(t, y, parms) list(y^2)), "blows up", "dynemu_error_model")
  expect_refusal(fit(outputs = "flux"), "has none")
  expect_refusal(fit(start = list(x = c(-1, 1)), scales = c(x = "log")), "log scale")
  expect_refusal(fit(dt = 1), "cannot be used with")
  expect_refusal(fit(function(t, y, parms, k) list(-k * y), k = 2), "`k`.*ode_args")
  expect_refusal(dynemu(function(t, y, parms) list(-p * y), list(x = 0:1), 1, p = 2), "`p`.*parms")
  expect_s3_class(dynemu(function(t, y, p) list(-p * y), list(x = 0:1), 1, p = 2), "dynemu_fit")
  expect_warning(fit(inputs = list(misspelt = 1:2)), "does not change with the input `misspelt`")
})

test_that("the fit is the same on workers and threads", {
  skip_on_cran()
  skip_if_not_installed("future")
  fit <- function(threads) {
    set.seed(1)
    control <- dynemu_control(threads = threads)
    dynemu(elimination, start = c(gut = 1, blood = 0), times = 0:5, inputs = list(k = c(0.2, 0.5)), control = control)
  }
  here <- fit(1)
  old <- future::plan(future::multisession, workers = 2)
  withr::defer(future::plan(old))
  expect_identical(fit(2)[c("emulator", "validation")], here[c("emulator", "validation")])
})
