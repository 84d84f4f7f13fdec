test_that("a dependence on time is found however brief, late or local it is", {
  dose_at <- 412.3
  gate <- stats::approxfun(c(0, 77.71, 77.72, 77.73), c(0, 0, 1, 0), rule = 2)
  models <- list(
    function(t, x, parms) list((t > 13.013 && t < 13.014) - x),
    function(t, x, parms) list((t >= dose_at && t < dose_at + parms$length) - x),
    function(t, x, parms) list(gate(t) - x),
    function(t, x, parms) list((t > 1.7e9) - x),
    function(t, x, parms) list(if (x > 0.9) sin(t) else -x)
  )
  for (model in models) {
    set.seed(2)
    expect_refusal(dynemu(model, list(x = 0:1), 0.1, list(length = 1e-3)), "depends on `t`.*start = , times = ")
  }
})

test_that("a test of time that no probe sets off is a warning", {
  hidden <- function(t, x, parms) list((abs(t - exp(pi)) < 1e-6) - x)
  expect_warning(dynemu(hidden, list(x = 0:1), 0.1), "misses any pulse", class = "dynemu_warning_time")
})
