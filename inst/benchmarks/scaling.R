# Workers, threads, memory, long records and many observations. Each memory figure comes from a process of its own.
source("common.R")

in_new_process <- function(work, ...) {
  environment(work) <- globalenv()
  callr::r(
    function(work, ...) {
      source("common.R")
      work(...)
    },
    list(work, ...)
  )
}

slow <- step_model(function(state, inputs) {
  Sys.sleep(0.05)
  state + 0.1 * sin(rev(state))
})
fit_slow <- function() dynemu(slow, list(a = c(0, 1), b = c(0, 1)), dt = 0.1, n = 40)
workers <- parallel::makeCluster(2)
with_workers <- function() {
  future::plan(future::cluster, workers = workers)
  on.exit(future::plan(future::sequential))
  invisible(future::value(lapply(1:2, function(i) future::future(library(dynemurs)))))
  seconds(fit_slow())
}
show(
  "40 runs of 50 ms: times sooner with two started workers",
  noquote(spread(replicate(5, seconds(fit_slow()) / with_workers())))
)
parallel::stopCluster(workers)

show(
  "predict_many() of 10,000 runs of 1,000 steps, in MB",
  t(sapply(c(mean = "mean", path = "path"), in_new_process, work = function(method) {
    system <- paper_systems$lotka_volterra
    set.seed(1)
    fit <- dynemu(system$model, system$states, system$dt)
    before <- peak_memory()
    many <- predict_many(fit, cbind(P = runif(1e4, 1, 2), C = runif(1e4, 0.7, 1.5)), 0:1000 / 100, method = method)
    # The mean's sd is all NA, and takes no memory.
    filled <- if (method == "mean") many$mean else many
    c(result = as.numeric(object.size(filled)) / 2^20, peak_growth = peak_memory() - before)
  }))
)

growth <- function(p, times) data.frame(time = times, x = p[["K"]] / (1 + (p[["K"]] - 1) * exp(-p[["r"]] * times)))
observations <- c(`40` = 40, `400` = 400, `4,000` = 4000)
show(
  "A calibration in waves, by its number of observations",
  t(sapply(observations, in_new_process, growth, work = function(count, growth) {
    set.seed(1)
    times <- 0:count * 15 / count
    data <- growth(c(r = 0.7, K = 10), times)[-1, ]
    data$x <- data$x + rnorm(count, sd = 0.2)
    model <- run_model(function(p) growth(p, times), list(r = c(0.1, 3), K = c(3, 30)))
    c(seconds = seconds(post <- quietly(calibrate(model, data))), runs = post$runs, peak_mb = peak_memory())
  }))
)

chain <- ring_system(6)
starts <- lapply(chain$states, function(range) c(0.2, 0.4))
waves <- function(p) data.frame(time = 0:50, x = outer(0:50 / 10, p, function(t, rate) sin(rate * t + sum(p))))
jobs <- list(
  `a fit from an ode() call` = function() dynemu(chain$model, start = starts, times = 0:50 / 10),
  `a direct fit of six columns` = function() {
    dynemu(run_model(waves, setNames(rep(list(c(0.8, 1.2)), 6), letters[1:6])), solves = 120)
  },
  `a calibration in waves` = function() {
    data <- transform(growth(c(r = 0.7, K = 10), 1:400 / 25), x = x + rnorm(400, sd = 0.2))
    calibrate(run_model(function(p) growth(p, 0:400 / 25), list(r = c(0.1, 3), K = c(3, 30))), data)
  }
)
on_threads <- function(job, threads) {
  set.seed(1)
  withr::with_options(list(dynemurs.threads = threads), seconds(quietly(job())))
}
show(
  "Times sooner on two threads",
  noquote(vapply(jobs, function(job) spread(replicate(3, on_threads(job, 1) / on_threads(job, 2))), ""))
)

long <- sapply(c("10,000" = 1e4, "100,000" = 1e5), in_new_process, work = function(rows) {
  oscillator <- function(t, x, parms) list(c(x[2], 2 * (1 - x[1]^2) * x[2] - x[1]))
  clean <- dyn_solve(oscillator, seq_len(rows + 500) / 10, NULL, c(x = 2, v = 0))$x
  set.seed(1)
  record <- data.frame(x = clean + rnorm(length(clean), sd = 0.05))
  known <- record[seq_len(rows), , drop = FALSE]
  took <- seconds(fit <- dynemu(known, "x"))
  c(seconds = took, peak_mb = peak_memory(), score(predict(fit, known, rows + 0:500), record$x[rows + 0:500])[1:2])
})
show("Van der Pol, x observed with noise of sd 0.05, then 500 free steps", cbind(long, growth = long[, 2] / long[, 1]))
