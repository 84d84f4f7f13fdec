# Emulates the three systems of Heo (2025), prints the error and the time, and writes a plot to the file
# given as the argument.
library(dynemurs)
source(system.file("examples", "systems.R", package = "dynemurs"))
file <- c(commandArgs(trailingOnly = TRUE), "demo.png")[1]

milliseconds <- function(call) {
  call()
  1000 *
    system.time(
      for (i in 1:10) {
        call()
      }
    )[["elapsed"]] /
    10
}

png(file, width = 1500, height = 1100, res = 130)
par(mfrow = c(3, 2), mar = c(4, 4, 3, 1))
rows <- lapply(names(paper_systems), function(name) {
  system <- paper_systems[[name]]
  fit_it <- function() {
    set.seed(1)
    dynemu(system$model, system$states, system$dt)
  }
  fit <- fit_it()
  follow <- function() suppressWarnings(predict(fit, system$start, system$times), classes = "dynemu_warning")
  path <- follow()
  truth <- true_path(system)
  if (nrow(path$events)) {
    print(path)
  }
  for (view in c("series", "phase")) {
    plot(path, view, states = if (view == "series") fit$states[1], truth = if (nrow(path$events)) truth)
    title(name, adj = 0, line = 1.8)
  }
  data.frame(
    system = name,
    runs = nrow(fit$runs$before),
    rmse = sqrt(mean((path$mean - truth)^2)),
    in_band = mean(truth >= path$lower & truth <= path$upper),
    fit_ms = milliseconds(fit_it),
    predict_ms = milliseconds(follow),
    desolve_ms = milliseconds(function() deSolve::ode(system$start, system$times, system$model, NULL))
  )
})
invisible(dev.off())
cat("\n")
print(do.call(rbind, rows), digits = 3, row.names = FALSE)
cat("\nThe plot is in ", file, "\n", sep = "")
