# PyVBMC on the posterior of a published study, over the logs of its inputs and of its unknown scales of noise.
# Python asks for each log density through a pair of pipes.
source("study-posterior.R")

# With its default budget. The result has `draws` and `runs`, like a posterior of ours.
pyvbmc_posterior <- function(study, python) {
  posterior <- study_posterior(study) # nolint: object_usage_linter.
  paths <- c(questions = tempfile(), answers = tempfile(), draws = tempfile())
  system2("mkfifo", shQuote(paths[1:2]))
  system2(python, shQuote(c("pyvbmc_peer.py", paths, log(unlist(posterior$ranges)))), wait = FALSE)
  questions <- fifo(paths[["questions"]], "r", blocking = TRUE)
  answers <- fifo(paths[["answers"]], "w", blocking = TRUE)
  on.exit(lapply(list(questions, answers), close))
  runs <- 0
  while (length(line <- readLines(questions, 1))) {
    logs <- scan(text = line, quiet = TRUE)
    utils::capture.output(value <- tryCatch(suppressWarnings(posterior$log_density(logs)), error = function(e) NA))
    writeLines(sprintf("%.17g", max(value, -1e10, na.rm = TRUE)), answers)
    flush(answers)
    runs <- runs + 1
  }
  draws <- exp(as.matrix(read.table(paths[["draws"]])))
  list(draws = array(draws, c(nrow(draws), 1, ncol(draws)), list(NULL, NULL, names(posterior$ranges))), runs = runs)
}
