# Predictions from a fit to a published model, beside `deSolve::ode()` at its default tolerances and beside their own
# arithmetic. `RATES` in the environment has this processor's nanoseconds for an exponential and for a multiply-add, as
# `cargo bench` prints them.
rates <- scan(text = Sys.getenv("RATES", "NA NA"), quiet = TRUE)

# Nanoseconds for a map's means at one point, and with their band. A kernel takes an exponential and a multiply-add a
# column at each point, and each process one more. A band takes the kernel twice more, for slopes and for a triangle.
map_arithmetic <- function(map, carried = 0) {
  points <- nrow(map$points)
  processes <- length(map$processes)
  kernels <- length(unique(lapply(map$processes, `[[`, "theta")))
  kernel <- kernels * points * (rates[1] + ncol(map$points) * rates[2])
  mean <- kernel + processes * points * rates[2]
  c(mean, mean + 2 * kernel + (kernels * points^2 / 2 + processes * carried * points) * rates[2])
}

# A cell takes a multiply-add for each component, and for its band one for each analogue. A log scale adds exponentials.
series_arithmetic <- function(direct) {
  of_patch <- function(patch) {
    cells <- length(patch$basis$centre)
    logs <- cells * mean(!is.na(direct$columns[patch$columns + 1, 1])) * rates[1]
    sums <- cells * cumsum(c(ncol(patch$basis$vectors), ncol(patch$errors))) * rates[2]
    rowSums(vapply(patch$maps, map_arithmetic, numeric(2))) + sums + 1:2 * logs
  }
  rowSums(vapply(direct$patches, of_patch, numeric(2)))
}

arithmetic <- function(fit) {
  emulator <- fit$emulator
  if (fit$strategy == "direct" || !is.null(emulator$shortcut)) {
    return(series_arithmetic(emulator$shortcut$series %||% emulator$direct)) # nolint: object_usage_linter.
  }
  carried <- length(emulator$processes)
  of_outputs <- if (length(fit$outputs)) length(fit$times) * map_arithmetic(emulator$outputs, carried) else 0
  of_series <- if (fit$strategy == "blend") series_arithmetic(emulator$direct) else 0
  (length(fit$study$grid) - 1) * map_arithmetic(emulator, carried) + of_outputs + of_series
}

speed_figures <- function(model, fit, protocol) {
  scenario <- protocol$draw_scenario(model)
  inputs <- if (length(scenario$inputs)) as.list(scenario$inputs)
  paths <- if (length(model$times) > 1e4) 64 else 512
  starts <- t(replicate(paths, unlist(unname(protocol$draw_scenario(model)))))
  on_two <- function(code) withr::with_options(list(dynemurs.threads = 2), code)
  calls <- list(
    ode = function() protocol$solve_published(model, scenario),
    mean = function() predict(fit, scenario$start, model$times, inputs, method = "mean"),
    bands = function() predict(fit, scenario$start, model$times, inputs),
    many = function() predict_many(fit, starts, model$times),
    two = function() on_two(predict_many(fit, starts, model$times))
  )
  time <- sweep(quietly(race(calls, rounds = 5, least = 0.05)), 2, c(1, 1, 1, paths, paths), "/")
  typical <- apply(time, 2, median)
  c(
    ode_ms = 1000 * typical[["ode"]],
    times = apply(time[, "ode"] / time[, 2:4], 2, median),
    share = arithmetic(fit)[c(1, 2, 1)] / 1e9 / typical[2:4],
    two_threads = median(time[, "many"] / time[, "two"]),
    pays = ceiling(fit$seconds[["fit"]] / max(typical[["ode"]] - typical[["many"]], 0))
  )
}
