# Saves a small fit of each kind, with a path from it, in the installed package's format.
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
  noisy_series = list(dynemu(noisy, "n", lags = 1), list(noisy, 40:44))
)
case <- function(parts) list(fit = parts[[1]], arguments = parts[[2]], path = do.call(predict, c(parts[1], parts[[2]])))
saveRDS(lapply(cases, case), file, compress = "xz", version = 3)
