# The commonest prediction is one of many in a loop: plain numbers within the fitted ranges, and all else as in the
# last. Nothing about it can call for a warning, so its request is the last one with those numbers put in.

# As `path_request()`, with the scenario as `for_rust()` leaves it. It is NULL for any other prediction.
quick_request <- function(handle, fit, start, times, inputs, options) {
  start <- if (!missing(start)) start
  times <- if (missing(times)) .subset2(fit, "times") else times
  if (!is_plain(start) || !is_plain(inputs)) {
    return(NULL)
  }
  asked <- list(times, names(start), names(inputs), options)
  known <- handle$derived$last
  if (!identical(asked, known$asked)) {
    known <- plain_places(fit, names(start), times, names(inputs), options)
  }
  values <- as.double(c(start, inputs))
  # A number next to zero may be a 64-bit integer that has lost its class.
  is_usual <- all(values >= known$lower, values <= known$upper, values == 0 | abs(values) >= .Machine$double.xmin)
  if (is.null(known) || is.na(is_usual) || !is_usual) {
    return(NULL)
  }
  if (is.null(known$request)) {
    # From the middles, so that no prediction depends on the one before it.
    middles <- as.list(stats::setNames((known$lower + known$upper) / 2, c(names(start), names(inputs))))
    of_inputs <- if (length(inputs)) middles[names(inputs)]
    known$request <- path_request(fit, unlist(middles[names(start)]), times, of_inputs, NULL, options)
    known$request$scenario <- for_rust(known$request$scenario)
    # A timetable may have a constant input itself, in place of the history.
    known$held <- c(logical(length(fit$states)), lengths(known$request$scenario$inputs) > 0)[known$places]
    known$asked <- own_copy(asked)
    handle$derived$last <- known
  }
  request <- known$request
  held <- known$held
  request$scenario$history[known$places[!held]] <- values[!held]
  if (any(held)) {
    request$scenario$inputs[known$places[held] - length(fit$states)] <- values[held]
  }
  # They become the path's, where the user may change them in place.
  request$scenario$times <- own_copy(times)
  request
}

# Whether `x` is NULL, or a named vector or list of single doubles with no class.
is_plain <- function(x) {
  if (!identical(names(attributes(x)), "names")) {
    return(is.null(x))
  }
  if (is.list(x)) {
    for (part in x) {
      if (!is.double(part) || length(part) != 1 || is.object(part)) {
        return(FALSE)
      }
    }
  }
  is.list(x) || is.double(x)
}

# Where the named states and inputs lie in a history, and their ranges. It is NULL if their numbers may not be all that
# differs from one such request to the next.
plain_places <- function(fit, states, times, inputs, options) {
  ranges <- if (is.numeric(times) && !is.object(times)) plain_ranges(fit, times)
  places <- c(match(states, fit$states), match(inputs, fit$inputs) + length(fit$states))
  repeats <- is.null(options$start_var) && !identical(options$method, "mc")
  if (repeats && !is.null(ranges) && !anyNA(places) && !anyDuplicated(places)) {
    list(places = places, lower = unname(ranges["lower", places]), upper = unname(ranges["upper", places]))
  }
}

# Those within which a start calls for no check of its own, or NULL.
plain_ranges <- function(fit, times) {
  own <- fit[["times"]]
  if (inherits(fit, "dynemu_pilot_fit") && isTRUE(times[1] == own[1] && max(times) <= own[length(own)])) {
    fit$study$ranges
  } else if (inherits(fit, "dynemu_box_fit") && is_current_box_fit(fit)) {
    fit$ranges
  }
}
