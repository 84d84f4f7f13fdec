#' Plot a posterior
#'
#' @param x A `dynemu_calibration`, from [calibrate()].
#' @param type `"posterior"` draws each variable's posterior against its prior, around its draws. `"pairs"` draws
#'   each pair of variables, with their correlation. `"path"` draws the fitted path over the data, with 95% bands
#'   for the path and for new observations. `"residuals"` draws what the path leaves to the noise, which should be
#'   independent and standard normal. `"waves"` draws how far each run's log posterior falls below the best, and the
#'   emulator's error in it. Poor runs after a wave are further climbs, in search of other modes.
#' @param variables `NULL`, or a character vector of the variables to show, or for `"path"` and `"residuals"` of the
#'   observed columns, or of their groups, as in `"amount[3,north]"`. The default is the first 12.
#' @param ... Graphical parameters for each panel.
#' @return `x`, invisibly.
#' @inherit summary.dynemu_calibration examples
#' @export
plot.dynemu_calibration <- function(x, type = "posterior", variables = NULL, ...) {
  problem <- check_calibration(x, "x")$problem
  check_choice(type, c("posterior", "pairs", "path", "residuals", "waves"), "type")
  seen <- observation_table(problem)
  of_data <- type %in% c("path", "residuals")
  if (of_data && is.character(variables)) {
    variables <- union(seen$series[seen$column %in% variables], setdiff(variables, seen$column))
  }
  variables <- choose_panels(variables, if (of_data) unique(seen$series) else names(problem$priors), "variables")
  if (of_data) {
    (if (type == "path") draw_fitted_paths else draw_residuals)(x, variables, ...)
  } else if (type == "waves") {
    draw_waves(x, ...)
  } else if (type == "pairs" && length(variables) > 1) {
    draw_pairs(some_draws(x$draws, 1000)[, variables], ...)
  } else {
    draws <- some_draws(x$draws)
    with_panels(length(variables), function(panel) {
      draw_marginal(draws[, variables[panel]], variables[panel], problem, ...)
      if (panel == 1) add_key(c(posterior = "band", prior = "truth"))
    })
  }
  invisible(x)
}

draw_marginal <- function(values, name, problem, ...) {
  prior <- problem$priors[[name]]
  bulk <- stats::quantile(values, c(0.002, 0.998), names = FALSE)
  ranges <- problem$unknowns$ranges
  ends <- if (name %in% colnames(ranges)) ranges[, name] else c(0, 1.3 * min(bulk[2], 10 * stats::median(values)))
  # A narrow posterior would be a mere line on its whole range.
  ends <- c(max(ends[1], bulk[1] - 3 * diff(bulk)), min(ends[2], bulk[2] + 3 * diff(bulk)))
  breaks <- seq(max(ends[1], min(values)), min(ends[2], max(values)), length.out = 31)
  heights <- tabulate(findInterval(values, breaks, rightmost.closed = TRUE), 30) / length(values) / diff(breaks)
  at <- cell_middles(seq(ends[1], ends[2], length.out = 401))
  cells <- findInterval(if (prior$logged) log(at) else at, prior$edges)
  density <- c(0, exp(prior$log_densities), 0)[cells + 1] / if (prior$logged) at else 1
  open_panel(ends, c(0, heights, pmin(density, 2 * max(heights))), name, "density", ...)
  graphics::rect(breaks[-31], 0, breaks[-1], heights, col = colours[["band"]], border = colours[["band"]])
  graphics::lines(rep(breaks, each = 2), c(0, rep(heights, each = 2), 0), col = colours[["mean"]])
  draw_truth(at, density)
}

draw_pairs <- function(draws, ...) {
  faint <- grDevices::adjustcolor(colours[["mean"]], 0.25)
  cloud <- function(x, y, ...) graphics::points(x, y, pch = 16, cex = 0.5, col = faint)
  correlation <- function(x, y, ...) {
    r <- stats::cor(x, y)
    middle <- c(graphics::grconvertX(0.5, "npc"), graphics::grconvertY(0.5, "npc"))
    graphics::text(middle[1], middle[2], sprintf("%.2f", r), cex = 0.9 + 0.8 * abs(r))
  }
  ours <- list(x = draws, lower.panel = cloud, upper.panel = correlation, gap = 0.3)
  do.call(graphics::pairs, utils::modifyList(ours, list(...)))
}

draw_fitted_paths <- function(calibration, columns, ...) {
  problem <- calibration$problem
  times <- smooth_times(calibration$fit, problem)
  seen <- observation_table(problem)
  path <- with_seed(1, stats::predict(calibration, times))
  new <- with_seed(1, suppressWarnings(stats::predict(calibration, times, "observations"), classes = "dynemu_warning"))
  logged <- is_log(list(...)[["log"]] %||% "", "y")
  with_panels(length(columns), function(panel) {
    name <- columns[panel]
    own <- seen[seen$series == name, ]
    outer <- cbind(new$lower[, name], new$upper[, name])
    observed <- own$value
    # Successes are shown as shares of their trials, like the path.
    if (problem$noise[[own$column[1]]] == "binomial") {
      observed <- observed / own$known
      outer <- outer / own$known[nearest_index(plain_numbers(times), plain_numbers(problem$times)[own$at])]
    }
    open_panel(times, drawable(c(outer, observed), logged), "time", name, ...)
    known <- which(!is.na(outer[, 1]))
    edge <- pmax(c(outer[known, 1], rev(outer[known, 2])), graphics::grconvertY(-0.1, "npc"))
    graphics::polygon(times[c(known, rev(known))], edge, col = "grey90", border = NA)
    draw_band(times, path$mean[, name], path$lower[, name], path$upper[, name])
    graphics::points(problem$times[own$at], observed, pch = ifelse(own$below, 6, 16), cex = 0.8)
    if (panel == 1) {
      key_above(
        c("data", "mean", "95% of paths", "95% of observations"),
        col = c("black", colours[c("mean", "band")], "grey90"),
        pch = c(16, NA, 15, 15),
        pt.cex = c(0.8, 1, 1.8, 1.8),
        lty = c(0, 1, 0, 0),
        lwd = 2
      )
    }
  })
}

# Times from the start to the last observation, as close together as the fit allows and the eye needs.
smooth_times <- function(fit, problem) {
  ends <- c(problem$unknowns$origin, max(plain_numbers(problem$times)))
  # An input with a value for each row of the data has none for other times.
  by_row <- function(input) is.numeric(input) && is.null(dim(input)) && length(input) > 1
  inputs <- problem$unknowns$inputs
  untimed <- !"time" %in% colnames(inputs) && (is_table(inputs) || any(vapply(inputs, by_row, TRUE)))
  if (ends[1] == ends[2] || untimed) {
    return(problem$times)
  }
  ticks <- if (is.null(fit[["dt"]])) {
    seq(ends[1], ends[2], length.out = 161)
  } else {
    ends[1] + fit$dt * (spread_among(round(diff(ends) / fit$dt) + 1, 161) - 1)
  }
  if (is.object(problem$times)) ticks_as_dates(ticks, problem$times) else ticks
}
