test_that("under a cap on memory, what does not fit is refused, and R works on", {
  skip_on_cran()
  skip_if_not(nzchar(Sys.which("prlimit")) && file.exists("/proc/self/statm"))
  skip_if_not_installed("callr")
  outcomes <- callr::r(function() {
    library(dynemurs)
    halve <- function(count) dynemu(step_pairs(cbind(x = 1:count / count), cbind(x = 1:count / count / 2)), 1)
    fit <- halve(10)
    outcome <- function(code) tryCatch(class(code)[1], dynemu_error = function(condition) class(condition)[1])
    used <- scan("/proc/self/statm", quiet = TRUE)[1] * as.numeric(system2("getconf", "PAGESIZE", stdout = TRUE))
    system2("prlimit", c("--pid", Sys.getpid(), sprintf("--as=%.0f", used + 2e8)))
    c(
      rust = outcome(halve(5000)),
      result = outcome(predict_many(fit, cbind(x = 1:1e4 / 1e4), 0:1e4)),
      r = outcome(asNamespace("dynemurs")$within_memory(numeric(1e8))),
      after = outcome(predict(halve(20), 1, 0:9))
    )
  })
  expect_identical(unname(outcomes), c(rep("dynemu_error_limit", 3), "dynemu_path"))
})
