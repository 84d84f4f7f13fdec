# Recorded series: real records, simulated ones whose bands theory gives, and R's own data sets.
# A second argument may name a library that holds another version of dynemurs, whose fits are then timed too.
source("common.R")

# `start` is the number of test rows that a free run starts from, or 0 for all the training rows.
records <- data.frame(
  row.names = c(
    "tanks", "silverbox-multisine", "silverbox-arrow", "durance", "well-nl", "ballbeam", "emps",
    "actuator", "drive", "furnace", "dryer"
  ),
  start = c(50, 200, 200, 0, 0, 0, 200, 0, 0, 0, 0),
  at_most = c(0.35, 0.3, 0.5, 0.85, 0.09, 0.15, 80, 0.5, 0.55, 1.25, 0.125),
  aim = c(0.28, 0.24, 0.25, 0.65, 0.068, 0.05, 5, 0.474, 0.5, 1.19, 0.118)
)

cpu_seconds <- function(code) sum(system.time(code)[c("user.self", "sys.self")])

# The CPU time of the same fit by the version in the other library.
other_seconds <- function(train, inputs, library = commandArgs(trailingOnly = TRUE)[2]) {
  if (is.na(library)) {
    return(NA)
  }
  file <- tempfile()
  on.exit(unlink(file))
  saveRDS(list(train, "y", inputs), file)
  code <- paste(
    "a <- commandArgs(TRUE); library(dynemurs, lib.loc = a[1]); options(dynemurs.threads = 1);",
    "cat(sum(system.time(suppressMessages(do.call(dynemu, readRDS(a[2]))))[1:2]))"
  )
  as.numeric(system2(file.path(R.home("bin"), "Rscript"), shQuote(c("-e", code, library, file)), stdout = TRUE))
}

# With `every`, only a random one in so many of the training rows keeps its measurement.
free_run <- function(name, every = 1) {
  file <- material("data", "records", paste0(name, ".csv.gz"))
  if (is.null(file)) {
    return(NULL)
  }
  rows <- read.csv(file)
  inputs <- setdiff(names(rows), c("time", "y", "part"))
  train <- rows[rows$part == "train", c("y", inputs)]
  train$y[-sample(nrow(train), nrow(train) %/% every)] <- NA
  test <- rows[rows$part == "test", c("y", inputs)]
  took <- cpu_seconds(fit <- quietly(dynemu(train, "y", inputs)))
  given <- records[name, "start"]
  start <- if (given > 0) test[seq_len(given), ] else train
  ahead <- rbind(tail(start, 1), test[seq_len(nrow(test)) > given, ])
  path <- quietly(predict(fit, start, seq_len(nrow(ahead)), ahead[inputs]))
  scored <- setdiff(which(!is.na(ahead$y)), 1)
  rmse <- sqrt(mean((path$mean - ahead$y)[scored]^2))
  c(
    rmse = rmse,
    unlist(records[name, c("at_most", "aim")]),
    coverage = mean((ahead$y >= path$lower & ahead$y <= path$upper)[scored]),
    width = mean((path$upper - path$lower)[scored]) / 2 / (1.96 * rmse),
    cpu_seconds = took,
    times_other = took / other_seconds(train, inputs)
  )
}

real <- do.call(rbind, sapply(rownames(records), free_run, simplify = FALSE))
if (length(real)) {
  show("One free run over the test rows. `width` is the band's half-width over 1.96 RMSE", as.data.frame(real))
  show("The geometric mean of `width`", geometric_mean(real[, "width"]))
  draws <- expand.grid(seed = 1:3, every = c(7, 20))
  thinned <- function(seed, every) {
    set.seed(seed)
    free_run("well-nl", every)[c("rmse", "coverage", "width")]
  }
  show("The well, measured only now and then", cbind(draws, t(do.call(mapply, c(thinned, draws)))))
}

# A first-order process with unit noise, with or without an input: its band's sd over the theory's, and its coverage.
first_order <- function(seed, rows, driven, steps = 50, keep = 0.8) {
  set.seed(seed)
  u <- driven * c(arima.sim(list(ar = 0.5), rows + steps))
  all <- data.frame(u = u, y = c(stats::filter(c(0, head(u, -1)) + rnorm(rows + steps), keep, "recursive")))
  known <- all[seq_len(rows), ]
  ahead <- all[rows + 0:steps, ]
  took <- cpu_seconds(fit <- quietly(dynemu(known, "y", if (driven) "u")))
  path <- quietly(predict(fit, known, 0:steps, if (driven) ahead["u"]))
  theory <- sqrt((1 - keep^(2 * seq_len(steps))) / (1 - keep^2))
  c(sd_over_theory = median(path$sd[-1] / theory), score(path, ahead$y)["coverage"], cpu_seconds = took)
}

cases <- expand.grid(rows = c(120, 500, 5000), driven = c(FALSE, TRUE))
summed_up <- function(rows, driven) {
  each <- sapply(seq_len(if (rows > 1000) 3 else 9), first_order, rows, driven)
  c(median = median(each[1, ]), highest = max(each[1, ]), rowMeans(each[-1, ]))
}
show("AR(1) and ARX records: the band's sd over the theory's", cbind(cases, t(do.call(mapply, c(summed_up, cases)))))

lengths <- c(40000, 160000, 640000)
took <- vapply(lengths, function(rows) first_order(1, rows, TRUE)[["cpu_seconds"]], 0)
show("Fitting time by rows", data.frame(rows = lengths, cpu_seconds = took))

# `rival` gets the training rows and the held-out ones, and returns `pred` and `se`.
contest <- function(data, rival) {
  known <- seq_len(round(0.75 * nrow(data)))
  ahead <- max(known):nrow(data)
  inputs <- setdiff(names(data), "y")
  fit <- dynemu(data[known, , drop = FALSE], "y", if (length(inputs)) inputs)
  path <- quietly(predict(fit, data[known, , drop = FALSE], ahead, if (length(inputs)) data[ahead, ]))
  forecast <- rival(data[known, , drop = FALSE], data[-known, , drop = FALSE])
  as_path <- list(mean = cbind(c(0, forecast$pred)), sd = cbind(c(0, forecast$se)))
  c(dynemurs = score(path, data$y[ahead])[1:2], rival = score(as_path, data$y[ahead])[1:2])
}
by_ar <- function(known, ahead) predict(ar(known$y), n.ahead = nrow(ahead))
by_arima <- function(known, ahead) {
  regressors <- function(rows) if (ncol(rows) > 1) scale(as.matrix(rows[-1]), FALSE, colMeans(known[-1]))
  model <- do.call(arima, list(known$y, c(1, 0, 0), list(order = c(0, 1, 1), period = 12), xreg = regressors(known)))
  predict(model, nrow(ahead), newxreg = regressors(ahead))
}
belts <- as.data.frame(Seatbelts)
show(
  "The last quarter held out",
  rbind(
    "log10(lynx), ar()" = contest(data.frame(y = log10(c(lynx))), by_ar),
    "lynx, ar()" = contest(data.frame(y = c(lynx)), by_ar),
    "nottem, ar()" = contest(data.frame(y = c(nottem)), by_ar),
    "nottem, arima()" = contest(data.frame(y = c(nottem)), by_arima),
    "Seatbelts, arima()" = contest(data.frame(y = belts$drivers, belts[c("kms", "PetrolPrice")]), by_arima)
  )
)
