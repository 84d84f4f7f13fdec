# The commonest prediction is one of many in a loop: plain numbers within the fitted ranges, at the same times as the
# last. Nothing about it can call for a warning, so its scenario is the last one with those numbers put in.

# NULL for any other.
quick_scenario <- function(fit, start, times, inputs) {
  plain <- is_plain(start) && is_plain(inputs)
  known <- if (plain) usual_at_times(fit, if (missing(times)) .subset2(fit, "times") else times)
  values <- if (!is.null(known)) unlist(c(start, inputs))
  if (!length(values) || !is.double(values)) {
    return(if (!length(start) && !length(inputs)) known$scenario)
  }
  places <- c(match(names(start), known$states), match(names(inputs), known$inputs) + length(known$states))
  inside <- values >= known$lower[places] & values <= known$upper[places]
  if (anyNA(inside) || !all(inside) || anyDuplicated.default(places)) {
    return(NULL)
  }
  scenario <- known$scenario
  scenario$history[places] <- values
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

# The usual scenario with the fit's ranges, if `times` begin with the fitted ones and end within them.
usual_at_times <- function(fit, times) {
  known <- the$usual
  if (rlang::is_reference(fit, known$fit) && identical(times, known$times)) {
    return(known)
  }
  own <- fit$times
  if (!is.numeric(times) || is.object(times) || !isTRUE(times[1] == own[1] && max(times) <= own[length(own)])) {
    return(NULL)
  }
  the$usual <- list(
    fit = fit,
    times = times,
    scenario = pilot_scenario(fit, matrix(0, 1, 0), times, NULL, NULL, 1),
    states = fit$states,
    inputs = fit$inputs,
    lower = unname(fit$study$ranges["lower", ]),
    upper = unname(fit$study$ranges["upper", ])
  )
}
