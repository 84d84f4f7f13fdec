# Each check names the argument as `arg`, and returns the value in the form that the package uses.

fail_argument <- function(arg, wanted, x, hint = NULL) {
  if (missing(x)) {
    fail_absent(arg, wanted)
  }
  if (is.null(hint) && inherits(x, c("difftime", "units"))) {
    hint <- "Convert it to the unit that the model uses, and then to plain numbers with `as.numeric()`."
  }
  fail(c(paste0("`", arg, "` must be ", wanted, "."), x = paste0("It is ", described(x), "."), i = hint))
}

fail_absent <- function(arg, wanted) {
  fail(c(paste0("`", arg, "` is missing."), i = paste0("Give ", wanted, ".")))
}

is_number <- function(x) {
  is.numeric(x) && length(x) == 1 && is.finite(if (is.object(x)) plain_numbers(x) else x) && !inherits(x, "units")
}

check_positive <- function(x, arg) {
  if (missing(x) || !is_number(x) || x <= 0) {
    fail_argument(arg, "a positive number", x)
  }
  as.double(x)
}

check_share <- function(x, arg) {
  if (!is_number(x) || x <= 0 || x >= 1) {
    fail_argument(arg, "a number between 0 and 1", x)
  }
  as.double(x)
}

check_count <- function(x, arg, least = 1) {
  number <- if (is_number(x)) plain_numbers(x)
  count <- round(number %||% NA)
  if (is.na(count) || count < least || count != number && !is_nearly_whole(number)) {
    fail_argument(arg, paste("a whole number of at least", least), x)
  }
  count
}

check_flag <- function(x, arg) {
  if (!is.logical(x) || length(x) != 1 || is.na(x)) {
    fail_argument(arg, "TRUE or FALSE", x)
  }
  x
}

check_choice <- function(x, choices, arg) {
  if (!is.character(x) || length(x) != 1 || !x %in% choices) {
    fail_argument(arg, paste("one of", toString(paste0("\"", choices, "\""))), x)
  }
  x
}

check_some_of <- function(x, choices, arg) {
  if (!is.character(x) || !length(x) || !all(x %in% choices)) {
    fail_argument(arg, paste("some of", ticked(choices)), x)
  }
  x
}

check_function <- function(x, arg, signature) {
  if (missing(x) || !is.function(x)) {
    fail_argument(arg, signature, x)
  }
  x
}

# A misspelt argument would otherwise vanish in the dots.
check_no_dots <- function(...) {
  if (...length() == 0) {
    return(invisible())
  }
  names <- setdiff(...names(), c("", NA))
  if (!length(names)) {
    fail("There are too many unnamed arguments.")
  }
  hint <- if ("parms" %in% names) "Parameters that vary go in `inputs`."
  fail(c(paste0("Unknown argument: ", ticked(names), "."), i = hint))
}

check_limit <- function(size, limit, what, hint = NULL) {
  if (size > limits[[limit]]) {
    headline <- paste0("This needs ", counted(size, what), ", and the limit is ", counted(limits[[limit]], what), ".")
    fail(c(headline, i = hint), "dynemu_error_limit")
  }
}

check_names <- function(names, arg) {
  if (is.null(names) || anyNA(names) || !all(nzchar(names))) {
    fail(paste0("Every part of `", arg, "` must have a name."))
  }
  if (anyDuplicated(names)) {
    fail(paste0("`", arg, "` names ", ticked(names[anyDuplicated(names)]), " more than once."))
  }
  names
}

# `given` must have each of `required`, and may have each of `allowed`.
check_known_names <- function(given, required, arg, allowed = required) {
  unknown <- setdiff(check_names(given, arg), allowed)
  absent <- setdiff(required, given)
  if (length(unknown) || length(absent)) {
    may <- if (length(allowed) > length(required)) paste(", and may include", ticked(setdiff(allowed, required)))
    fail(c(
      paste0("The names of `", arg, "` must be ", ticked(required), may, "."),
      x = if (length(unknown)) paste0("Unknown: ", ticked(unknown), "."),
      x = if (length(absent)) paste0("Missing: ", ticked(absent), ".")
    ))
  }
}

# A finite number for each of `names`: by name, or by position when there are none.
# A matrix or data frame of one row will do. `units` names the unit of each value that was fitted with one.
check_point <- function(x, names, arg, units = NULL) {
  if (missing(x)) {
    fail_absent(arg, paste("a value for", ticked(names)))
  }
  if (length(dim(x)) == 2) {
    if (nrow(x) != 1) {
      fail(c(paste0("`", arg, "` must be a single point."), x = paste0("It has ", nrow(x), " rows.")))
    }
    x <- stats::setNames(as.list(as_rows(x)), colnames(x))
  }
  check_point_types(x, arg)
  if (is.null(names(x))) {
    if (length(x) != length(names)) fail_argument(arg, paste0("a value for each of ", ticked(names)), x)
  } else if (!identical(names(x), names)) {
    check_known_names(names(x), names, arg)
    x <- x[names]
  }
  if (is.list(x) || is.object(x) || any(x != 0 & abs(x) < .Machine$double.xmin, na.rm = TRUE)) {
    parts <- if (is.list(x)) x else as_parts(x)
    labels <- paste0("`", names, "` in `", arg, "`")
    x <- vapply(seq_along(names), function(j) in_unit(parts[[j]], units[names[j]], labels[j]), 1)
  }
  bad <- !is.finite(x)
  if (any(bad)) {
    fail(c(paste0("`", arg, "` must be finite."), x = paste0(ticked(names[bad][1]), " is ", x[bad][1], ".")))
  }
  stats::setNames(as.double(x), names)
}

check_point_types <- function(x, arg) {
  if (!is.list(x) || any(lengths(x) != 1)) {
    if (!holds_numbers(x) && !(is.logical(x) && all(is.na(x)))) fail_argument(arg, "a numeric vector", x)
    return(invisible())
  }
  bad <- which(!vapply(x, function(part) holds_numbers(part) || is.logical(part), TRUE))[1]
  if (!is.na(bad)) {
    part <- if (is.null(names(x))) paste("Part", bad) else ticked(names(x)[bad])
    fail(c(paste0("`", arg, "` must be a numeric vector."), x = paste0(part, " is ", described(x[[bad]]), ".")))
  }
}

# A named list of intervals, as a matrix with the rows "lower" and "upper".
check_ranges <- function(x, arg) {
  if (missing(x) || !is.list(x) || !length(x)) {
    fail_argument(arg, "a named list of `c(lower, upper)`", x)
  }
  for (name in check_names(names(x), arg)) {
    range <- if (holds_numbers(x[[name]])) plain_numbers(x[[name]]) else x[[name]]
    label <- paste("The range of", ticked(name))
    is_pair <- is.numeric(range) && length(range) == 2
    if (!is_pair || !is.finite(diff(range)) || range[1] >= range[2]) {
      fail(c(
        paste0(label, " in `", arg, "` must be two finite numbers, `c(lower, upper)`, with lower < upper."),
        x = paste0("It is ", if (is_pair) toString(shown(range)) else described(range), ".")
      ))
    }
    warn_of_lost_class(range, label)
  }
  vapply(x, plain_numbers, c(lower = 0, upper = 0))
}

# The states' ranges, and then the inputs'. Any units that they have are kept as the attribute "units".
check_box <- function(states, inputs) {
  box <- cbind(check_ranges(states, "states"), if (length(inputs)) check_ranges(inputs, "inputs"))
  shared <- intersect(names(states), names(inputs))
  if (length(shared)) {
    fail(paste0(ticked(shared), " cannot be in both `states` and `inputs`."))
  }
  check_limit(ncol(box), "variables", "variable")
  attr(box, "units") <- c(units_of(states), units_of(inputs))
  box
}

check_tolerance <- function(tolerance, states) {
  if (missing(tolerance)) {
    fail_absent("tolerance", "a positive number, or one for each state")
  }
  if (length(tolerance) == 1 && is.null(names(tolerance))) {
    tolerance <- rep(tolerance, length(states))
  }
  tolerance <- check_point(tolerance, states, "tolerance")
  if (any(tolerance <= 0)) {
    fail("`tolerance` must be positive.")
  }
  tolerance
}
