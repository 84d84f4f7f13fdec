# Recorded series: a real rig, and R's own data sets beside autoregressions.
source("common.R")

tanks <- material("data", "cascaded-tanks.csv")
if (!is.null(tanks)) {
  rig <- read.csv(tanks)
  test <- data.frame(u = rig$uVal, y = rig$yVal)
  took <- seconds(fit <- dynemu(data.frame(u = rig$uEst, y = rig$yEst), states = "y", inputs = "u"))
  path <- quietly(predict(fit, test[1:50, ], 50:1024, list(u = test$u[50:1024])))
  show(
    "Cascaded tanks: a free run after the first 50 test samples",
    c(score(path, test$y[50:1024]), fitting_seconds = took)
  )
  print(fit)
}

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
