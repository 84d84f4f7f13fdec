# Saved runs of outside simulators, fitted with defaults, and the cost of ten times the runs, the cells and the times.
# The first argument is the folder that holds `data/saved-runs`. Further ones name the sets to run, or "cost".

source("common.R")

chosen <- commandArgs(trailingOnly = TRUE)[-1]
cpu_seconds <- function(code) sum(system.time(code)[1:2])

score_set <- function(name, protocol) {
  set <- protocol$ensembles[[name]]
  read <- function(part) read.csv(material("data", "saved-runs", paste0(name, "-", part, ".csv.gz")))
  seconds <- cpu_seconds(fit <- quietly(protocol$fit_ensemble(set, read("train"))))
  scored <- match(set$scored, fit$validation$state)
  validation <- function(strategy) mean(fit$strategies[[strategy]]$error[scored] %||% NA)
  data.frame(
    t(quietly(protocol$score_ensemble(set, fit, read("test")))),
    strategy = fit$strategy,
    validation = validation(fit$strategy),
    stepwise = validation("stepwise"),
    direct = validation("direct"),
    plain_mean = mean(fit$plain_mean[scored]),
    seconds,
    row.names = name
  )
}

file <- material("reference", "ensembles.R")
if (!is.null(file) && !identical(chosen, "cost")) {
  protocol <- new.env()
  sys.source(file, protocol)
  sets <- Filter(function(name) !length(chosen) || name %in% chosen, names(protocol$ensembles))
  show("Free runs over the test runs", do.call(rbind, lapply(sets, score_set, protocol)))
}

# Each fit runs in a process of its own, whose peak memory Linux reports.
cost_of <- function(make, ...) {
  worker <- parallel::makeCluster(1)
  on.exit(parallel::stopCluster(worker))
  measure <- function(make, ...) {
    options(dynemurs.threads = 1)
    set.seed(1)
    arguments <- make(...)
    seconds <- sum(system.time(fit <- suppressWarnings(do.call(dynemurs::dynemu, arguments)))[1:2])
    peak <- if (file.exists("/proc/self/status")) grep("^VmHWM", readLines("/proc/self/status"), value = TRUE) else NA
    megabytes <- c(peak_mb = as.numeric(gsub("\\D", "", peak)) / 1024, fit_mb = object.size(fit) / 2^20)
    data.frame(..., seconds, t(megabytes), strategy = fit$strategy, error = max(fit$validation$error))
  }
  parallel::clusterCall(worker, measure, make, ...)[[1]]
}

tanks <- function(runs) {
  tank <- function(leak) {
    inflow <- runif(100)
    level <- Reduce(function(level, flow) level + flow - leak * sqrt(level), inflow[-1], 4, accumulate = TRUE)
    data.frame(time = 0:99, leak, inflow = c(inflow[-1], 0), level)
  }
  list(dynemurs::saved_runs(lapply(runif(runs, 0.2, 0.4), tank)), "level", c("leak", "inflow"))
}

# A puff that drifts, spreads and fades.
puffs <- function(runs, cells, times) {
  time <- seq(0, 1, length.out = times)
  puff <- function(drift, mixing, loss) {
    width <- 0.02 + mixing * time
    field <- exp(-outer(0.3 + drift * time, seq_len(cells) / cells, `-`)^2 / width - loss * time) / sqrt(width)
    cbind(time, drift, mixing, loss, `colnames<-`(field, paste0("cell", seq_len(cells))))
  }
  table <- Map(puff, runif(runs, 0.1, 0.3), runif(runs, 0.05, 0.15), runif(runs, 0, 1))
  table <- cbind(do.call(rbind, table), run = rep(seq_len(runs), each = times))
  list(dynemurs::saved_runs(table), inputs = c("drift", "mixing", "loss"), strategy = "direct")
}

if (!length(chosen) || "cost" %in% chosen) {
  show("Ten times the runs", do.call(rbind, lapply(c(30, 300, 3000), function(runs) cost_of(tanks, runs = runs))))
  sizes <- data.frame(runs = c(40, 40, 40, 400, 4000), cells = c(500, 5000, 500, 50, 50), times = 30)
  sizes$times[3] <- 300
  show("Fields, directly", do.call(rbind, do.call(Map, c(list(cost_of, list(puffs)), sizes))))
}
