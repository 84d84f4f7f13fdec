# What the benchmark scripts share. Each takes one argument: the folder with the reference material
# (see README.md). Parts that need a missing file are skipped, and say so.

library(dynemurs)
options(width = 150, dynemurs.threads = 1, cli.progress_show_after = Inf)
source(system.file("examples", "systems.R", package = "dynemurs"))

`%||%` <- rlang::`%||%`

material <- function(...) {
  path <- file.path(commandArgs(trailingOnly = TRUE)[1], ...)
  if (file.exists(path)) {
    return(path)
  }
  message("Not found, so skipped or replaced: ", file.path(...))
  NULL
}

show <- function(title, table) {
  cat("\n## ", title, "\n", sep = "")
  print(table, digits = 3)
}

quietly <- function(code) {
  suppressMessages(suppressWarnings(code, classes = "dynemu_warning"), classes = "dynemu_message")
}

geometric_mean <- function(x) exp(mean(log(x)))

# Design `k` of a system: the fixed reference design if there is one of its size, or else a seeded one.
fixed_design <- function(system, k, designs) {
  size <- length(system$states)
  unit <- designs[designs$states == size & designs$design == k, ]
  set.seed(k)
  if (!NROW(unit)) {
    return(design_points(system$states))
  }
  as.data.frame(Map(function(range, u) range[1] + diff(range) * u, system$states, unit[paste0("u", seq_len(size))]))
}

# Over all states and all times but the start. A path that diverged has an infinite error and holds nothing.
score <- function(path, truth) {
  error <- abs(path$mean - truth)[-1, , drop = FALSE]
  sd <- path$sd[-1, , drop = FALSE]
  error[is.na(error)] <- Inf
  c(
    rmse = sqrt(mean(error^2)),
    coverage = mean(!is.na(sd) & error <= qnorm(0.975) * sd),
    sd_over_error = median(sd / error, na.rm = TRUE)
  )
}

now <- function() as.double(Sys.time())

seconds <- function(code) {
  began <- now()
  force(code)
  now() - began
}

# Seconds a call, with a column for each of `calls` and a row for each round. The calls take turns, so that a
# slow spell of the machine hits them all, and quick ones are repeated to fill `least` seconds.
race <- function(calls, rounds = 7, least = 0.1) {
  repeats <- vapply(
    calls,
    function(call) {
      call()
      ceiling(least / max(seconds(call()), 1e-5))
    },
    0
  )
  t(replicate(
    rounds,
    mapply(
      function(call, times) {
        seconds(
          for (i in seq_len(times)) {
            call()
          }
        ) /
          times
      },
      calls,
      repeats
    )
  ))
}

# The median of the rounds' ratios, with their range.
spread <- function(ratios) {
  figures <- vapply(signif(c(median(ratios), range(ratios)), 3), format, "", big.mark = ",")
  paste0(figures[1], " (", figures[2], "-", figures[3], ")")
}

# This process's peak memory in MB, on Linux.
peak_memory <- function() {
  as.numeric(gsub("\\D", "", grep("^VmHWM", readLines("/proc/self/status"), value = TRUE))) / 1024
}

# A smooth system with any number of states, each coupled to the next.
ring_system <- function(size) {
  states <- setNames(rep(list(c(-1, 1)), size), paste0("x", seq_len(size)))
  slopes <- function(x) sin(2 * x[c(seq_len(size)[-1], 1)]) - sin(2 * x[c(size, seq_len(size - 1))]) / 2 - x^3 - x / 2
  new_system(slopes, states, seq(-0.5, 0.6, length.out = size), 10) # nolint: object_usage_linter.
}
