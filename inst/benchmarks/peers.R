# Growth with runs and states, and dgpsi on the same runs. PYTHON names an interpreter that has dgpsi.
source("common.R")

python <- Sys.getenv("PYTHON", "python3")
has_dgpsi <- system2(python, c("-c", shQuote("import dgpsi")), stderr = FALSE) == 0
if (!has_dgpsi) {
  message("dgpsi is not installed (pip install dgpsi), so it is skipped.")
}

time_dgpsi <- function(runs) {
  if (!has_dgpsi) {
    return(c(NA, NA))
  }
  file <- tempfile(fileext = ".csv")
  write.csv(cbind(runs$before, runs$after), file, row.names = FALSE)
  one_thread <- paste0(c("NUMBA", "OMP", "OPENBLAS", "MKL"), "_NUM_THREADS=1")
  steps <- ceiling(2e7 / nrow(runs$before)^2)
  scan(
    text = system2(python, c("dgpsi_peer.py", file, min(steps, 5000)), stdout = TRUE, env = one_thread),
    quiet = TRUE
  )
}

sizes <- list(c(20, 2), c(200, 4), c(1000, 6))
rounds <- lapply(setNames(sizes, sapply(sizes, toString)), function(size) {
  system <- ring_system(size[2])
  set.seed(1)
  runs <- dynemu(system$model, system$states, system$dt, n = size[1])$runs
  times <- 0:3000 / 100
  replicate(3, {
    fitting <- seconds(fit <- dynemu(runs, system$dt))
    step <- function(method) {
      # A path that ended early would flatter the time.
      follow <- function() {
        stopifnot(!anyNA(predict(fit, system$start, times, method = method)$mean))
      }
      median(race(list(follow), rounds = 1)) / 3000
    }
    c(
      fit = fitting,
      sapply(c("mean", "moments", "path"), step),
      setNames(time_dgpsi(runs), c("dgpsi_fit", "dgpsi_step"))
    )
  })
})
show(
  "Runs, states: milliseconds to fit, and microseconds a step",
  sapply(rounds, apply, 1, median) * c(1e3, 1e6, 1e6, 1e6, 1e3, 1e6)
)
if (has_dgpsi) {
  faster <- function(time) {
    c(fit = spread(time["dgpsi_fit", ] / time["fit", ]), step = spread(time["dgpsi_step", ] / time["moments", ]))
  }
  show("Times as fast as dgpsi", noquote(sapply(rounds, faster)))
}
