# Each prior is tabulated once, so that the sampler never calls R.

# A table for each unknown, then for each scale of noise, and then two for each discrepancy.
tabulate_priors <- function(priors, ranges, problem) {
  noisy <- names(problem$scales)[!is.na(problem$scales)]
  defaults <- c(
    lapply(colnames(ranges), function(name) list(range = ranges[, name], density = function(x) 0 * x)),
    lapply(noisy, function(name) noise_prior(problem$noise[[name]], problem$values[, name])),
    unlist(lapply(problem$discrepancy, discrepancy_priors, problem), recursive = FALSE)
  )
  names(defaults) <- c(colnames(ranges), problem$scales[noisy], discrepancy_names(problem$discrepancy))
  if (anyDuplicated(names(defaults))) {
    twice <- names(defaults)[anyDuplicated(names(defaults))]
    fail(c(paste(ticked(twice), "names both an unknown and a scale of noise."), i = "Rename it in the model."))
  }
  if (!is.null(priors) && !is.list(priors) && !is.character(priors)) {
    fail_argument("priors", "a named list of functions that return log densities", priors)
  }
  if (length(priors)) {
    check_unknown_names(names(priors), names(defaults), "priors", "unknown")
  }
  table_of <- function(default, name) {
    if (!name %in% names(priors)) {
      return(tabulate_prior(default$density, default$range, name))
    }
    if (identical(priors[[name]], "loguniform")) {
      return(tabulate_loguniform(default$range, name))
    }
    wanted <- "a function that returns log densities, or \"loguniform\""
    density <- check_function(priors[[name]], paste0("priors$", name), wanted)
    table <- tabulate_prior(density, default$range, name)
    warn_if_not_logged(density, table, name)
    table
  }
  Map(table_of, defaults, names(defaults))
}

noise_prior <- function(noise, values) {
  if (noise == "negbin") {
    return(list(range = c(1e-4, 1e8), density = function(x) stats::dt(x^-0.5, 3, log = TRUE) - 1.5 * log(x)))
  }
  sizes <- c(if (noise == "normal") c(stats::sd(values, na.rm = TRUE), max(abs(values), na.rm = TRUE)), 1)
  scale <- sizes[which(sizes > 0)[1]]
  list(range = scale * c(1e-9, 1e4), density = function(x) stats::dt(x / scale, 3, log = TRUE) - log(scale))
}

# Its sd has the prior of the noise's on that scale. Its time mostly lies between the data's spacing and their span.
discrepancy_priors <- function(name, problem) {
  seen <- observation_table(problem)
  seen <- seen[seen$column == name, ]
  ticks <- plain_numbers(problem$times)[seen$at]
  gaps <- diff(ticks)[seen$series[-1] == seen$series[-nrow(seen)] & diff(ticks) > 0]
  if (length(gaps) < 2) {
    fail(paste0("A discrepancy needs a series of three times or more, and ", ticked(name), " has none."))
  }
  ends <- c(stats::median(gaps), diff(range(ticks)))
  density <- function(x) stats::dlnorm(x, mean(log(ends)), max(diff(log(ends)) / 4, 0.5), log = TRUE)
  kind <- if (problem$noise[[name]] == "normal") "normal" else "lognormal"
  list(noise_prior(kind, seen$value), list(range = ends * c(0.01, 100), density = density))
}

tabulate_loguniform <- function(range, name) {
  if (range[[1]] <= 0) {
    fail(c(
      paste0("A log-uniform prior needs a positive range, unlike that of ", ticked(name), "."),
      i = "Give it a small positive lower end."
    ))
  }
  list(edges = log(unname(range)), log_densities = -log(diff(log(unname(range)))), logged = TRUE)
}

# Returns the cells' `edges`, which are `logged` for a positive range, and the normalised `log_densities` on that scale.
# Cells that matter are split until the density changes by less than 3% from one to the next.
tabulate_prior <- function(density, range, name) {
  logged <- range[[1]] > 0
  ends <- if (logged) log(range) else range
  edges <- seq(ends[[1]], ends[[2]], length.out = 2049)
  for (round in 1:10) {
    middles <- cell_middles(edges)
    logs <- call_prior(density, if (logged) exp(middles) else middles, name) + if (logged) middles else 0
    steep <- abs(diff(logs)) > 0.03 & pmax(logs[-1], logs[-length(logs)]) > max(logs) - 30
    split <- which(c(steep, FALSE) | c(FALSE, steep))
    if (!length(split) || round == 10 || length(edges) > 3e4) {
      break
    }
    edges <- sort(unique(c(edges, edges[split] + outer(diff(edges)[split], 1:3 / 4))))
  }
  mass <- max(logs) + log(sum(diff(edges) * exp(logs - max(logs))))
  # A density need not be normalised, so a small mass counts only if it grows towards the outside.
  if (!is.finite(mass) || (mass < -30 && which.max(logs) %in% c(1, length(logs)) && diff(range(logs)) > 10)) {
    fail(c(
      paste0("The prior of ", ticked(name), " has no mass in its range, ", shown_span(range, 4), "."),
      i = "Check its units, or fit again with a range that covers it. To fix a value, use `inputs` or `start`."
    ))
  }
  support <- range(which(logs > -Inf))
  list(
    edges = edges[support[1]:(support[2] + 1)],
    log_densities = logs[support[1]:support[2]] - mass,
    logged = logged
  )
}

call_prior <- function(density, x, name) {
  label <- paste("The prior of", ticked(name))
  hint <- "It must take a vector, and return the log density of each element. See `Vectorize()`."
  logs <- withCallingHandlers(density(x), error = function(condition) {
    if (!is_time_limit(condition)) fail(c(paste(label, "failed."), x = conditionMessage(condition), i = hint))
  })
  if (!is.numeric(logs) || length(logs) != length(x)) {
    fail(c(paste0(label, " returned ", described(logs), " for ", counted(length(x), "value"), "."), i = hint))
  }
  bad <- which(is.na(logs) | logs == Inf)[1]
  if (!is.na(bad)) {
    fail(c(paste0(label, " is ", logs[bad], " at ", shown(x[bad], 4), "."), i = "Return -Inf where it has no mass."))
  }
  as.double(logs)
}

# Values that are never negative, and add up to a probability, are a density that lacks `log = TRUE`.
warn_if_not_logged <- function(density, table, name) {
  edges <- if (table$logged) exp(table$edges) else table$edges
  values <- density(cell_middles(edges))
  area <- sum(values * diff(edges))
  if (min(values) >= 0 && min(values) < 0.5 * max(values) && area > 0.5 && area < 1.01) {
    label <- paste("The prior of", ticked(name))
    caution_data(paste(label, "looks like a density, not a log density."), i = "Add `log = TRUE`.")
  }
}
