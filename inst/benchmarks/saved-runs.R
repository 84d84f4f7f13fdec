# Saved runs of outside simulators, fitted with defaults, and the cost of ten times the runs.
# The argument is the folder that holds `data/saved-runs`.

source("common.R")

species <- c("H2", "H", "O", "O2", "OH", "H2O", "HO2", "H2O2", "AR", "N2")
catchment <- list(states = c("Prod", "Rout"), inputs = c(paste0("X", 1:4), "P", "E"), outputs = "Q")
cases <- list(
  cantera = list(roles = list(states = c("T", species)), scored = "T", from = 0, limit = 0.02),
  pybamm = list(
    roles = list(states = "T", inputs = c("h", "Dn", "I"), outputs = "V"),
    scored = "V",
    from = 0,
    limit = 0.025
  ),
  gr4j = list(roles = catchment, scored = "Q", from = 30, limit = 0.25),
  gr4jcal = list(roles = catchment, scored = "Q", from = 30, limit = 0.16)
)

cpu_seconds <- function(code) sum(system.time(code)[1:2])

score_case <- function(name) {
  case <- cases[[name]]
  files <- lapply(paste0(name, c("-train", "-test"), ".csv.gz"), function(file) material("data", "saved-runs", file))
  if (any(lengths(files) == 0)) {
    return(NULL)
  }
  seconds <- cpu_seconds(fit <- quietly(do.call(dynemu, c(list(saved_runs(read.csv(files[[1]]))), case$roles))))
  test <- read.csv(files[[2]])
  follow <- function(run) {
    path <- quietly(predict(fit, start = run[1, ], times = run$time, inputs = run))
    parts <- vapply(path[c("mean", "lower", "upper")], function(part) part[, case$scored], as.double(run$time))
    data.frame(truth = run[[case$scored]], parts)[run$time >= case$from, ]
  }
  rows <- do.call(rbind, lapply(split(test, test$run), follow))
  rmse <- sqrt(mean((rows$mean - rows$truth)^2))
  run <- test[test$run == test$run[1], ]
  by <- function(method) function() predict(fit, start = run[1, ], times = run$time, inputs = run, method = method)
  time <- quietly(race(list(mean = by("mean"), bands = by("path"))))
  data.frame(
    case = name,
    error = rmse / sd(rows$truth),
    at_most = case$limit,
    validation = fit$validation$error[fit$validation$state == case$scored],
    coverage = mean(rows$truth >= rows$lower & rows$truth <= rows$upper),
    width_ratio = mean(rows$upper - rows$lower) / 2 / (1.96 * rmse),
    seconds = seconds,
    bands_ms = 1000 * median(time[, "bands"]),
    over_mean = median(time[, "bands"] / time[, "mean"])
  )
}

show("Free runs over the test runs", do.call(rbind, lapply(names(cases), score_case)))

# The fit runs in a process of its own, whose peak memory Linux reports.
cost_of <- function(runs) {
  worker <- parallel::makeCluster(1)
  on.exit(parallel::stopCluster(worker))
  measure <- function(runs) {
    options(dynemurs.threads = 1)
    tank <- function(leak) {
      inflow <- runif(100)
      level <- Reduce(function(level, flow) level + flow - leak * sqrt(level), inflow[-1], 4, accumulate = TRUE)
      data.frame(time = 0:99, leak, inflow = c(inflow[-1], 0), level)
    }
    set.seed(1)
    table <- dynemurs::saved_runs(lapply(runif(runs, 0.2, 0.4), tank))
    seconds <- sum(system.time(fit <- dynemurs::dynemu(table, "level", c("leak", "inflow")))[1:2])
    peak <- if (file.exists("/proc/self/status")) grep("^VmHWM", readLines("/proc/self/status"), value = TRUE) else NA
    data.frame(runs, seconds, peak_mb = as.numeric(gsub("\\D", "", peak)) / 1024, error = fit$validation$error)
  }
  parallel::clusterCall(worker, measure, runs)[[1]]
}

show("Ten times the runs", do.call(rbind, lapply(c(30, 300, 3000), cost_of)))
