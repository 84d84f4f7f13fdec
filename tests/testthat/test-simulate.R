test_that("the draws' sd matches the band where that is small", {
  times <- c(0, 1, 5, 10)
  draws <- simulate(swing_fit, 1000, seed = 1, start = swing$start, times = times)
  expect_equal(dim(draws), c(4, 2, 1000))
  ratio <- apply(draws, 1:2, sd) / predict(swing_fit, swing$start, times)$sd
  expect_lt(max(abs(ratio[-1, ] - 1)), 0.1)
})

test_that("a seed repeats the draws, whatever their number, and leaves the caller's stream alone", {
  draw <- function(nsim, seed) simulate(swing_fit, nsim, seed, swing$start, 0:1)
  set.seed(3)
  stream <- .Random.seed
  expect_identical(draw(70, 1)[, , 1:3], draw(3, 1))
  expect_identical(.Random.seed, stream)
  expect_false(identical(draw(1, NULL), draw(1, NULL)))
})

test_that("draws from a fit with margins spread as its band does in every column, and keep its total", {
  fit <- epidemic_fit
  fit$emulator$margins[] <- c(3, 2, 4, 5, 1e-4, 0, 1e-4, 1e-3)
  draws <- simulate(fit, 1000, seed = 1)
  ratio <- apply(draws, 1:2, sd)[-1, ] / predict(fit)$sd[-1, ]
  expect_gt(min(apply(ratio, 2, median)), 0.7)
  expect_lt(max(apply(ratio, 2, median)), 1.2)
  expect_lt(max(abs(apply(draws[, 1:3, ], c(1, 3), sum) - 1e6)), 1e-3)
})
