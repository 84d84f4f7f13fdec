# Solves a deSolve-style model. One short step is cheapest in the core's solver, and all else in `lsoda()`. What
# that cannot do, the core takes over: jumps, models that call deSolve themselves, and saying what went wrong.
#
# The choice is made anew for each problem, in a few calls of the model. Remembering it would make a run depend
# on the runs before it, and so on the number of workers.

# Starts from the named vector `start`, and returns a row for each time. `atol` is a share of each state's `scale`.
# The model is called at least once in any time of `longest_gap`. By default `lsoda()` is not asked for more than
# 12 digits: a stiff run pays dearly for each, and no fit could use more.
solve_ode <- function(model, start, times, parms, scale, rtol, atol, longest_gap = Inf, lsoda_rtol = max(rtol, 1e-12)) {
  caller <- model_caller(model, names(start), parms)
  problem <- list(start = start, times = times, scale = scale, rtol = rtol, atol = atol, longest_gap = longest_gap)
  end <- if (length(times) == 2 && longest_gap == Inf) solve_in_core(caller, problem, if_short = TRUE)
  solution <- if (is.null(end)) {
    (if (!within_desolve()) solve_with_lsoda(caller, problem, lsoda_rtol)) %||%
      solve_in_core(caller, problem, if_short = FALSE)
  } else {
    rbind(start, end)
  }
  caller$release()
  unname(solution)
}

# Calls the model for `slopes()`. A solver calls it thousands of times, and no condition can pass through Rust,
# so handlers `hold()` its conditions, and `release()` signals each different one afterwards.
model_caller <- function(model, states, parms) {
  held <- list()
  at <- NULL
  release <- function() {
    for (condition in held) {
      switch(condition_kind(condition), warning = warning, message = message, signalCondition)(condition)
    }
  }
  list(
    slopes = function(t, state) {
      names(state) <- states
      at <<- state
      slopes <- as_derivative(model(t, state, parms), states)
      at <<- NULL
      slopes
    },
    is_running = function() !is.null(at),
    hold = function(condition) {
      if (length(held) < 50 && !inherits(condition, "interrupt")) {
        held <<- unique(c(held, list(condition)))
      }
      switch(
        condition_kind(condition),
        warning = tryInvokeRestart("muffleWarning"),
        message = tryInvokeRestart("muffleMessage")
      )
    },
    release = release,
    raise = function(condition) {
      release()
      stop(if (is.null(at)) condition else model_failure(condition, at))
    }
  )
}

condition_kind <- function(condition) {
  c(intersect(class(condition), c("warning", "message")), "other")[1]
}

# The model's error with the state added to its message. It keeps its own classes and fields.
model_failure <- function(condition, state) {
  if (inherits(condition, "dynemu_error_shape") || is_time_limit(condition)) {
    return(condition)
  }
  text <- paste0("The model failed at the state ", shown_point(state), ": ", conditionMessage(condition))
  failure <- tryCatch(fail_model(text), dynemu_error = identity)
  fields <- setdiff(names(condition), c(names(failure), "body"))
  failure[fields] <- unclass(condition)[fields]
  class(failure) <- c(setdiff(class(condition), class(failure)), class(failure))
  failure
}

# With `if_short`, the last state alone, or NULL if the problem is stiff or long.
solve_in_core <- function(caller, problem, if_short) {
  stopped_by <- NULL
  stop_for <- function(condition) {
    stopped_by <<- condition
    NULL
  }
  derivative <- function(t, state) {
    withCallingHandlers(tryCatch(allowInterrupts(caller$slopes(t, state)), error = stop_for), condition = caller$hold)
  }
  request <- c(problem, derivative = derivative, if_short = if_short)
  solve <- function(request, job) {
    outcome <- rust_solve(request, job)
    if (is.null(stopped_by)) outcome else allowInterrupts(caller$raise(stopped_by))
  }
  call_rust(solve, request)
}

# Whether a solver of deSolve is waiting for this call. Even a refused call of another one would corrupt it.
within_desolve <- function() {
  desolve <- asNamespace("deSolve")
  any(vapply(seq_len(sys.nframe()), function(frame) identical(environment(sys.function(frame)), desolve), TRUE))
}

# NULL unless all went well.
solve_with_lsoda <- function(caller, problem, rtol) {
  times <- problem$times
  derivative <- lsoda_derivative(caller, times[1], times[length(times)])
  troubled <- FALSE
  hold <- function(condition) {
    if (caller$is_running()) {
      return(caller$hold(condition))
    }
    troubled <<- TRUE
    tryInvokeRestart("muffleWarning")
  }
  solve <- function() {
    deSolve::lsoda(
      unname(problem$start),
      times - times[1],
      derivative,
      NULL,
      rtol = rtol,
      atol = problem$atol * problem$scale * rtol / problem$rtol,
      tcrit = times[length(times)] - times[1],
      hmax = if (is.finite(problem$longest_gap)) problem$longest_gap else 0,
      maxsteps = 5e4
    )
  }
  result <- with_printed(tryCatch(withCallingHandlers(solve(), warning = hold, message = hold), error = identity))
  # The Fortran code prints its complaints, and begins each with the name of a routine.
  complained <- grepl("(DLSODA|DINTDY)-", result$printed, useBytes = TRUE)
  if (!complained) {
    cat(result$printed)
  }
  solution <- result$value
  if (inherits(solution, "error")) {
    nested <- grepl("cannot be nested", conditionMessage(solution)[1], fixed = TRUE, useBytes = TRUE)
    if (is_time_limit(solution) || (caller$is_running() && !nested)) caller$raise(solution)
  } else if (!troubled && !complained && nrow(solution) == length(times) && all(is.finite(solution))) {
    solution[, -1, drop = FALSE]
  }
}

# The derivative over the time since `origin`, which keeps small steps exact at late times.
lsoda_derivative <- function(caller, origin, end) {
  calls <- calls_then <- 0
  first <- then <- NULL
  function(t, state, parms) {
    slopes <- if (all(is.finite(state))) caller$slopes(min(origin + t, end), state) else NA
    calls <<- calls + 1
    first <<- first %||% slopes
    if (!identical(t, then)) {
      then <<- t
      calls_then <<- calls
    }
    # Near a blow-up, lsoda goes on with steps that are too short to change the time.
    stalled <- calls - calls_then > 100 + 10 * length(state)
    # deSolve tries the start before it locks itself, and again after. A model that needs deSolve, and hides that
    # it was refused, then answers differently.
    refused <- calls == 2 && t == 0 && !identical(slopes, first)
    if (stalled || refused || !all(is.finite(slopes))) {
      stop("lsoda cannot go on")
    }
    list(slopes)
  }
}

# The `value` of `code`, and what it `printed`.
with_printed <- function(code) {
  connection <- rawConnection(raw(), "w")
  sink(connection)
  on.exit({
    sink()
    close(connection)
  })
  list(value = code, printed = rawToChar(rawConnectionValue(connection)))
}
