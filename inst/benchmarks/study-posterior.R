# The posterior of a published study, for other samplers: each variable's range, and the log density of their logs.
# `run` gives the observed columns in the rows of the study's own result, as that is at the inputs `usual`.
study_posterior <- function(study, run = study$run, usual = vapply(study$inputs, geometric_mean, 1)) {
  data <- as.list(study$data)
  observed <- setdiff(names(data), c("time", study$by, grep("^(sd|size)_", names(data), value = TRUE)))
  noise <- setNames(rep_len(study$noise, length(observed)), observed)
  scales <- setNames(paste0(ifelse(noise %in% c("negbin", "binomial"), "size_", "sd_"), observed), observed)
  range_of <- function(name) if (grepl("^sd", name)) c(1e-3, 10) else c(0.1, 1e4)
  ranges <- c(study$inputs, lapply(setNames(nm = setdiff(scales, names(data))), range_of))
  key <- function(table) do.call(paste, table[c(study$by, "time")])
  rows <- match(key(data), key(study$run(usual)))
  ends <- log(do.call(cbind, ranges))
  by_size <- !names(ranges) %in% names(Filter(is.character, study$priors))
  densities <- Filter(is.function, study$priors)
  log_density <- function(logs) {
    if (any(logs < ends[1, ] | logs > ends[2, ])) {
      return(-Inf)
    }
    p <- setNames(exp(logs), names(ranges))
    result <- run(p[names(study$inputs)])
    total <- sum(logs[by_size])
    for (name in names(densities)) {
      total <- total + densities[[name]](p[[name]])
    }
    for (name in observed) {
      y <- data[[name]]
      mean <- pmax.int(result[[name]][rows], if (noise[[name]] == "normal") -Inf else 1e-100)
      scale <- data[[scales[[name]]]] %||% p[[scales[[name]]]] # nolint: object_usage_linter.
      terms <- switch(
        noise[[name]],
        normal = dnorm(y, mean, scale, log = TRUE),
        lognormal = dlnorm(y, log(mean), scale, log = TRUE),
        negbin = dnbinom(y, scale, mu = mean, log = TRUE),
        binomial = dbinom(y, scale, pmin.int(mean, 1 - 1e-12), log = TRUE)
      )
      total <- total + sum(terms[!is.na(y)])
    }
    total
  }
  list(ranges = ranges, log_density = log_density)
}
