# The commonest prediction is one of many in a loop: plain numbers within the fitted ranges, at the same times as the
# last. Nothing about it can call for a warning, so its scenario is the last one with those numbers put in.

# It comes as `for_rust()` leaves it, and is NULL for any other prediction.
quick_scenario <- function(handle, fit, start, times, inputs) {
  start <- if (!missing(start)) start
  if (!inherits(fit, "dynemu_pilot_fit") || !is_plain(start) || !is_plain(inputs)) {
    return(NULL)
  }
  times <- if (missing(times)) .subset2(fit, "times") else times
  known <- usual_at(handle, fit, times)
  if (is.null(known)) {
    return(NULL)
  }
  values <- as.double(c(start, inputs))
  places <- c(match(names(start), known$states), match(names(inputs), known$inputs) + length(known$states))
  inside <- values >= known$lower[places] & values <= known$upper[places]
  if (anyNA(inside) || !all(inside) || anyDuplicated.default(places)) {
    return(NULL)
  }
  scenario <- known$scenario
  scenario$history[places] <- values
  # They become the path's, where the user may change them in place.
  scenario$times <- own_copy(times)
  scenario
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

# The fit's usual scenario and its ranges, if `times` begin with the fitted ones and end within them.
usual_at <- function(handle, fit, times) {
  known <- handle$derived$usual
  if (!is.null(known) && identical(times, known$times)) {
    return(known)
  }
  own <- fit$times
  if (!is.numeric(times) || is.object(times) || !isTRUE(times[1] == own[1] && max(times) <= own[length(own)])) {
    return(NULL)
  }
  handle$derived$usual <- rlang::duplicate(list(
    times = times,
    scenario = for_rust(within_memory(one_scenario(fit, NULL, times, NULL))),
    states = fit$states,
    inputs = fit$inputs,
    lower = unname(fit$study$ranges["lower", ]),
    upper = unname(fit$study$ranges["upper", ])
  ))
}
