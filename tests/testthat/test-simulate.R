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
