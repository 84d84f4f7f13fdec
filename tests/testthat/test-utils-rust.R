test_that("an interrupt or a time limit stops long work, and reaches the caller", {
  skip_on_cran()
  skip_on_os("windows")
  endless <- function() predict(swing_fit, swing$start, c(0, 1e3), method = "mc", draws = 1e6)
  withr::defer(setTimeLimit())
  expect_error(
    {
      setTimeLimit(elapsed = 0.3, transient = TRUE)
      endless()
    },
    "time limit"
  )
  setTimeLimit()
  system(paste("(sleep 0.5; kill -INT", Sys.getpid(), ")"), wait = FALSE)
  expect_identical(tryCatch(endless(), interrupt = function(condition) "stopped"), "stopped")
})

test_that("an interrupt or a time limit waits for the handlers of a report, and keeps its kind", {
  skip_on_cran()
  skip_on_os("windows")
  withr::defer(setTimeLimit())
  stopped_by <- function(strike) {
    reported <- FALSE
    routine <- function(request, job) {
      strike()
      # R code that runs before the report's handlers are set up.
      until <- Sys.time() + 0.2
      while (Sys.time() < until) NULL
      for (attempt in 1:1e5) {
        if (!job$report(0)) {
          reported <<- TRUE
          return(list(failure = "interrupted"))
        }
      }
    }
    condition <- tryCatch(call_rust(routine, list()), error = identity, interrupt = identity)
    expect_true(reported)
    condition
  }
  expect_true(is_time_limit(stopped_by(function() setTimeLimit(elapsed = 0.01, transient = TRUE))))
  # The text of an earlier time limit must not be taken for the cause.
  try(stop("reached elapsed time limit"), silent = TRUE)
  expect_s3_class(stopped_by(function() tools::pskill(Sys.getpid(), tools::SIGINT)), "interrupt")
})

test_that("a user's function can be interrupted while Rust waits for it", {
  suspended <- logical()
  note <- function() suspended <<- union(suspended, .Internal(interruptsSuspended()))
  forced <- function(t, x, parms) {
    note()
    list(sin(t) - parms[["k"]] * x)
  }
  dyn_solve(forced, c(0, 0.01), c(k = 1), c(x = 1))
  set.seed(1)
  fit <- quietly(dynemu(forced, start = c(x = 1), times = 0:5, inputs = list(k = c(1, 2))))
  expect_identical(suspended, FALSE)
  suspended <- logical()
  last <- function(path) {
    note()
    path[[6, "x"]]
  }
  quietly(sensitivity_indices(fit, summarise = last, n = 64))
  expect_identical(suspended, FALSE)
})
