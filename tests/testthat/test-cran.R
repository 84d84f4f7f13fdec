duffing <- paper_systems$duffing
set.seed(1)
old <- dynemu_GP(duffing$model, duffing$times, NULL, design_points(duffing$states))

correlations <- function(a, b, theta) {
  exp(-outer(a[, 1], b[, 1], "-")^2 / theta[1] - outer(a[, 2], b[, 2], "-")^2 / theta[2])
}

# The fields that a length-scale implies, by plain linear algebra.
by_hand <- function(process, theta = process$theta) {
  matrix <- correlations(process$X, process$X, theta) + diag(process$g, nrow(process$X))
  trend <- cbind(1, process$X)
  beta <- drop(solve(crossprod(trend, solve(matrix, trend)), crossprod(trend, solve(matrix, process$y))))
  residuals <- process$y - trend %*% beta
  tau2 <- mean(residuals * solve(matrix, residuals))
  list(
    Ki = solve(matrix),
    beta = beta,
    tau2hat = tau2,
    likelihood = -10 * log(tau2) - c(determinant(matrix)$modulus) / 2
  )
}

test_that("dynemu_GP() has CRAN's fields, and the highest likelihood within CRAN's bounds", {
  expect_null(names(old))
  spans <- apply(old[[1]]$X, 2, function(x) diff(range(x)))
  bounds <- -quantile(dist(t(t(old[[1]]$X) / spans))^2, c(0.05, 0.95), names = FALSE) / log(c(0.01, 0.99))
  grid <- as.matrix(expand.grid(rep(list(exp(seq(log(bounds[1]), log(bounds[2]), length.out = 12))), 2)))
  for (process in old) {
    expect_named(process, c("Ki", "X", "y", "theta", "beta", "g", "tau2hat", "constant"))
    expect_named(process$beta, c("", "x", "v"))
    expect_equal(process$Ki, by_hand(process)$Ki, tolerance = 1e-4)
    # A tolerance is absolute for values smaller than itself, so these are compared as ratios.
    expect_lt(max(abs(process$beta / by_hand(process)$beta - 1)), 1e-4)
    expect_equal(process$tau2hat / by_hand(process)$tau2hat, 1, tolerance = 1e-4)
    expect_true(all(process$theta / spans^2 <= bounds[2] * (1 + 1e-9)))
    expect_gt(
      by_hand(process)$likelihood + 1e-4,
      max(apply(grid, 1, function(theta) by_hand(process, theta * spans^2)$likelihood))
    )
  }
})

test_that("one step is the paper's mean and variance, by quadrature", {
  nodes <- as.matrix(expand.grid(seq(-7, 7, 0.25), seq(-7, 7, 0.25)))
  weights <- prop.table(dnorm(nodes[, 1]) * dnorm(nodes[, 2]))
  points <- t(c(0.3, -0.2) + sqrt(c(0.01, 0.04)) * t(nodes))
  exact <- dynemu_exact(c(v = -0.2, x = 0.3), cbind(x = 0.01, v = 0.04), old)
  set.seed(1)
  sampled <- dynemu_mc(c(0.3, -0.2), c(0.01, 0.04), old, 1e5)
  expect_identical(lapply(exact, dimnames), list(predy = list(NULL, c("x", "v")), predsig2 = list(NULL, c("x", "v"))))
  process <- old[[2]]
  kernel <- correlations(points, process$X, process$theta)
  bend <- kernel %*% (process$Ki %*% (process$y - cbind(1, process$X) %*% process$beta))
  mean <- bend + cbind(1, points) %*% process$beta
  root <- chol(correlations(process$X, process$X, process$theta) + diag(process$g, 20))
  unexplained <- process$tau2hat * sum(weights * (1 - colSums(backsolve(root, t(kernel), transpose = TRUE)^2)))
  spread <- function(values) sum(weights * (values - sum(weights * values))^2) + unexplained
  expect_equal(exact$predy[2], sum(weights * mean), tolerance = 1e-7)
  expect_equal(exact$predsig2[2] / spread(bend), 1, tolerance = 1e-5)
  expect_equal(sampled$predsig2[2] / spread(mean), 1, tolerance = 0.02)
})

test_that("dynemu_pred() repeats that step, like predict() on the converted fit", {
  expect_message(path <- dynemu_pred(old, short_times, cbind(v = 0, x = 0.5)), "200 steps")
  expect_named(path, c("times", "mu", "sig2"))
  step <- dynemu_exact(path$mu[9, ], path$sig2[9, ], old)
  expect_equal(step$predy[1, ], path$mu[10, ])
  expect_equal(step$predsig2[1, ] / path$sig2[10, ], c(x = 1, v = 1), tolerance = 1e-3)
  expect_identical(predict(as_dynemu_fit(old), c(0.5, 0), short_times, method = "paper")$mean, path$mu)
  expect_message(dynemu_pred(old, 0:1 / 100, c(0.5, 0), "MC", trace = FALSE), "1000 samples")
})

test_that("the faults of CRAN's package are not shared", {
  one <- dynemu_GP(function(t, x, parms) list(-x), c(0, 0.5), NULL, data.frame(x = 1:8))
  expect_equal(dynemu_pred(one, c(0, 0.5), 4, trace = FALSE)$mu[2], 4 * exp(-0.5))
  expect_refusal(dynemu_exact(c(0, 0), c(1, -1), old), "negative")
  expect_refusal(dynemu_pred(old, short_times, diag(2)), "2 rows")
  expect_warning(dynemu_pred(old, 0:2, c(0, 0), trace = FALSE), "fitted step of 0.01", class = "dynemu_warning")
  expect_warning(
    dynemu_GP(function(t, x, parms) list(sin(t) - x), 0:1, NULL, cbind(x = 1:8)),
    "depends on `t`",
    class = "dynemu_warning"
  )
  expect_refusal(as_dynemu_fit(structure(old, dt = NULL)), "`dt` is missing")
  old[[2]]$Ki <- old[[2]]$Ki[-1, ]
  expect_refusal(dynemu_exact(c(0, 0), c(0, 0), old), "damaged")
})
