# The next value of one row of `coef()`, at a named point and with the kernel part left out.
trend_at <- function(row, point) row[["(Intercept)"]] + sum(row[names(point)] * point)

test_that("an input that acts at once and an output have their own coefficients", {
  set.seed(1)
  u <- rnorm(200, 3)
  y <- c(stats::filter(2 * u + rnorm(200, sd = 0.1), 0.6, "recursive"))
  table <- data.frame(u, y, z = 4 - 3 * y + u + rnorm(200, sd = 0.1))[-(1:20), ]
  fit <- dynemu(table, "y", "u", lags = list(states = 1, inputs = 0), outputs = "z", scales = c(y = "linear"))
  state <- with(table, lm(y[-1] ~ y[-180] + u[-180] + u[-1]))
  terms <- c("(Intercept)", "y", "u", "u.lag0")
  expect_equal(unname(coef(fit)["y", terms]), unname(coef(state)), tolerance = 1e-6)
  expect_equal(unname(coef(fit)["z", terms]), unname(c(coef(lm(z ~ y + u, table[-180, ])), 0)), tolerance = 1e-6)
})

test_that("an average gives every member's coefficients, from which its first step follows", {
  # A saved fit stays an average with filters, whatever a search would choose today.
  case <- readRDS(test_path("fixtures", "release-0.2.0.rds"))$cases$filtered_average
  fit <- case$fit
  table <- case$arguments[[1]]
  rain <- table$rain
  expect_message(first <- coef(fit), "averages")
  expect_message(logLik(fit), "averages")
  # With the kernels' weights at zero, the trends are all that is left.
  flatten <- function(emulator) {
    emulator$processes[[1]]$weights[] <- 0
    emulator
  }
  fit$emulator <- flatten(fit$emulator)
  fit$emulator$others <- lapply(fit$emulator$others, flatten)
  members <- attr(quietly(coef(fit)), "members")
  lagged <- function(name) stats::setNames(rev(table[[name]]), c(name, paste0(name, ".lag", 2:150)))
  filtered <- function(memory) {
    keep <- exp(-1 / memory)
    utils::tail(c(stats::filter((1 - keep) * rain[-150], keep, "recursive", init = mean(rain))), 1)
  }
  known <- c(lagged("head"), lagged("rain"), rain.lag0 = 0.7, rain.memory3 = filtered(3), rain.memory9 = filtered(9))
  expect_match(unlist(lapply(members, colnames)), "memory", all = FALSE)
  steps <- vapply(members, function(member) trend_at(member[1, ], known[names(known) %in% colnames(member)]), 0)
  path <- quietly(predict(fit, table, 0:1, list(rain = c(rain[150], 0.7))))
  expect_equal(path$mean[2], sum(attr(first, "weights") * steps), tolerance = 1e-5)
})

test_that("they say why they do not apply to steps of several lengths", {
  fit <- swing_fit
  fit$emulator$step <- list(drivers = matrix(0, 0, 3), rest = numeric(), saturations = c(1, 1))
  expect_refusal(coef(fit), "steps differ in length", "dynemu_error_method")
  expect_refusal(logLik(fit), "steps differ in length", "dynemu_error_method")
})

test_that("the unlogged copy of a state is named after it", {
  set.seed(1)
  ricker <- step_model(function(state, inputs) state * exp(0.5 * (1 - state / 50)))
  fit <- dynemu(ricker, start = list(N = c(1, 3)), times = 0:12, dt = 1, scales = c(N = "log"))
  expect_identical(colnames(coef(fit))[1:3], c("(Intercept)", "N", "N.unlogged"))
})
