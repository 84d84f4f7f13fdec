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
    table <- tabulate_prior(density, default$range, name, may_spike = TRUE)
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
tabulate_prior <- function(density, range, name, may_spike = FALSE) {
  # Logarithms would only cost digits where a range is narrow beside its size.
  logged <- range[[1]] > 0 && range[[2]] > 1.001 * range[[1]]
  ends <- if (logged) log(range) else range
  edges <- seq(ends[[1]], ends[[2]], length.out = 2049)
  if (may_spike) {
    edges <- with_spikes(edges, logged, range, function(x, ...) call_prior(density, x, name, ...))
  }
  for (round in 1:14) {
    middles <- cell_middles(edges)
    logs <- call_prior(density, if (logged) exp(middles) else middles, name, FALSE) + if (logged) middles else 0
    steep <- abs(diff(logs)) > 0.03 & pmax(logs[-1], logs[-length(logs)]) > max(logs) - 30
    split <- which(c(steep, FALSE) | c(FALSE, steep))
    if (!length(split) || round == 14 || length(edges) > 3e4) {
      break
    }
    edges <- sort(unique(c(edges, edges[split] + outer(diff(edges)[split], 1:3 / 4))))
  }
  mass <- max(logs) + log(sum(diff(edges) * exp(logs - max(logs))))
  # A density need not be normalised, so a small mass counts only if it grows towards the outside.
  if (!is.finite(mass) || (mass < -30 && which.max(logs) %in% c(1, length(logs)) && diff(range(logs)) > 10)) {
    fail(c(
      paste0("The prior of ", ticked(name), " has no mass in its range, ", shown_span(range, 4), "."),
      i = "Check its units, or fit again with a range that covers it.",
      i = "If it is too narrow to be found, fix the value with `inputs` or `start`."
    ))
  }
  # No likelihood outweighs the rest, and without it the sampler's coordinate resolves a narrow prior.
  support <- range(which(logs > max(logs) - 1e6))
  list(
    edges = edges[support[1]:(support[2] + 1)],
    log_densities = logs[support[1]:support[2]] - mass,
    logged = logged
  )
}

# `edges` with a tiny cell on each part of a density that is too narrow for their middles to meet. People put those at
# round numbers, so these are tried, and many more if no mass has shown at all.
with_spikes <- function(edges, logged, range, logs_at) {
  natural <- if (logged) exp else identity
  middles <- natural(cell_middles(edges))
  seen <- logs_at(middles)
  for (digits in c(3, 5)) {
    even <- if (digits > 3) natural(seq(edges[1], edges[length(edges)], length.out = 2^19))
    tried <- c(round_numbers(range, digits), even)
    tried <- tried[tried > range[[1]] & tried < range[[2]]]
    logs <- if (length(tried)) suppressWarnings(logs_at(tried, strict = FALSE))
    before <- findInterval(tried, middles, all.inside = TRUE)
    spikes <- which(logs > pmax(seen[before], seen[before + 1]) + 0.1)
    if (length(spikes) || any(seen > -Inf)) {
      break
    }
  }
  places <- tried[spikes[spread_among(length(spikes), 100)]]
  places <- if (logged) log(places) else places
  width <- pmax(1e-9 * (edges[2] - edges[1]), 4 * .Machine$double.eps * abs(places))
  sort(unique(c(edges, places - width, places + width)))
}

# Those of so many significant digits, in the decades that `range` reaches.
round_numbers <- function(range, digits) {
  top <- max(abs(range))
  bottom <- max(if (prod(sign(range)) > 0) min(abs(range)) else 1e-6 * top, 1e-13 * top)
  sizes <- outer(seq(10^(digits - 1), 10^digits - 1), 10^(floor(log10(bottom)):floor(log10(top)) - digits + 1))
  c(if (range[[1]] < 0) -sizes, 0, sizes)
}

# Unless it is `strict`, points where a density has no value, such as a pole, have no mass.
call_prior <- function(density, x, name, strict = TRUE) {
  label <- paste("The prior of", ticked(name))
  hint <- "It must take a vector, and return the log density of each element. See `Vectorize()`."
  logs <- withCallingHandlers(density(x), error = function(condition) {
    if (!is_time_limit(condition)) fail(c(paste(label, "failed."), x = conditionMessage(condition), i = hint))
  })
  if (!is.numeric(logs) || length(logs) != length(x)) {
    fail(c(paste0(label, " returned ", described(logs), " for ", counted(length(x), "value"), "."), i = hint))
  }
  bad <- which(is.na(logs) | logs == Inf)
  if (strict && length(bad)) {
    found <- paste0(label, " is ", logs[bad[1]], " at ", shown(x[bad[1]], 4), ".")
    fail(c(found, i = "Return -Inf where it has no mass."))
  }
  replace(as.double(logs), bad, -Inf)
}

# Values that are never negative, and add up to a probability, are a density that lacks `log = TRUE`.
warn_if_not_logged <- function(density, table, name) {
  edges <- if (table$logged) exp(table$edges) else table$edges
  values <- call_prior(density, cell_middles(edges), name, FALSE)
  area <- sum(values * diff(edges))
  if (min(values) >= 0 && min(values) < 0.5 * max(values) && area > 0.5 && area < 1.01) {
    label <- paste("The prior of", ticked(name))
    caution_data(paste(label, "looks like a density, not a log density."), i = "Add `log = TRUE`.")
  }
}
