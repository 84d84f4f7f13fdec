# Published `ode()` calls, fitted with the defaults and scored on new scenarios. Further arguments name the
# models to run.
source("common.R")
source("published-speed.R")

# Two parameters of a hot spot that spreads and cools on a square of 50 by 50 cells.
heat_figures <- function(cells = 50) {
  centres <- (seq_len(cells) - 0.5) / cells
  start <- c(outer(centres, centres, function(x, y) exp(-((x - 0.3)^2 + (y - 0.4)^2) / 0.01)))
  heat <- function(t, y, parms) {
    u <- matrix(y, cells)
    around <- rbind(u[-1, ], u[cells, ]) +
      rbind(u[1, ], u[-cells, ]) +
      cbind(u[, -1], u[, cells]) +
      cbind(u[, 1], u[, -cells])
    list(c(parms[["spread"]] * cells^2 * (around - 4 * u) - parms[["loss"]] * u))
  }
  times <- seq(0, 5, 0.1)
  set.seed(1)
  fit <- dynemu(heat, start = start, times = times, inputs = list(spread = c(0.005, 0.015), loss = c(0.1, 0.3)))
  scores <- replicate(4, {
    parms <- c(spread = runif(1, 0.005, 0.015), loss = runif(1, 0.1, 0.3))
    truth <- deSolve::ode(start, times, heat, parms, method = "ode45", rtol = 1e-10, atol = 1e-12)[, -1]
    path <- predict(fit, inputs = parms)
    c(error = sqrt(mean((path$mean - truth)^2)) / sd(truth), coverage = mean(truth >= path$lower & truth <= path$upper))
  })
  c(worst_error = max(scores["error", ]), coverage = mean(scores["coverage", ]), peak_mb = peak_memory())
}

processor_seconds <- function(code) sum(system.time(code, gcFirst = FALSE)[1:2])

# Calls of the model, and time, are in units of one `ode()` solve at its default tolerances.
published_figures <- function(model, protocol) {
  set.seed(1)
  scenario <- protocol$draw_scenario(model)
  calls <- 0
  counted <- model
  if (is.function(model$func)) {
    counted$func <- function(...) {
      calls <<- calls + 1
      model$func(...)
    }
  }
  protocol$solve_published(counted, scenario)
  calls_a_solve <- calls
  a_solve <- median(race(list(function() protocol$solve_published(counted, scenario)), rounds = 5, least = 0.05))
  calls <- 0
  warned <- FALSE
  note <- function(condition) {
    warned <<- TRUE
    invokeRestart("muffleWarning")
  }
  time <- processor_seconds(fit <- withCallingHandlers(protocol$fit_published(counted), warning = note))
  data.frame(
    t(protocol$score_published(model, fit)),
    validation = max(fit$validation$error),
    fit_warned = warned,
    strategy = paste0(fit$strategy, if (!is.null(fit$emulator$shortcut)) "+"),
    calls = if (calls_a_solve > 0) calls / calls_a_solve else NA,
    seconds = time,
    time = time / a_solve,
    t(speed_figures(model, fit, protocol)) # nolint: object_usage_linter.
  )
}

chosen <- commandArgs(trailingOnly = TRUE)[-1]
if (!length(chosen) || "heat" %in% chosen) {
  show("A heat equation on 2,500 cells", heat_figures())
}
file <- material("reference", "published-models.R")
if (!is.null(file)) {
  protocol <- new.env()
  sys.source(file, protocol)
  models <- protocol$published_models
  models <- models[!length(chosen) | names(models) %in% chosen]
  table <- do.call(rbind, lapply(models, published_figures, protocol))
  show("Published models. A + marks steps with a shortcut", table)
  within <- table[which(table$error <= 0.01), ]
  show(
    "In all",
    c(
      within_one_percent = nrow(within),
      their_coverage = mean(within$coverage),
      their_share_warned = mean(within$warned),
      silently_wrong = sum(table$silent)
    )
  )
  medians <- function(rows) vapply(Filter(is.numeric, rows), median, 1, na.rm = TRUE)
  show("Medians", rbind(all = medians(table), within = medians(within)))
}
