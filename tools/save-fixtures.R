# Saves a small object of each kind, and what the installed package makes of it. Run it once for each release, from the
# project's root. A released fixture is never written again.
#
# The first release of a format writes `format-<number>.rds`. Every release writes `release-<version>.rds`, with the
# cases that the file of its format lacks, and the results of the verbs in helper-released.R for the cases of both.
library(dynemurs)
source("tests/testthat/helper-released.R")
fixture <- function(...) paste0("tests/testthat/fixtures/", ..., ".rds")
format_file <- fixture("format-", dynemurs:::format_version)
release_file <- fixture("release-", utils::packageVersion("dynemurs"))
stopifnot(!file.exists(release_file))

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

smooth_noise <- function(rows, keep) c(stats::arima.sim(list(ar = keep), rows)) * sqrt(1 - keep^2)
# A slow store and a quick one, behind one gauge.
well <- data.frame(rain = rexp(160))
stored <- function(flow, keep) c(stats::filter(flow, keep, "recursive"))
well$head <- 0.05 * stored(well$rain - 1, 0.96) + 0.1 * stored(well$rain, 0.5) + rnorm(160, sd = 0.03)
clipped <- data.frame(u = smooth_noise(160, 0.8))
clipped$y <- pmin(stored(0.1 * c(0, clipped$u[-160]), c(1.6, -0.7)) + rnorm(160, sd = 0.005), 0.5)
sites <- data.frame(site = rep(c("a", "b"), each = 30), day = as.Date("2020-01-01") + 0:29)
sites$count <- replace(round(exp(3 + smooth_noise(60, 0.8))), 12, NA)
# Rain soaks in by a store that is not saved, and only then reaches the pond.
pond <- function(leak) {
  rain <- rexp(60) * (runif(60) < 0.5)
  soil <- Reduce(function(soil, rain) (soil + rain) / (1.6 + 0.3 * (soil + rain)), rain[-60], 0, accumulate = TRUE)
  seeping <- soil[-60] + rain[-60] - soil[-1]
  level <- Reduce(function(x, flow) x + flow - leak * x^1.5, seeping, 2, accumulate = TRUE)
  data.frame(time = 0:59, leak, rain, pond = level)
}
ponds <- lapply(seq(0.1, 0.2, length.out = 10), pond)
decay <- function(rate, time = cumsum(c(0, runif(12, 0.05, 0.4)))) data.frame(time, rate, x = 1 / (1 + rate * time))
exchange <- function(rate) data.frame(time = 0:9, rate, a = 1 / (1 + rate * 0:9), b = 1 - 1 / (1 + rate * 0:9))
exchanges <- lapply(seq(0.2, 0.4, length.out = 8), exchange)
exchanges[[2]]$a[7:10] <- Inf
growth <- function(t, x, parms) list(parms[["r"]] * x * (1 - x / 10))
fragile <- function(t, x, parms) if (parms[["r"]] > 0.95) stop("Too fast.") else list(parms[["r"]] * x * (1 - x / 10))
grow <- function(model, r, n) dynemu(model, start = c(n = 1), times = 0:6, inputs = list(r = r), n = n)
grown <- grow(growth, c(0.4, 1), 40)
boxed <- dynemu(growth, list(n = c(0.5, 10)), 1, inputs = list(r = c(0.4, 1)), n = 8)
crowded <- function(state, inputs) if (state > 1.8) NaN else state * exp(1 - state)
starved <- dynemu(step_model(crowded), list(n = c(0.1, 2)), 1)
census <- data.frame(time = 0:6, n = c(NA, 10 / (1 + 9 * exp(-0.7 * 1:6)) + rnorm(6, sd = 0.03)))
at_rate <- list(inputs = list(r = 0.7))
measured <- function(run, column, sd) replace(run[c("time", column)], column, run[[column]] + rnorm(nrow(run), 0, sd))

cases <- c(cases, list(
  filtered_average = list(dynemu(well[1:150, ], "head", "rain"), list(well[1:150, ], 150:160, well[150:160, ])),
  stopped_series = list(dynemu(clipped[1:130, ], "y", "u"), list(clipped[1:130, ], 130:160, clipped[130:160, ])),
  gappy_sites = list(
    dynemu(sites, "count", time = "day", id = "site", lags = 1, scales = c(count = "log")),
    list(sites[1:25, ], sites$day[25:30])
  ),
  saved_regression = list(
    dynemu(saved_runs(ponds), "pond", c("leak", "rain"), n = 40, tolerance = 0.1),
    list(ponds[[4]][1, ], 0:20, ponds[[4]]),
    data = measured(ponds[[4]][1:21, ], "pond", 0.1),
    fixed = list(inputs = ponds[[4]][c("time", "rain")])
  ),
  saved_uneven = list(
    dynemu(saved_runs(lapply(seq(1, 2, length.out = 8), decay)), inputs = "rate", n = 50),
    list(decay(1.4)[1, ], c(0, 0.2, 0.5, 1.7)),
    data = measured(decay(1.4, 0:8 / 4), "x", 0.01)
  ),
  saved_with_failures = list(dynemu(saved_runs(exchanges), inputs = "rate", n = 40), list(exchange(0.33)[1, ], 0:9)),
  refined_call = list(refine(grown, inputs = list(r = 0.5), runs = 10), at_rate, data = census),
  call_with_failures = list(grow(fragile, c(0.4, 1), 40), at_rate),
  desolve_box = list(
    dynemu(growth, list(n = c(0.5, 10)), 1, inputs = list(r = c(0.4, 1)), ode_args = list(method = "lsoda")),
    list(c(n = 1), 0:6, list(r = 0.7)),
    data = census,
    fixed = list(start = c(n = 1))
  ),
  box_with_failures = list(starved, list(0.3, 0:4)),
  box_calibration = list(calibrate(boxed, census, start = c(n = 1), draws = 500, runs = 12), list(times = 0:6)),
  call_calibration = list(calibrate(grow(growth, c(0.1, 3), 12), census, draws = 500, runs = 40), list(times = 0:6)),
  indices = list(sensitivity_indices(boxed, 0:3, n = 256)),
  summary_indices = list(sensitivity_indices(boxed, 0:3, summarise = function(path) c(mean = mean(path)), n = 256)),
  box_check = list(check_fit(boxed)),
  call_check = list(check_fit(grown)),
  series_check = list(check_fit(cases$monthly_series[[1]])),
  box_summary = list(summary(boxed)),
  call_summary = list(summary(grown)),
  step_pairs = list(starved$runs, list(dt = 1)),
  runs = list(saved_runs(exchanges), list(inputs = "rate", n = 40))
))

relax <- function(t, x, parms) list(-parms[["k"]] * x)
top_up <- list(func = function(t, x, parms) x + 0.2, root = TRUE)
at_half <- list(rootfunc = function(t, x, parms) x - 0.5)
cycling <- function(t, x, parms) list(parms[["rate"]] * x * (x[c(2, 3, 1)] - x[c(3, 1, 2)]))
sown <- function(p) {
  if (p[["r"]] > 0.97) stop("Too fast.")
  at <- function(site, time, top) data.frame(site, time, n = top / (1 + (top - 1) * exp(-p[["r"]] * time)))
  rbind(at("low", 0:6, p[["top"]]), at("high", 0:4 * 1.5, 2 * p[["top"]]))
}
plots <- run_model(sown, list(r = c(0.2, 1), top = c(5, 12)), by = "site")
counted_plots <- transform(sown(c(r = 0.7, top = 10)), n = rpois(12, n))
births <- function(p) data.frame(time = 0:6, n = cumsum(rpois(7, p[["rate"]])))
decline <- function(p) data.frame(time = 0:12, x = p[["first"]] * exp(-p[["k"]] * 0:12), share = exp(-p[["k"]] * 1:13))
assays <- transform(decline(c(first = 8, k = 0.3)), x = x * exp(0.1 * smooth_noise(13, 0.6)), size_share = 40)
assays <- transform(assays, share = rbinom(13, 40, share), below_x = x < 0.4, x = pmax(x, 0.4))
assayed <- run_model(decline, list(first = c(1, 100), k = c(0.01, 3)))
weekly <- transform(well, head = replace(head, 1:160 %% 4 != 2, NA))

cases <- c(cases, list(
  direct_call = list(
    dynemu(relax, start = c(x = 1), times = 0:6, inputs = list(k = c(0.2, 0.3)), events = top_up, ode_args = at_half),
    list(inputs = list(k = 0.22))
  ),
  shortcut = list(
    dynemu(cycling, start = c(a = 0.5, b = 0.3, c = 0.2), times = 0:160 / 2, inputs = list(rate = c(0.6, 1.8))),
    list(inputs = list(rate = 1.1))
  ),
  saved_series = list(
    dynemu(saved_runs(ponds), inputs = c("leak", "rain"), outputs = "pond", strategy = "direct", tolerance = 1),
    list(ponds[[4]][1, ], 0:20, ponds[[4]])
  ),
  whole_runs = list(
    dynemu(plots, solves = 40, tolerance = 1e-6),
    list(inputs = list(r = 0.7, top = 10)),
    data = transform(counted_plots, n = sown(c(r = 0.7, top = 10))$n + rnorm(12, sd = 0.1))
  ),
  random_runs = list(dynemu(run_model(births, list(rate = c(5, 20))), solves = 40), list(inputs = list(rate = 12))),
  sparse_series = list(dynemu(weekly[1:150, ], "head", "rain"), list(weekly[1:150, ], 150:160, weekly[150:160, ])),
  grouped_calibration = list(calibrate(plots, counted_plots, "poisson", draws = 500), list()),
  discrepant_calibration = list(
    calibrate(assayed, assays, c("lognormal", "binomial"), list(k = "loguniform"), draws = 500, discrepancy = "x"),
    list()
  ),
  run_model = list(assayed, list(solves = 20))
))

new_case <- function(parts) {
  case <- c(list(fit = parts[[1]], arguments = if (length(parts) > 1) parts[[2]]), parts[-(1:2)])
  case$path <- if (inherits(case$fit, c("dynemu_fit", "dynemu_calibration"))) on_case(predict, case)
  case
}
cases <- lapply(cases, new_case)
save_fixture <- function(x, file) saveRDS(x, file, compress = "xz", version = 3)
if (!file.exists(format_file)) {
  save_fixture(cases, format_file)
}
older <- readRDS(format_file)
cases <- cases[!names(cases) %in% names(older)]

# A verb that does not apply, or that this release gets wrong, has no result.
results_of <- function(case) {
  none <- function(condition) if (!inherits(condition, "dynemu_error_method")) message("No result: ", condition)
  Filter(Negate(is.null), lapply(verbs_for(case), function(verb) tryCatch(use_case(verb, case), error = none)))
}
results <- lapply(c(older, cases), results_of)
save_fixture(list(format = basename(format_file), cases = cases, results = results), release_file)
