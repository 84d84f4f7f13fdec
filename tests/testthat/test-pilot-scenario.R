dosed <- function(times, events = doses, k = 0.3) {
  events$method <- c(a = "add", m = "multiply", r = "replace")[substr(events$method, 1, 1)]
  solved(elimination, c(gut = 0, blood = 0), times, c(k = k), events = list(data = events))
}

test_that("events act as in deSolve, at the start and between the times", {
  expect_follows(expect_silent(predict(dosing_fit, inputs = list(k = 0.3))), dosed(0:16 / 2))
  other <- data.frame(var = c("gut", "blood"), time = c(0.5, 3.7), value = c(9, 3), method = c("add", "replace"))
  expect_follows(quietly(predict(dosing_fit, inputs = list(k = 0.3), events = other)), dosed(0:16 / 2, other))
  expect_lt(max(quietly(predict(dosing_fit, events = list()))$mean), 0.02)
})

test_that("an event function that only adds is taken like a table", {
  give <- function(t, y, parms) y + c(10, 0)
  as_function <- quietly(predict(dosing_fit, events = list(func = give, time = c(0, 3))))
  as_table <- quietly(predict(dosing_fit, events = data.frame(var = "gut", time = c(0, 3), value = 10, method = "add")))
  expect_equal(as_function$mean, as_table$mean, tolerance = 1e-6)
})

test_that("other times are read without changing the path or its band", {
  own <- predict(dosing_fit, inputs = list(k = 0.3))
  times <- sort(c(0:16 / 2, 0.1, 0.2, 2.3, 2.4, 7.77))
  dense <- predict(dosing_fit, times = times, inputs = list(k = 0.3))
  expect_follows(dense, dosed(times))
  expect_equal(dense$mean[times %in% own$times, ], own$mean, tolerance = 1e-12)
  expect_equal(dense$sd[times %in% own$times, ] / max(own$sd), own$sd / max(own$sd), tolerance = 0.05)
  late <- predict(dosing_fit, times = c(4, 6), inputs = list(k = 0.3))
  expect_equal(late$mean, own$mean[c(9, 13), ], tolerance = 1e-12)
})

test_that("a start at a later time goes on from there", {
  whole <- predict(epidemic_fit)
  expect_equal(predict(epidemic_fit, whole$mean[41, 1:3], 40:120)$mean, whole$mean[41:121, ], tolerance = 1e-3)
})

test_that("inputs may change over time", {
  rate <- function(t) ifelse(t < 3.2, 0.25, 0.45)
  model <- function(t, y, parms) elimination(t, y, c(k = rate(t)))
  events <- list(data = replace(doses, "method", list(c("add", "add", "multiply"))))
  truth <- solved(model, c(gut = 0, blood = 0), 0:16 / 2, NULL, events = events)
  expect_follows(quietly(predict(dosing_fit, inputs = data.frame(time = c(0, 3.2, 8), k = c(0.25, 0.45, 0.45)))), truth)
  expect_lt(max(abs(quietly(predict(dosing_fit, inputs = list(k = rate)))$mean - truth)), 0.01 * sd(truth))
})

test_that("what the validation does not cover is not passed in silence", {
  expect_warning(quietly_but(predict(epidemic_fit, c(I = 50)), "dynemu_warning_input"), "fitted only at 1")
  expect_warning(quietly_but(predict(epidemic_fit, inputs = c(beta = 0.6)), "dynemu_warning_input"), "`beta` reaches")
  expect_warning(quietly_but(predict(epidemic_fit, times = 0:130), "dynemu_warning_inaccurate"), "beyond the fitted")
  # Each state stays within its own range, but no path had so many infected and so many still to infect.
  infected <- data.frame(var = c("S", "I"), time = 50, value = c(1e6, 3e5), method = "replace")
  expect_warning(
    predict(epidemic_fit, times = 0:70, events = infected, method = "mean"),
    "not validated for other events|leaves the region"
  )
  strict <- replace(dosing_fit, c("tolerance", "strategies"), list(1e-12, list(stepwise = data.frame(error = 0))))
  expect_silent(predict(strict, method = "mean"))
  expect_warning(predict(strict, events = doses[1:2, ], method = "mean"), "not validated for other events")
  expect_refusal(predict(epidemic_fit, inputs = c(gamma = 0.2)), "did not vary")
  expect_silent(predict(epidemic_fit, inputs = c(gamma = 0.15)))
  expect_refusal(predict(epidemic_fit, c(I = -1)), "never negative")
  expect_refusal(predict(epidemic_fit, method = "moments"), "does not apply", "dynemu_error_method")
})

test_that("draws keep a total, and fill the band of states that span decades", {
  draws <- simulate(epidemic_fit, 400, seed = 1, inputs = list(beta = 0.35))
  expect_equal(rowSums(draws[, 1:3, 7]), rep(1e6, 121), tolerance = 1e-12)
  # A shortcut's band is not the one that the steps draw from, and has a test of its own.
  stepped <- epidemic_fit
  stepped$emulator$shortcut <- NULL
  draws <- simulate(stepped, 400, seed = 1, inputs = list(beta = 0.35))
  expect_draws_fill(draws, predict(stepped, inputs = list(beta = 0.35), level = 0.8))
})

test_that("refine() improves the whole fit, learns a new scenario, and notices a changed model", {
  set.seed(1)
  better <- refine(dosing_fit, runs = 40)
  expect_equal(nrow(better$runs$before), nrow(dosing_fit$runs$before) + 40)
  expect_lt(max(better$validation$error), 0.5 * max(dosing_fit$validation$error))

  large <- data.frame(var = "gut", time = 0:1, value = 30, method = "add")
  error <- function(fit) {
    max(abs(quietly(predict(fit, inputs = c(k = 0.3), events = large))$mean - dosed(0:16 / 2, large)))
  }
  expect_lt(error(refine(dosing_fit, inputs = c(k = 0.3), events = large, runs = 40)), 0.2 * error(dosing_fit))

  rate <- 1
  fit <- dynemu(function(t, y, parms) list(-rate * y), start = list(x = 1:2), times = 0:3)
  rate <- 2
  expect_refusal(refine(fit), "no longer", "dynemu_error_model")
})

test_that("the check and the path can be drawn", {
  expect_gt(count_drawn(plot(epidemic_fit))[["C_polygon"]], 8)
  expect_gte(count_drawn(plot(predict(epidemic_fit)))[["C_polygon"]], 4)
})

test_that("a fit that has lost a part is refused", {
  expect_refusal(predict(replace(dosing_fit, "study", NULL)), "damaged", "dynemu_error_fit")
})
