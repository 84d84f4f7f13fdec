# Runs the Rust tests, whose command is the arguments, beside the R tests. Counts both in one last line.
command <- commandArgs(trailingOnly = TRUE)
log <- tempfile()
cargo <- callr::process$new(command[1], command[-1], stdout = log, stderr = "2>&1")

Sys.setenv(NOT_CRAN = "true", TESTTHAT_PARALLEL = "true")
results <- as.data.frame(testthat::test_dir(
  "tests/testthat",
  package = "dynemurs",
  load_package = "installed",
  reporter = "summary",
  stop_on_failure = FALSE
))

cargo$wait()
output <- readLines(log)
writeLines(output)
rust <- c(passed = sum(grepl("^test .* ok$", output)), failed = sum(grepl("^test .* FAILED$", output)))
# A build that fails runs no test, and must still count.
if (cargo$get_exit_status() != 0) {
  rust[["failed"]] <- max(1, rust[["failed"]])
}

failed <- results$failed > 0 | results$error
total <- rust + c(sum(!failed & !results$skipped), sum(failed))
cat(total[["passed"]], " passed, ", total[["failed"]], " failed\n", sep = "")
quit(status = total[["failed"]] > 0)
