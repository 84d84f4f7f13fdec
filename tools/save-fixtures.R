# Saves a small fit of each kind and a posterior, each with a path from it, in the installed package's format.
# Run it once for each new format, from the project's root. A released fixture is never written again.
library(dynemurs)
file <- paste0("tests/testthat/fixtures/format-", dynemurs:::format_version, ".rds")
stopifnot(!file.exists(file))

set.seed(1)
swing <- function(t, x, parms) list(c(x[2], parms[["push"]] - sin(x[1])))
ricker <- function(state, inputs) state * exp(1.5 * (1 - state))
box <- list(angle = c(-2, 2), speed = c(-2, 2))
ode <- dynemu(swing, box, 0.1, inputs = list(push = c(-0.2, 0.2)))
pushed <- list(start = c(1, 0), times = 0:4, inputs = list(push = 0.1))
clean <- as.data.frame(dyn_solve(swing, 0:40 / 4, c(push = 0), c(angle = 1.5, speed = 0)))
months <- data.frame(month = seq(as.Date("1920-01-01"), by = "month", length.out = 40), heat = nottem[1:40])
noisy <- data.frame(
  n = Reduce(function(n, i) n * exp(2.4 * (1 - n)), 1:39, 0.3, accumulate = TRUE) + rnorm(40, sd = 0.04)
)

hunt <- function(t, x, parms) {
  eaten <- x[[1]] * x[[2]]
  list(c(parms[["rate"]] * (1 + 0.2 * sin(t)) * x[[1]] - eaten, eaten - x[[2]]), eaten = eaten)
}
cull <- data.frame(var = "prey", time = 1.5, value = 0.8, method = "multiply")
call <- dynemu(hunt, start = c(prey = 1, hunters = 0.5), times = 0:4, inputs = list(rate = c(0.8, 1.2)), events = cull)
spread <- function(t, x, parms) list(parms[["d"]] * diff(c(0, x, 0), differences = 2))
rod <- stats::setNames(sinpi(1:30 / 31)^4, paste0("cell", 1:30))
# The tank drains through a second one, which its runs do not show.
tank <- function(leak) {
  inflow <- runif(20)
  level <- stats::filter(stats::filter(inflow, 0.5, "recursive"), 1 - leak, "recursive")
  data.frame(time = 0:19, leak, inflow, level = c(0, level[-20]), outflow = leak * c(0, level[-20]))
}
tanks <- lapply(seq(0.2, 0.4, length.out = 8), tank)
heated <- data.frame(power = runif(80))
heated$heat <- c(stats::filter(tanh(2 * heated$power), 0.7, "recursive")) + rnorm(80, sd = 0.03)
heated$glow <- exp(heated$heat + rnorm(80, sd = 0.03))

cases <- list(
  ode = list(do.call(refine, c(list(ode, runs = 2), pushed)), pushed),
  step = list(dynemu(step_model(ricker), list(n = c(0.1, 2)), 1, kernel = "matern52"), list(0.3, 0:4)),
  pairs = list(dynemu(ode$runs, 0.1), pushed),
  cran = list(as_dynemu_fit(dynemu_GP(swing, c(0, 0.1), c(push = 0), design_points(box))), list(c(1, 0), 0:4)),
  exact_series = list(dynemu(clean, names(box), time = "times"), list(clean[1, ], 0:4)),
  monthly_series = list(
    dynemu(months, "heat", time = "month", lags = c(1, 12)),
    list(months[1:30, ], months$month[30:34])
  ),
  noisy_series = list(dynemu(noisy, "n", lags = 1), list(noisy, 40:44)),
  box_with_outputs = list(
    dynemu(
      function(t, x, parms) list(-x, twice = 2 * x[[1]]),
      list(x = c(0.1, 2)),
      0.5,
      outputs = "twice",
      scales = c(x = "log")
    ),
    list(1.5, 0:2)
  ),
  ode_call = list(call, list(inputs = list(rate = 1.1))),
  step_call = list(dynemu(step_model(ricker), dt = 1, start = list(n = c(0.2, 0.4)), times = 0:6), list(c(n = 0.25))),
  many_states = list(dynemu(spread, start = rod, times = 0:4, inputs = list(d = c(1, 2))), list(inputs = c(d = 1.2))),
  saved_runs = list(
    dynemu(saved_runs(tanks), "level", c("leak", "inflow"), outputs = "outflow", n = 60),
    list(tanks[[3]][1, ], 0:19, tanks[[3]])
  ),
  driven_series = list(
    dynemu(heated[1:70, ], "heat", "power", outputs = "glow", scales = c(glow = "log")),
    list(heated[1:70, ], 70:80, heated[70:80, "power", drop = FALSE])
  )
)
counts <- data.frame(time = 1:4, eaten = predict(call)$mean[-1, "eaten"] * c(1.05, 0.97, 1.02, 0.94))
cases$calibration <- list(calibrate(call, counts, "lognormal", draws = 500), list(times = 0:4))
case <- function(parts) list(fit = parts[[1]], arguments = parts[[2]], path = do.call(predict, c(parts[1], parts[[2]])))
saveRDS(lapply(cases, case), file, compress = "xz", version = 3)
