# Runs the Rust tests, whose command is the arguments, and then the R tests. Counts both in one last line.
command <- commandArgs(trailingOnly = TRUE)
output <- suppressWarnings(system2(command[1], shQuote(command[-1]), stdout = TRUE))
writeLines(output)
rust <- c(passed = sum(grepl("^test .* ok$", output)), failed = sum(grepl("^test .* FAILED$", output)))
# A build that fails runs no test, and must still count.
if (!is.null(attr(output, "status"))) {
  rust[["failed"]] <- max(1, rust[["failed"]])
}

Sys.setenv(NOT_CRAN = "true")
results <- as.data.frame(testthat::test_dir(
  "tests/testthat",
  package = "dynemurs",
  load_package = "installed",
  reporter = "summary",
  stop_on_failure = FALSE
))
failed <- results$failed > 0 | results$error
total <- rust + c(sum(!failed & !results$skipped), sum(failed))
cat(total[["passed"]], " passed, ", total[["failed"]], " failed\n", sep = "")
quit(status = total[["failed"]] > 0)
