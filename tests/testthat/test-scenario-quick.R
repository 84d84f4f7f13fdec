usual_options <- list(method = "path", start_var = NULL, level = 0.9, correlated = TRUE, draws = 1000, noise = TRUE)
quick <- function(fit, ..., options = usual_options) quick_request(prepare_fit(fit), fit, ..., options)

expect_as_in_full <- function(fit, ..., options = usual_options) {
  full <- path_request(fit, ..., NULL, options)
  full$scenario <- for_rust(full$scenario)
  expect_identical(quick(fit, ..., options = options), full)
}

test_that("the quick request is the one that the full checks make, whatever came before it", {
  for (times in list(0:120, c(0, 3.5, 40), 0:120)) {
    expect_as_in_full(epidemic_fit, one_case[3:2], times, list(beta = 0.31))
    expect_as_in_full(epidemic_fit, one_case[3:2], times, list(beta = 0.42))
    expect_as_in_full(epidemic_fit, NULL, times, NULL)
    expect_as_in_full(epidemic_fit, NULL, times, NULL, options = replace(usual_options, "level", 0.5))
  }
})

test_that("so it is for a fit to a box, whose inputs warn outside their ranges each time", {
  set.seed(1)
  fit <- dynemu(function(t, y, p) list(p[["feed"]] - y), list(x = 0:1, y = 0:1), dt = 0.1, inputs = list(feed = 0:1))
  for (again in 1:2) {
    expect_as_in_full(fit, c(x = 0.2, y = 0.3 * again), 0:10 / 10, list(feed = 0.1 * again))
    expect_warning(quietly_but(predict(fit, c(x = 0.2, y = 0.3), 0:10 / 10, list(feed = 2)), "dynemu_warning_input"))
  }
  expect_as_in_full(fit, c(y = 0.2, x = 0.7), 0:10 / 10, c(feed = 0.5))
  expect_refusal(predict(fit, c(x = 0.2), 0:10 / 10, list(feed = 0.5)), "`y`")
  # It needs a new seed each time.
  expect_null(quick(fit, c(x = 0, y = 0), 0:1, c(feed = 1), options = replace(usual_options, "method", "mc")))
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
  expect_null(quick(epidemic_fit, NULL, 0:120, list(beta = structure(0.4, class = "units"))))
})
