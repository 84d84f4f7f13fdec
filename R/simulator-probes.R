# Probes: calls that find out what a deSolve-style model depends on.

# The `slopes` and their `names`, or NULL if the model fails, and whether it `read_time`: R evaluates `t` only if
# it is used.
try_model <- function(model, t, state, parms) {
  read_time <- FALSE
  watched <- function() {
    read_time <<- TRUE
    t
  }
  ask <- function() {
    slopes <- model(watched(), state, parms)[[1]]
    list(slopes = if (is.complex(t)) c(slopes, use.names = FALSE) else as.double(slopes), names = names(slopes))
  }
  c(tryCatch(suppressMessages(suppressWarnings(ask())), error = ignore_error), list(read_time = read_time))
}

try_at <- function(simulator, point, t = 0) {
  states <- seq_along(simulator$states)
  try_model(simulator$fun, t, point[states], with_inputs(simulator$parms, point[-states]))
}

differ <- function(a, b) {
  !identical(is.na(a), is.na(b)) || any(abs(a - b) > 1e-10 * abs(a), na.rm = TRUE)
}

# "none", "reads", "depends", or "may depend" if `t` reaches the derivative although no probe shows an effect.
use_of_time <- function(simulator, design, origin = 0) {
  points <- rows_of(design)[spread_among(nrow(design), 100)]
  readers <- Filter(function(point) try_at(simulator, point, origin)$read_time, points)
  if (!length(readers)) {
    return("none")
  }
  moves <- function(point, times) {
    first <- try_at(simulator, point, origin)$slopes
    !is.na(Position(function(t) differ(first, try_at(simulator, point, t)$slopes), times))
  }
  times <- probe_times(simulator, origin)
  for (i in seq_along(readers)) {
    # Two points meet every time, and the others share them once more.
    if (moves(readers[[i]], if (i <= 2) times else times[seq(i, length(times), length(readers))])) {
      return("depends")
    }
  }
  if (is.na(Position(function(point) time_is_tested(simulator, point, origin), readers))) "reads" else "may depend"
}

# Many scales, each day of a year, many calendar years, and the times that the model's own numbers suggest.
probe_times <- function(simulator, origin) {
  usual <- c(simulator$dt * c(1:20 / 2, 10^seq(1, 6, 0.05)), 10^seq(-2, 4, 0.05), 0:366 + 0.382, 1900:2100 + 0.382)
  own <- numbers_in(simulator[c("fun", "parms")])
  few <- utils::head(own, 20)
  marks <- sort(unique(c(own, outer(few, few, "+"), outer(few, few))))
  c(origin + c(usual, 10^(5:12) * 1.382), marks, marks[-1] - diff(marks) / 2, 2 * max(marks, 0) + 1)
}

# The first of the finite numbers in the code of `value`, and in what it holds and reads.
numbers_in <- function(value) {
  found <- search_all(value)
  parts <- lapply(unlist(lapply(found$functions, function(fun) calls_in(body(fun)))), as.list)
  plain <- function(x) {
    if (is.list(x)) lapply(unclass(x), plain) else if (is.double(x) || is.integer(x)) utils::head(c(unclass(x)), 500)
  }
  numbers <- unique(as.double(unlist(plain(list(parts, value, found$read)), use.names = FALSE)))
  utils::head(numbers[is.finite(numbers)], 2000)
}

# Whether `t` is compared or looked up on its way to the derivative, which then may change at any time at all. An NA
# shows that it gets there. A complex number passes through arithmetic that cancels, as in `0 * t`, but no comparison.
time_is_tested <- function(simulator, point, origin) {
  first <- try_at(simulator, point, origin)$slopes
  if (!differ(first, try_at(simulator, point, NA_real_)$slopes)) {
    return(FALSE)
  }
  turned <- try_at(simulator, point, complex(real = origin, imaginary = 1))$slopes
  !is.complex(turned) || differ(first, turned)
}

# The inputs that give the same `result(point, input, value)` at their two `ends` and between them, at all `points`.
# A result is NULL where the model fails.
idle_inputs <- function(ends, points, result) {
  moves <- function(k, input) {
    at <- function(share) result(points[[k]], input, sum(c(1 - share, share) * ends[, input]))
    lower <- at(0)
    # Multiples of the golden ratio give each point another value between the ends.
    is.null(lower) || !identical(lower, at(1)) || !identical(lower, at((k * (sqrt(5) - 1) / 2) %% 1))
  }
  Filter(function(input) is.na(Position(function(k) moves(k, input), seq_along(points))), colnames(ends))
}

# As when a name is misspelt. Such an input would be learned as having no effect.
caution_idle <- function(subject, idle) {
  if (length(idle)) {
    caution(c(
      paste0(subject, " does not change with the input ", ticked(idle), "."),
      i = "The model must read it from `parms`, by that name."
    ))
  }
}

check_order_in <- function(simulator, design, origin = 0) {
  states <- seq_along(simulator$states)
  point <- Find(function(point) length(try_at(simulator, point, origin)$slopes), rows_of(utils::head(design, 10)))
  if (!is.null(point)) {
    check_derivative_order(simulator$fun, origin, point[states], with_inputs(simulator$parms, point[-states]))
  }
}

check_dependencies <- function(simulator, design) {
  advice <- paste(
    "Use `dynemu(model, start = , times = )`, which follows any dependence on time. Or make that an input:",
    "read it from `parms`, and give its range in `inputs`."
  )
  check_order_in(simulator, design)
  switch(
    use_of_time(simulator, design),
    depends = fail_model(
      "The derivative of `model` depends on `t`, so one step does not stand for all the others.",
      i = advice
    ),
    `may depend` = caution(
      c(
        "The derivative of `model` is computed from `t`, although no probe found an effect.",
        x = "The fit ignores `t`, so it misses any pulse or switch at a time that was not tried.",
        i = advice
      ),
      "dynemu_warning_time"
    ),
    reads = tell(paste("`model` reads `t`, but no probe found an effect, so none is emulated.", advice))
  )
  results <- function(point, input, value) {
    point <- replace(point, input, value)
    slopes <- try_at(simulator, point)$slopes
    c(slopes, if (length(slopes) && length(simulator$outputs)) outputs_at(simulator, t(point)))
  }
  ends <- column_ranges(design)[, -seq_along(simulator$states), drop = FALSE]
  caution_idle("The derivative", idle_inputs(ends, rows_of(design), results))
}
