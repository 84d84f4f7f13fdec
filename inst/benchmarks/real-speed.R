# Predictions from fits to published models, beside `deSolve::ode()` at its default tolerances and beside their own
# arithmetic. Further arguments name the models to run. `RATES` in the environment has this processor's nanoseconds
# for an exponential and for a multiply-add, as `cargo bench` prints them.
source("common.R")

rates <- scan(text = Sys.getenv("RATES", "NA NA"), quiet = TRUE)

# Microseconds for a mean path, and for one with bands. A kernel takes an exponential and a multiply-add a column
# at each point, and each process one more. A band takes the kernel twice more, for the slopes and for a triangle.
arithmetic <- function(fit) {
  of_map <- function(map, evaluations, carried) {
    points <- nrow(map$points)
    processes <- length(map$processes)
    kernels <- length(unique(lapply(map$processes, `[[`, "theta")))
    kernel <- kernels * points * (rates[1] + ncol(map$points) * rates[2])
    mean <- kernel + processes * points * rates[2]
    band <- mean + 2 * kernel + (kernels * points^2 / 2 + processes * carried * points) * rates[2]
    evaluations * c(mean, band) / 1000
  }
  carried <- length(fit$emulator$processes)
  of_outputs <- if (length(fit$outputs)) of_map(fit$emulator$outputs, length(fit$times), carried) else 0
  of_map(fit$emulator, length(fit$study$grid) - 1, carried) + of_outputs
}

speed_figures <- function(model, protocol) {
  set.seed(1)
  fit <- tryCatch(quietly(protocol$fit_published(model)), dynemu_error = function(condition) NULL)
  if (is.null(fit) || !isTRUE(protocol$score_published(model, fit)[["error"]] <= 0.01)) {
    return(NULL)
  }
  scenario <- protocol$draw_scenario(model)
  inputs <- if (length(scenario$inputs)) as.list(scenario$inputs)
  paths <- if (length(model$times) > 1e4) 64 else 512
  starts <- t(replicate(paths, unlist(unname(protocol$draw_scenario(model)))))
  calls <- list(
    ode = function() protocol$solve_published(model, scenario),
    mean = function() predict(fit, scenario$start, model$times, inputs, method = "mean"),
    bands = function() predict(fit, scenario$start, model$times, inputs),
    many = function() predict_many(fit, starts, model$times)
  )
  time <- sweep(quietly(race(calls, rounds = 5)), 2, c(1, 1, 1, paths), "/")
  typical <- apply(time, 2, median)
  c(
    points = nrow(fit$emulator$points),
    ode_ms = 1000 * typical[["ode"]],
    fit_s = fit$seconds[["fit"]],
    times = apply(time[, "ode"] / time[, -1], 2, median),
    over_limit = 1e6 * typical[-1] / arithmetic(fit)[c(1, 2, 1)],
    pays = ceiling(fit$seconds[["fit"]] / pmax(typical[["ode"]] - typical[-1], 0))
  )
}

file <- material("reference", "published-models.R")
if (!is.null(file)) {
  protocol <- new.env()
  sys.source(file, protocol)
  chosen <- commandArgs(trailingOnly = TRUE)[-1]
  models <- protocol$published_models
  table <- do.call(rbind, lapply(models[!length(chosen) | names(models) %in% chosen], speed_figures, protocol))
  cat("Instruction set:", dynemurs:::rust_instruction_set(), "\n")
  show(
    "Times as fast as deSolve, times the arithmetic's limit, and the paths that pay for the fit",
    signif(rbind(table, median = apply(table, 2, median)), 3)
  )
}
