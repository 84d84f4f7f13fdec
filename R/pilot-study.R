# The arguments of `dynemu(model, start =, times =)`, checked and gathered into a *study*: what varies, over
# which times, and how much may be spent on it. A fit keeps its study, so that it can be refined.
#
# From the arguments:
# * `states`, `inputs`: the names of the states, and of the inputs that vary.
# * `ranges`: a column for each of those, with the rows "lower" and "upper". `fixed` has the other inputs' values.
# * `order`: the names of all the inputs, as they were given.
# * `times`, `tolerance`, `strategy`, `settings`: as given.
# * `most_runs`, `most_solves`: the budgets of steps and solves. `has_budget` says whether the user set the latter.
# From the model, in `pilot-entry.R`:
# * `simulator`: what `run_task()` calls. Its results have the relative error `precision`.
# * `outputs`: the names of its further results to emulate. `logs` is from `read_scales()`.
# * `usual`: the start and inputs that a prediction has by default. `events` is from `read_events()`.
# * `event_function`: the `tidy_events()` that `events` stands for, if those are a function.
# * `grid`: the times at which steps end. `dt` is a step model's step, and `shortest` the least of steps that vary.
# * `signals`: the functions of time that the model reads, or NULL.
# While it is being fitted:
# * `began`, `solve_seconds`: when the fit began, and how long one solve takes. A fit has its `seconds` instead.
# * `apart`: whether each state has a kernel of its own.
new_study <- function(start, times, inputs, tolerance, n, solves, settings, strategy) {
  if (missing(start)) {
    fail_absent("start", "the first value of each state, or its range, as well as `times`")
  }
  check_increasing(times, least = 2)
  first <- read_varying(start, "start")
  check_limit(ncol(first), "states", "state")
  check_solve_size(length(times), ncol(first))
  varied <- if (length(inputs)) read_varying(inputs, "inputs") else first[, 0, drop = FALSE]
  shared <- intersect(colnames(first), colnames(varied))
  if (length(shared)) {
    fail(paste0(ticked(shared), " cannot be in both `start` and `inputs`."))
  }
  fixed <- varied["lower", ] == varied["upper", ]
  check_limit(sum(!fixed), "variables", "input")
  if (all(fixed) && all(first["lower", ] == first["upper", ])) {
    first <- vary_by_default(first)
  }
  study <- list(
    states = colnames(first),
    inputs = colnames(varied)[!fixed],
    ranges = cbind(first, varied[, !fixed, drop = FALSE]),
    fixed = row_of(varied, "lower")[fixed],
    order = colnames(varied),
    times = own_copy(plain_numbers(times)),
    tolerance = check_positive(tolerance, "tolerance"),
    most_runs = if (!is.null(n)) check_runs_allowed(n) else 600,
    most_solves = check_count(solves %||% 44, "solves", least = 4),
    has_budget = !is.null(solves),
    strategy = check_strategy(strategy),
    settings = settings,
    began = Sys.time()
  )
  structure(study, class = "dynemu_study")
}

# A fit holds all its solves at once, of which the first pilots are a dozen.
check_solve_size <- function(times, states) {
  check_limit(times - 1, "steps", "step")
  each <- paste(counted(states, "state"), "at", counted(times, "time"))
  check_limit(12 * times * states, "result", "number", paste0("A fit keeps 12 solves of ", each, ". Give fewer times."))
}

check_runs_allowed <- function(n) {
  n <- check_count(n, "n", least = 0)
  check_limit(n + n %/% 2, "runs", "run", "The fit also uses half as many of the pilots' own steps.")
  n
}

# A value or a range for each name, as a matrix with the rows "lower" and "upper".
read_varying <- function(x, arg) {
  if (!(is.list(x) || holds_numbers(x)) || !length(x)) {
    fail_argument(arg, "a named vector, or a named list with a value or `c(lower, upper)` for each", x)
  }
  if (is.null(names(x)) && arg == "start") {
    names(x) <- if (is.matrix(x) && nrow(x) == 1 && !is.null(colnames(x))) colnames(x) else default_names(length(x))
  }
  names <- check_names(names(x), arg)
  x <- if (is.list(x)) as.list(x) else as_parts(x)
  single <- vapply(x, function(part) length(part) == 1 || (length(part) == 2 && isTRUE(part[1] == part[2])), TRUE)
  ends <- matrix(0, 2, length(x), dimnames = list(c("lower", "upper"), names))
  if (any(single)) {
    ends[, single] <- rep(check_point(lapply(x[single], `[`, 1), names[single], arg), each = 2)
  }
  if (!all(single)) {
    ends[, !single] <- check_ranges(x[!single], arg)
  }
  ends
}

vary_by_default <- function(first) {
  if (all(first == 0)) {
    fail(c(
      "Nothing varies, and every start is zero, so there is only one path to emulate.",
      i = "Give `c(lower, upper)` for a state in `start`, or for a parameter in `inputs`."
    ))
  }
  tell("Nothing varies, so each start that is not zero will vary by 10%. Ranges in `start` or `inputs` say otherwise.")
  first + c(-0.1, 0.1) * abs(first)
}

# For each of `names`: 1 for a log scale, 0 for a linear one, and NA where `scales` leaves it open.
read_scales <- function(scales, names) {
  logs <- stats::setNames(rep(NA_real_, length(names)), names)
  if (identical(scales, "auto")) {
    return(logs)
  }
  scales <- if (is.list(scales)) unlist(scales) else scales
  if (!is.character(scales) || is.null(names(scales)) || !all(scales %in% c("auto", "linear", "log"))) {
    fail_argument("scales", "\"auto\", or a named vector of \"linear\" and \"log\"", scales)
  }
  unknown <- setdiff(check_names(names(scales), "scales"), names)
  if (length(unknown)) {
    fail(c(paste0("`scales` can name only ", ticked(names), "."), x = paste0("Unknown: ", ticked(unknown), ".")))
  }
  logs[names(scales)] <- c(auto = NA, linear = 0, log = 1)[scales]
  logs
}

check_logs_positive <- function(logs, lowest) {
  negative <- intersect(names(logs)[logs %in% 1], names(lowest)[lowest < 0])
  if (length(negative)) {
    fail(c(
      paste0(
        ticked(negative[1]),
        " cannot have a log scale, because it reaches ",
        shown(lowest[[negative[1]]], 4),
        "."
      ),
      i = "Leave it out of `scales`."
    ))
  }
}

# Such a range is explored on a log scale.
spans_decades <- function(ranges) {
  ranges["lower", ] > 0 & ranges["upper", ] > 10 * ranges["lower", ]
}

# Until the scales have been read, none is.
explored_in_logs <- function(study) {
  spans_decades(study$ranges) & colnames(study$ranges) %in% names(study$logs)[!study$logs %in% 0]
}

# The reverse of `place_scenarios()`.
unit_scenarios <- function(study, scenarios) {
  values <- t(rbind(study$ranges, scenarios))
  logged <- explored_in_logs(study)
  values[logged, ] <- log(pmax(values[logged, ], .Machine$double.xmin))
  varies <- values[, 1] < values[, 2]
  t((values[varies, -(1:2), drop = FALSE] - values[varies, 1]) / (values[varies, 2] - values[varies, 1]))
}

# Scenarios at the rows of `unit`, which has a column for each start and input that varies.
place_scenarios <- function(study, unit) {
  ranges <- study$ranges
  scenarios <- repeated_row(row_of(ranges, "lower"), nrow(unit))
  varies <- ranges["lower", ] < ranges["upper", ]
  lower <- ranges["lower", varies]
  upper <- ranges["upper", varies]
  logged <- explored_in_logs(study)[varies]
  values <- lower + t(unit) * (upper - lower)
  values[logged, ] <- lower[logged] * (upper[logged] / lower[logged])^t(unit)[logged, ]
  scenarios[, varies] <- t(values)
  scenarios
}

# So many scenarios, spread over the ranges. `to_edges` crowds them towards the ends, where errors are largest.
draw_scenarios <- function(study, count, to_edges = FALSE) {
  unit <- matrix(replicate(count_varying(study), (sample.int(count) - stats::runif(count)) / count), count)
  place_scenarios(study, if (to_edges) sinpi(unit / 2)^2 else unit)
}

# So many scenarios, away from the failures of a `map`. They are the farthest from the `known` ones among a few times as
# many at random: more of a choice would crowd them in the corners.
spread_scenarios <- function(study, known, count, map = NULL) {
  options <- draw_scenarios(study, 3 * count + if (is.null(map)) 0 else 9 * count)
  options <- options[utils::head(order(is_likely_to_fail(map, options)), 3 * count), , drop = FALSE]
  safe <- ifelse(is_likely_to_fail(map, options), 1e-3, 1)
  chosen <- maximin(unit_scenarios(study, options), unit_scenarios(study, known), count = count, weights = safe)$rows
  # A call that is made again with its seed may draw only what it has run already.
  more <- if (length(chosen) < count) spread_scenarios(study, rbind(known, options), count - length(chosen), map)
  rbind(options[chosen, , drop = FALSE], more)
}

# The middle of each range, or an input's value in `parms`.
usual_scenario <- function(study, parms) {
  usual <- row_of(place_scenarios(study, matrix(0.5, 1, count_varying(study))), 1)
  given <- Filter(function(name) is_number(parms[[name]]), intersect(study$inputs, names(parms)))
  given <- vapply(given, function(name) as.double(parms[[name]]), 1)
  inside <- given >= study$ranges["lower", names(given)] & given <= study$ranges["upper", names(given)]
  replace(usual, names(given)[inside], given[inside])
}
