# What a user may do with a saved object. tools/save-fixtures.R stores what a release made of each of these, and
# test-fit-format.R compares. A case has the object as its `fit`, and the `arguments` and `path` of a prediction. It
# may have `data` to calibrate on, and what is then `fixed`.

on_case <- function(verb, case, ...) do.call(verb, c(list(case$fit, ...), case$arguments))

# The arguments that `predict()` would see, by name.
named_arguments <- function(case) {
  as.list(match.call(function(start, times, inputs) NULL, as.call(c(quote(predict), case$arguments))))[-1]
}

drawn_on_nothing <- function(code) {
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  force(code)
  TRUE
}

is_printed <- function(x) length(utils::capture.output(print(x))) > 0

mean_and_sd <- function(result) list(mean = result$mean[], sd = result$sd[])

posterior_moments <- function(post) as.list(summary(post)[c("variable", "mean", "sd")])

fit_verbs <- list(
  summary = function(case) is_printed(summary(case$fit)),
  predict = function(case) mean_and_sd(on_case(predict, case)),
  moments = function(case) mean_and_sd(on_case(predict, case, method = "moments")),
  predict_many = function(case) {
    given <- named_arguments(case)
    start <- given$start
    starts <- if (case$fit$source == "series") {
      list(start, start)
    } else if (is.null(start)) {
      as.data.frame(as.list(given$inputs))
    } else {
      rbind(start, start)
    }
    given[c("start", if (is.null(start)) "inputs")] <- NULL
    mean_and_sd(do.call(predict_many, c(list(case$fit, starts, method = "path"), given)))
  },
  simulate = function(case) {
    draws <- do.call(simulate, c(list(case$fit, 200, 1), named_arguments(case)))
    list(mean = apply(draws, 1:2, stats::median), sd = on_case(predict, case)$sd)
  },
  check_fit = function(case) check_fit(case$fit)$table[c("state", "rmse", "relative")],
  refine = function(case) {
    refined <- if (is.null(case$fit$validation)) on_case(refine, case, runs = 3) else refine(case$fit, runs = 5)
    whole <- identical(case$fit[["strategy"]], "direct")
    made <- function(fit) if (whole) length(fit$work$pilots) else nrow(fit$runs$before)
    made(refined) > made(case$fit)
  },
  suggest_runs = function(case) {
    whole <- case$fit$source %in% c("saved", "run")
    points <- if (whole) suggest_runs(case$fit, runs = 2) else on_case(suggest_runs, case, runs = 2)
    list(nrow(points), names(points))
  },
  coef = function(case) coef(case$fit)[, , drop = FALSE],
  logLik = function(case) c(logLik(case$fit)),
  calibrate = function(case) {
    if (!is.null(case$data)) {
      posterior_moments(do.call(calibrate, c(list(case$fit, case$data, draws = 1000), case$fixed)))
    }
  },
  sensitivity_indices = function(case) {
    if (!is.null(case$data)) {
      indices <- do.call(sensitivity_indices, c(list(case$fit, range(case$data$time), n = 1024), case$fixed))
      as.data.frame(indices)[indices$time == max(indices$time), ]
    }
  }
)

calibration_verbs <- list(
  summary = function(case) posterior_moments(case$fit),
  coef = function(case) coef(case$fit),
  as.data.frame = function(case) colMeans(as.data.frame(case$fit)),
  predict = function(case) mean_and_sd(on_case(predict, case)),
  plot_path = function(case) drawn_on_nothing(plot(case$fit, "path")),
  plot_residuals = function(case) drawn_on_nothing(plot(case$fit, "residuals")),
  suggest_wave = function(case) names(suggest_runs(case$fit, runs = 4))
)

# A fit that is made now from saved data need not be the one that was made then.
refitting_verbs <- list(
  dynemu = function(case) {
    fit <- do.call(dynemu, c(list(case$fit), case$arguments))
    list(fit$states, fit$inputs, nrow(fit$failures))
  }
)

path_verbs <- list(
  print_path = function(case) is_printed(case$path),
  plot_saved_path = function(case) drawn_on_nothing(plot(case$path)),
  summarise_path = function(case) is_printed(summary(case$path)),
  path_as_data_frame = function(case) dim(as.data.frame(case$path)),
  horizon = function(case) horizon(case$path, 0.01)
)

verbs_for <- function(case) {
  x <- case$fit
  c(
    print = function(case) is_printed(case$fit),
    plot = if (inherits(x, c("dynemu_fit", "dynemu_calibration", "dynemu_check", "dynemu_sensitivity"))) {
      function(case) drawn_on_nothing(plot(case$fit))
    },
    if (inherits(x, "dynemu_fit")) fit_verbs,
    if (inherits(x, "dynemu_calibration")) calibration_verbs,
    if (inherits(x, c("dynemu_step_pairs", "dynemu_saved_runs", "dynemu_run_model"))) refitting_verbs,
    if (inherits(x, "dynemu_sensitivity")) list(as.data.frame = function(case) c(as.data.frame(case$fit))),
    if (!is.null(case$path)) path_verbs
  )
}

use_case <- function(verb, case) {
  set.seed(1)
  suppressMessages(suppressWarnings(verb(case), classes = "dynemu_warning"))
}
