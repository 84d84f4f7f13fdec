test_that("each run is its own prediction, with its own constant inputs", {
  set.seed(1)
  growth <- function(t, x, parms) list(parms[["r"]] * x * (1 - x) - parms[["h"]] * x)
  fit <- dynemu(growth, list(n = 0:1), 0.1, inputs = list(h = c(0, 0.2), r = c(0.5, 2)))
  starts <- data.frame(r = runif(40, 0.5, 2), n = runif(40))
  harvest <- list(h = c(0, 0.1, 0.2, 0.1))
  for (method in c("mean", "path", "moments")) {
    many <- predict_many(fit, starts, 0:3, harvest, method)
    single <- predict(fit, starts$n[37], 0:3, c(harvest, r = starts$r[37]), method)
    expect_equal(dim(many$mean), c(4, 1, 40))
    expect_equal(many$mean[, "n", 37], single$mean[, "n"], tolerance = 1e-7)
    expect_identical(many$sd[, "n", 37], single$sd[, "n"])
  }
  expect_refusal(predict_many(fit, starts, 0:3), "Missing: `h`")
  expect_refusal(predict_many(fit, starts, 0:3, list(h = 0, r = 1)), "both")
  expect_refusal(predict_many(fit, replace(starts, "n", NA), 0:3, harvest), "`n` is NA in row 1")
})

test_that("threads change nothing, and runs that leave the region give one warning", {
  starts <- cbind(angle = seq(0, 3, length.out = 100), speed = c(rep(0, 98), 9, 9))
  on <- function(threads) withr::with_options(list(dynemurs.threads = threads), predict_many(swing_fit, starts, 0:1))
  one <- with_one_warning(on(1), "dynemu_warning_region")
  expect_match(attr(one, "warning"), "2 of the 100")
  expect_identical(quietly(on(2))$mean, one$mean)
})

test_that("the missing sd of the mean behaves like any array", {
  sd <- predict_many(swing_fit, rbind(c(1, 0), c(2, 0)), 0:1)$sd
  plain <- array(NA_real_, c(2, 2, 2), list(NULL, c("angle", "speed"), NULL))
  expect_identical(unserialize(serialize(sd, NULL)), plain)
  changed <- sd
  changed[3] <- 1
  expect_identical(list(sd, changed), list(plain, replace(plain, 3, 1)))
})
