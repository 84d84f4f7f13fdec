order_warning <- function(code) {
  attr(with_one_warning(code, "dynemu_warning_order"), "warning")
}

test_that("names that a step model only hands on never swap its states in silence", {
  shift <- function(state, inputs) c(state[2], 0.5 * state[1])
  for (fun in list(shift, function(state, inputs) rev(state) / 2, function(state, inputs) shift(state))) {
    expect_match(order_warning(dynemu(step_model(fun), square, 1)), "`b` and `a`.*unname")
  }
})

test_that("names that a step model spells out are followed without a word", {
  halves <- function(state) list(b = state[["b"]] / 2, a = state[["a"]] / 4)
  named <- function(state, inputs) stats::setNames(c(state[2] / 2, state[1] / 4), c("b", "a"))
  for (fun in list(function(state, inputs) halves(state), named)) {
    runs <- expect_silent(dynemu(step_model(fun), square, 1))$runs
    expect_equal(runs$after, t(t(runs$before) / c(4, 2)))
  }
})

test_that("derivatives that are labelled in another order are pointed out", {
  rates <- c(b = -1, a = -2)
  models <- list(
    function(t, x, parms) with(as.list(x), list(c(b = -b, a = -2 * a))),
    function(t, x, parms) list(c(b = -x["b"], a = -2 * x["a"])),
    function(t, x, parms) list(c(db_dt = -x[2], da_dt = -2 * x[1])),
    function(t, x, parms) list(rates * x[2:1]),
    function(t, x, parms) {
      da <- -2 * x[[1]]
      db <- -x[[2]]
      list(c(db, da))
    },
    function(t, x, parms) {
      slopes <- numeric()
      slopes["b"] <- -x[["b"]]
      slopes["a"] <- -2 * x[["a"]]
      list(slopes)
    }
  )
  for (model in models) {
    expect_match(order_warning(check_derivative_order(model, 0, c(a = 1, b = 2), NULL)), "order `b` and `a`")
  }
  order_warning(dynemu(models[[1]], square, 0.1))
  order_warning(dynemu_GP(models[[1]], 0:1, NULL, design_points(square)))
})

test_that("derivatives that inherit names, or have the right ones, are not", {
  models <- list(
    function(t, x, parms) list(c(x[2], -x[1])),
    function(t, x, parms) list(c(x["b"], if (x["a"] > 0) -x["a"])),
    function(t, x, parms) list(rev(x)),
    function(t, x, parms) with(as.list(x), list(c(b, a))),
    function(t, x, parms) list(c(a = x["b"], b = -x["a"])),
    function(t, x, parms) list(c(da = x[2], db = -x[1])),
    function(t, x, parms) stop("not here")
  )
  for (model in models) {
    expect_silent(check_derivative_order(model, 0, c(a = 1, b = 2), NULL))
  }
})
