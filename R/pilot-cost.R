# What a fit from pilot solves has cost, and when it has paid for itself.

seconds_since <- function(time) {
  as.double(Sys.time()) - as.double(time)
}

# The study of a fit that is to be continued, with a clock that has run for as long as the fit took.
resumed_study <- function(fit) {
  clock <- list(began = Sys.time() - fit$seconds[["fit"]], solve_seconds = fit$seconds[["solve"]])
  # Studies of format 2 have no strategy.
  clock$strategy <- if (is.null(fit$study[["strategy"]])) "auto"
  study <- structure(c(without_clock(fit$study), clock), class = "dynemu_study")
  # Earlier releases kept abbreviations, such as `rootfun`.
  study$simulator$ode_args <- if (length(study$simulator[["ode_args"]])) spelt_out(study$simulator)
  study
}

without_clock <- function(study) {
  replace(study, c("began", "solve_seconds"), NULL)
}

# A quick model's `first` solve is mostly R compiling it, so it is solved once more.
time_solve <- function(study, simulator, first) {
  if (first > 1) {
    return(first)
  }
  solve <- plan_solve(study, study$usual)
  began <- Sys.time()
  again <- suppressWarnings(try_solve(simulator, solve))
  if (is.null(again$cause)) min(first, seconds_since(began)) else first
}

# For each way to predict: its seconds a path, and the paths after which the fit has paid for itself.
break_even <- function(fit) {
  scenario <- one_scenario(fit, NULL, fit$times, NULL)
  paths <- max(1, min(64, 1e6 %/% prod(scenario$shape$dim)))
  many <- c(select_paths(scenario, rep(1, paths), 1), method = "mean")
  many$paths <- paths
  least_of <- function(call) {
    timed <- function(...) {
      began <- Sys.time()
      suppressWarnings(call(), classes = "dynemu_warning")
      seconds_since(began)
    }
    min(vapply(seq_len(if (timed() > 0.2) 1 else 3), timed, 1))
  }
  seconds <- c(
    `predict(), with bands` = least_of(function() stats::predict(fit)),
    `predict(), mean` = least_of(function() stats::predict(fit, method = "mean")),
    `predict_many(), a path` = least_of(function() call_rust(rust_predict, many)) / paths
  )
  saved <- fit$seconds[["solve"]] - seconds
  data.frame(
    call = names(seconds),
    seconds = seconds,
    paths = ifelse(saved > 0, ceiling(fit$seconds[["fit"]] / saved), Inf),
    row.names = NULL
  )
}

break_even_lines <- function(table, seconds) {
  span <- function(seconds) ifelse(seconds < 1, paste(shown(1000 * seconds, 2), "ms"), paste(shown(seconds, 2), "s"))
  pays <- ifelse(
    is.finite(table$paths),
    paste("pays for the fit after", format(signif(table$paths, 2), big.mark = ",", trim = TRUE), "paths"),
    "no quicker than the model"
  )
  c(
    paste0("The fit took ", span(seconds[["fit"]]), ", and one solve of the model ", span(seconds[["solve"]]), "."),
    paste0("  ", format(table$call), "  ", format(span(table$seconds), justify = "right"), "  ", pays)
  )
}
