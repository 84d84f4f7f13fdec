# Results do not depend on units, on the order of states, inputs or rows, or on threads. The files of each route test
# the threads of the other routes, and the order of a table's rows. Those of a box are in test-dynemu.R.

# `units` are the factors by which the columns of `other` are larger. Differences count in sds of each column.
expect_same_path <- function(path, other, within, band_within = within, units = 1) {
  back <- function(part) t(t(other[[part]][, colnames(path$mean), drop = FALSE]) / units)
  expect_lt(max(t(abs(back("mean") - path$mean)) / apply(path$mean, 2, stats::sd)), within)
  expect_lt(max(abs(log(colMeans(back("sd")) / colMeans(path$sd)))), band_within)
}

in_units <- function(table, units) {
  table[names(units)] <- Map(`*`, table[names(units)], units)
  table
}

# An ode() call ----

plain_units <- c(prey = 1, hunters = 1, time = 1, r = 1, m = 1)
odd_units <- c(prey = 3e6, hunters = 7e-9, time = 86400, r = 1e-5, m = 40)

fit_hunt <- function(units = plain_units, order = 1:2) {
  hunt <- function(t, y, parms) {
    x <- as.list(c(y, parms)[c("prey", "hunters", "r", "m")] / units[-3])
    eaten <- x$prey * x$hunters / 2
    rates <- c(x$r * x$prey * (1 - x$prey / 10) - eaten, eaten - x$m * x$hunters)
    list(unname(rates * units[1:2])[order] / units[["time"]])
  }
  ranges <- list(r = c(0.8, 1.2) * units[["r"]], m = c(0.8, 1.4) * units[["m"]])
  set.seed(1)
  dynemu(hunt, start = (c(2, 1) * units[1:2])[order], times = 0:24 / 3 * units[["time"]], inputs = ranges[order])
}

delayedAssign("hunt_fit", fit_hunt())
delayedAssign("odd_fit", fit_hunt(odd_units))
delayedAssign("turned_fit", fit_hunt(order = 2:1))

# Rounding and the order of the ranges move the runs, so these fits agree only as far as each is accurate.
test_that("a fit to an ode() call does not depend on units or on order", {
  inputs <- c(r = 0.9, m = 1.3)
  # Which of them has a shortcut, whose band is wider, is a near thing. So the bands are those of the steps.
  follow <- function(fit, inputs) {
    mean <- predict(fit, inputs = inputs)$mean
    fit$emulator$shortcut <- NULL
    list(mean = mean, sd = predict(fit, inputs = inputs)$sd)
  }
  path <- follow(hunt_fit, inputs)
  expect_same_path(path, follow(odd_fit, inputs * odd_units[4:5]), 0.01, log(3), odd_units[1:2])
  expect_same_path(path, follow(turned_fit, inputs), 0.01, log(3))
})

counts <- data.frame(
  time = c(1, 2, 2, 3, 5, 6, 8),
  prey = c(2.8, 3.5, 3.2, 3.0, 1.6, 1.5, 2.3),
  hunters = c(1.1, 1.7, NA, 2.9, 2.6, 1.7, 1.1)
)

calibrate_hunt <- function(fit, data) {
  set.seed(2)
  calibrate(fit, data, c(prey = "normal", hunters = "lognormal"), draws = 2000)
}

test_that("a posterior does not depend on units or on order", {
  skip_on_cran()
  post <- calibrate_hunt(hunt_fit, counts)
  expect_identical(calibrate_hunt(hunt_fit, counts[c(5, 3, 7, 1, 2, 6, 4), ])$draws, post$draws)

  moments <- function(units) lapply(summary(post)[c("mean", "sd")], function(x) x * units)
  variables <- c(r = 1, m = 1, sd_prey = 1, sd_hunters = 1)
  expect_posterior(calibrate_hunt(turned_fit, counts[3:1]), moments(variables), 0.2)
  odd <- calibrate_hunt(odd_fit, in_units(counts, odd_units[1:3]))
  expect_posterior(odd, moments(variables * odd_units[c("r", "m", "prey", "prey")]^c(1, 1, 1, 0)), 0.2)
})

test_that("Sobol indices do not depend on units or on order", {
  indices <- function(fit) {
    set.seed(3)
    found <- sensitivity_indices(fit, fit$times[c(7, 16, 25)], n = 2048)
    as.matrix(found[order(found$time, found$state, found$input), c("first", "total")])
  }
  plain <- indices(hunt_fit)
  expect_lt(max(abs(indices(odd_fit) - plain)), 0.005)
  # Each input now has the other's sequence of points.
  expect_lt(max(abs(indices(turned_fit) - plain)), 0.03)
})

# Saved runs ----

cascade <- function(run, leak) {
  inflow <- stats::runif(20)
  step <- function(x, inflow) x + c(inflow, -0.3 * x[2]^1.2) + c(-1, 1) * leak * sqrt(x[1])
  levels <- do.call(rbind, Reduce(step, inflow[-20], c(4, 1), accumulate = TRUE))
  data.frame(run, time = 0:19, leak, inflow, upper = levels[, 1], lower = levels[, 2])
}

follow_cascade <- function(states, inputs = c("leak", "inflow"), units = c(time = 1), threads = 1) {
  set.seed(1)
  runs <- in_units(do.call(rbind, Map(cascade, 1:9, c(0.2 + 1:8 / 40, 0.33))), units)
  new <- runs[runs$run == 9, ]
  fit <- quietly(dynemu(saved_runs(runs[runs$run < 9, ]), states, inputs, control = dynemu_control(threads = threads)))
  quietly(predict(fit, new[1, ], new$time, new[c("time", "inflow")]))
}

cascade_units <- c(upper = 1e6, lower = 1e-7, leak = 1e-5, inflow = 3.6, time = 3600)

# Its nugget is at the floor that rounding sets, where the last digits of the runs show in the band. The fit is 3% off,
# and another order of its many columns ends their optimiser a little elsewhere.
test_that("a fit to saved runs that lack a state does not depend on units, on order or on threads", {
  path <- follow_cascade("lower")
  expect_same_path(path, follow_cascade("lower", units = cascade_units), 1e-3, 0.05, cascade_units[2])
  expect_same_path(path, follow_cascade("lower", c("inflow", "leak")), 0.01, 0.2)
  expect_identical(follow_cascade("lower", threads = 2), path)
})

# Among nearly exact candidates, rounding decides which wins. So their bands may differ, and only the means are held.
test_that("the mean from saved runs of the whole state does not depend on units or on order", {
  path <- follow_cascade(c("upper", "lower"))
  odd <- follow_cascade(c("upper", "lower"), units = cascade_units)
  expect_same_path(path, odd, 0.002, Inf, cascade_units[1:2])
  expect_same_path(path, follow_cascade(c("lower", "upper")), 0.002, Inf)
})

# Records ----

follow_record <- function(states, inputs = c("u", "w"), units = c(t = 1)) {
  record <- driven_record(200)
  record$w <- stats::runif(200)
  record$z <- c(stats::filter(c(0, (record$y + record$w)[-200]), 0.6, "recursive")) + stats::rnorm(200, sd = 0.05)
  record <- in_units(record, units)
  fit <- quietly(dynemu(record[1:160, ], states, inputs, "t"))
  quietly(predict(fit, record[1:160, ], record$t[160:200], record[160:200, ]))
}

test_that("a fit to a record does not depend on units or on order", {
  units <- c(y = 1e6, z = 1e-7, u = 1e-5, w = 3.6, t = 3600)
  # A single state is also refitted to its free runs.
  for (states in list("y", c("y", "z"))) {
    path <- follow_record(states)
    expect_same_path(path, follow_record(states, units = units), 1e-6, units = units[states])
    expect_same_path(path, follow_record(rev(states), c("w", "u")), 1e-6)
  }
})
