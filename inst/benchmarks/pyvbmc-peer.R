# PyVBMC on the posterior of a published study, over the logs of its inputs and of its unknown scales of noise.
# Python asks for each log density through a pair of pipes.

# The ranges of all variables, and the log posterior of their logs.
study_posterior <- function(study) {
  observed <- setdiff(names(study$data), c("time", study$by, grep("^(sd|size)_", names(study$data), value = TRUE)))
  noise <- setNames(rep_len(study$noise, length(observed)), observed)
  scales <- setNames(paste0(ifelse(noise %in% c("negbin", "binomial"), "size_", "sd_"), observed), observed)
  open <- setdiff(scales, names(study$data))
  range_of <- function(name) if (grepl("^sd", name)) c(1e-3, 10) else c(0.1, 1e4)
  ranges <- c(study$inputs, lapply(setNames(nm = open), range_of))
  log_density <- function(logs) {
    p <- setNames(exp(logs), names(ranges))
    both <- merge(study$data, study$run(p[names(study$inputs)]), c(study$by, "time"))
    of_column <- function(name) {
      y <- both[[paste0(name, ".x")]]
      mean <- pmax(both[[paste0(name, ".y")]], if (noise[[name]] == "normal") -Inf else 1e-100)
      scale <- both[[scales[[name]]]] %||% p[[scales[[name]]]] # nolint: object_usage_linter.
      sum(na.rm = TRUE, switch(
        noise[[name]],
        normal = dnorm(y, mean, scale, log = TRUE),
        lognormal = dlnorm(y, log(mean), scale, log = TRUE),
        negbin = dnbinom(y, scale, mu = mean, log = TRUE),
        binomial = dbinom(y, scale, pmin(mean, 1 - 1e-12), log = TRUE)
      ))
    }
    of_prior <- function(name) {
      prior <- study$priors[[name]]
      if (identical(prior, "loguniform")) 0 else log(p[[name]]) + if (is.null(prior)) 0 else prior(p[[name]])
    }
    sum(vapply(observed, of_column, 1), vapply(names(p), of_prior, 1))
  }
  list(ranges = ranges, log_density = log_density)
}

# With its default budget. The result has `draws` and `runs`, like a posterior of ours.
pyvbmc_posterior <- function(study, python) {
  posterior <- study_posterior(study)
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
