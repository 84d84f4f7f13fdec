# Runs that follow the posterior. Rust says what to run: see `calibrate/waves/`.
#
# A *source* makes whole runs for it. It has:
# * `stored`: the runs that it has already, in the order in which they were made;
# * `run(points, seed)`: makes a run for each row of the unknowns. The first of them gets the `seed`, if there is one;
# * `means(run)`: a finished run's values at the observations;
# * `rough_means(run)`, if those may be interpolated: the same by a rougher method;
# * `region(runs, ranges)`: a fit to some of the runs, over narrower ranges of the unknowns.

# With fewer whole runs than this, the waves could not even climb once.
least_wave_runs <- function(problem) {
  8 * (ncol(problem$unknowns$ranges) + 1)
}

# Returns the `posterior_parts()`, the `fit` of their region, an account of the `waves`, and all the `runs`.
follow_posterior <- function(source, problem, budget, draws, threads) {
  seen <- observation_table(problem)
  ranges <- problem$unknowns$ranges
  # With the seed of its first run, a call that is made again asks for the runs that it has stored.
  seed <- c(lapply(source$stored, `[[`, "seed"), list(NULL))[[1]] %||% as.double(sample.int(.Machine$integer.max, 1))
  waves <- call_rust(rust_new_waves, c(rust_data(problem, seen), count = ncol(ranges) + 0, seed = seed))
  runs <- run_waves(source, list(waves = waves, budget = budget + 0), ranges, nrow(seen), seed, threads)
  chains <- chain_request(draws)
  ended <- call_rust(rust_finish_waves, c(list(waves = waves), chains), "Calibrating", threads)
  if (is.null(ended)) {
    fail_too_few_waves(runs, ncol(ranges) + 3)
  }
  parts <- posterior_parts(ended$found, problem, seen, chains)
  nearby <- runs[sort(ended$nearby)]
  reached <- column_ranges(rbind(histories(nearby)[, colnames(ranges), drop = FALSE], unknown_draws(parts, ranges)))
  progress <- as_table(matrix(ended$progress, ncol = 3, byrow = TRUE))
  names(progress) <- c("runs", "expected", "found")
  account <- c(ended[c("scores", "settled", "random", "climbs", "hits")], list(progress = progress))
  typical <- succeeded(nearby)[[1]]
  slips <- if (!is.null(source$rough_means)) source$rough_means(typical) - typical$means
  account$interpolation <- if (any(slips != 0) && !ended$random) residual_shift(parts$checked, problem, slips) else 0
  c(parts, list(fit = source$region(nearby, reached), waves = account, runs = runs, nearby = nearby))
}

unknown_draws <- function(posterior, ranges) {
  some_draws(posterior$draws)[, colnames(ranges), drop = FALSE]
}

# Returns all runs, in the order in which Rust has them.
run_waves <- function(source, request, ranges, count, seed, threads) {
  points_of <- function(runs) histories(runs)[, colnames(ranges), drop = FALSE]
  stored <- source$stored
  keys <- if (length(stored)) point_keys(points_of(stored))
  runs <- list()
  news <- NULL
  report <- wave_reporter(request$budget - length(stored))
  repeat {
    asked <- call_rust(rust_advance_waves, c(request, news), threads = threads)
    points <- matrix(pmin(pmax(asked$points, ranges[1, ]), ranges[2, ]), ncol = ncol(ranges), byrow = TRUE)
    colnames(points) <- colnames(ranges)
    found <- pmatch(point_keys(points), keys)
    new <- is.na(found)
    # Stored runs that these waves do not ask for are of another call.
    others <- length(stored) > sum(!new) && (any(new) || !nrow(points))
    if (!others && !nrow(points)) {
      return(runs)
    }
    found <- if (others) seq_len(count_others(stored, length(runs), seed)) else found
    batch <- stored[found]
    if (!others && any(new)) {
      opens <- is.null(news) || !is.null(news$points)
      batch[new] <- source$run(points[new, , drop = FALSE], if (opens && new[1]) opening_seed(seed, length(runs)))
      report(sum(new), asked$error)
    }
    left <- !seq_along(stored) %in% found
    stored <- stored[left]
    keys <- keys[left]
    batch <- lapply(batch, with_means, source$means, count)
    runs <- c(runs, batch)
    means <- matrix(vapply(batch, `[[`, numeric(count), "means"), count)
    news <- list(means = means, points = if (others) t(points_of(batch)))
  }
}

# The seed of the first run that waves ask for, after they have taken in so many of other calls. It marks that place.
opening_seed <- function(seed, taken) {
  (seed + taken - 1) %% .Machine$integer.max + 1
}

# The first of the `stored` runs are of another call. They end where earlier waves opened, which these may yet repeat.
count_others <- function(stored, taken, seed) {
  opens <- vapply(stored, `[[`, 1, "seed") == opening_seed(seed, taken + seq_along(stored) - 1)
  c(which(opens[-1]), length(stored))[1]
}

# No key is the start of another, so `pmatch()` matches whole ones, and each only once.
point_keys <- function(points) {
  vapply(rows_of(points), function(point) paste0(paste(sprintf("%a", point), collapse = " "), ";"), "")
}

with_means <- function(run, means_of, count) {
  run$means <- if (is.null(run$cause)) means_of(run) else rep(NA_real_, count)
  if (is.null(run$cause) && !all(is.finite(run$means))) {
    run[c("cause", "part")] <- list("The result lacks some of the times or columns of `data`.", "pilots")
  }
  run
}

# A function that hears of each batch, and now and then tells how far the waves are.
wave_reporter <- function(most) {
  began <- told <- Sys.time()
  made <- 0
  function(count, error) {
    made <<- made + count
    if (seconds_since(told) > 30) {
      told <<- Sys.time()
      state <- if (is.na(error)) "the search goes on" else paste("the log posterior is known to", shown(error, 2))
      tell_progress(made, most, state, seconds_since(began) / made)
    }
  }
}

fail_too_few_waves <- function(runs, needed) {
  failed <- Filter(function(run) !is.null(run$cause), runs)
  if (length(failed)) {
    advice <- "Narrow the ranges to where the model can be run, or allow more `runs`."
    fail_too_few("runs", length(runs) - length(failed), length(failed), needed, failed[[1]], recover_runs(), advice)
  }
  fail(c(
    paste0("No posterior can be had from these ", counted(length(runs), "run"), "."),
    i = "Allow more `runs`, and see that the priors allow the ranges. `recover_runs()` returns the runs so far."
  ))
}

# An emulator of the posterior's region is good enough if its error widens a prediction's band by a few percent.
region_tolerance <- 0.2

# At most so many of the runs near the posterior are worth the time of that fit.
region_runs <- function(runs) {
  finished <- succeeded(runs)
  replicated <- replicate_groups(finished)
  kept <- union(spread_among(length(finished), 250), which(replicated %in% replicated[duplicated(replicated)]))
  lapply(finished[sort(kept)], replace, "means", NULL)
}
