test_that("a summary says after how many paths the fit has paid for itself", {
  fit <- epidemic_fit
  fit$seconds <- c(fit = 1e9, solve = 1e6)
  expect_identical(summary(fit)$break_even$paths, rep(1001, 3))
  expect_output(print(summary(fit)), "pays for the fit after 1,000 paths")
  fit$seconds[["solve"]] <- 0
  expect_output(print(summary(fit)), "no quicker than the model")
})

test_that("refining adds to what the fit has cost", {
  fit <- dosing_fit
  fit$seconds[["fit"]] <- 1e6
  expect_gt(refine(fit, runs = 5)$seconds[["fit"]], 1e6)
})
