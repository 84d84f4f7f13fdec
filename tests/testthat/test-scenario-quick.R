quick <- function(...) quick_scenario(prepare_fit(epidemic_fit), epidemic_fit, ...)

test_that("the quick scenario is the one that the full checks make", {
  full <- function(...) for_rust(one_scenario(epidemic_fit, ...))
  for (times in list(0:120, c(0, 3.5, 40), 0:120)) {
    expect_identical(quick(one_case[3:2], times, list(beta = 0.31)), full(one_case[3:2], times, list(beta = 0.31)))
    expect_identical(quick(NULL, times, NULL), full(NULL, times, NULL))
  }
})

test_that("whatever needs a word or a conversion gets the full checks, however often it comes", {
  follow <- function(...) predict(epidemic_fit, ..., method = "mean")
  for (again in 1:2) {
    follow(inputs = c(beta = 0.4))
    expect_warning(quietly_but(follow(inputs = c(beta = 0.51)), "dynemu_warning_input"), "outside its range")
    expect_warning(quietly_but(follow(c(I = 2)), "dynemu_warning_input"), "outside the range")
    expect_warning(follow(times = 0:121), "beyond the fitted")
    expect_refusal(follow(inputs = c(gamma = 0.4)), "did not vary")
    expect_refusal(follow(inputs = c(beta = 0.4, beta = 0.45)), "beta")
    expect_refusal(follow(c(beta = 0.4)), "beta")
    expect_refusal(follow(inputs = c(beta = NA_real_)), "finite")
    expect_refusal(follow(times = c(0, 2, 1)), "increase")
  }
  expect_null(quick(NULL, 0:120, list(beta = structure(0.4, class = "units"))))
})
