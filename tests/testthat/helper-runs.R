# Simulators for `run_model()`, with closed forms.

decay_table <- function(p, time = 0:12) data.frame(time, x = p[["height"]] * exp(-p[["rate"]] * time))
decay_ranges <- list(height = c(1, 2), rate = c(0.1, 0.5))
decay_case <- list(height = 1.3, rate = 0.2)
decay_truth <- as.matrix(decay_table(decay_case)["x"])

# `decay_table()`, after `change(table, p, call)`. The environment `log` keeps the inputs of each call in `points`.
logged_model <- function(log = new.env(), change = function(table, p, call) table, inputs = decay_ranges, ...) {
  log$change <- change
  run <- function(p) {
    log$points <- rbind(log$points, p)
    log$change(decay_table(p), p, nrow(log$points))
  }
  run_model(run, inputs, ...)
}

# Stops the call under way, as Ctrl-C does, and gives NULL.
interrupted <- function(code) tryCatch(code, interrupt = function(condition) NULL)
