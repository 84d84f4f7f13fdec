# Whether the names on a model's result are its author's, or were handed on by accident, as in `c(x[2], -x[1])`.

# Warns if the derivatives of a deSolve-style model are labelled in another order than the named vector `state`.
# Like deSolve, the package reads them by position in any case.
check_derivative_order <- function(model, t, state, parms) {
  states <- names(state)
  probe <- try_model(model, t, state, parms)
  if (length(states) < 2 || length(probe$slopes) != length(states)) {
    return(invisible())
  }
  order <- derivative_order(model, t, state, parms, probe$names)
  if (is_shuffled(order)) {
    caution(
      c(
        paste0("The model names its derivatives in the order ", ticked(states[order]), "."),
        x = paste0("They are read by position, as those of ", ticked(states), "."),
        i = "Return them in the order of the states, or list the states in theirs."
      ),
      "dynemu_warning_order"
    )
  }
}

# The states that the derivatives claim to be of, or NULL if they make no claim.
derivative_order <- function(model, t, state, parms, given) {
  states <- names(state)
  if (is.null(given)) {
    # As in `c(dS, dI, dR)`.
    written <- lapply(written_labels(model, symbols = TRUE), function(labels) {
      if (!any(labels %in% states)) states_named(labels, states)
    })
    written <- Filter(function(order) identical(sort(order), seq_along(states)), written)
    return(if (length(written) && all(vapply(written, is_shuffled, TRUE))) written[[1]])
  }
  order <- states_named(given, states)
  if (!is_shuffled(order) || !all(given %in% states) || is_written(model, given)) {
    return(order)
  }
  # Names that outlive the state's are the model's own. So are those of a model that never subsets its state.
  bare <- try_model(model, t, unname(state), parms)
  subsets <- function(call) rlang::is_call(call, "[") && identical(call[[2]], as.name(names(formals(model))[2]))
  may_inherit <- any(vapply(calls_in(body(model)), subsets, TRUE))
  if (identical(bare$names, given) || (is.null(bare$slopes) && !may_inherit)) order
}

is_shuffled <- function(order) {
  identical(sort(order, na.last = TRUE), seq_along(order)) && is.unsorted(order)
}

# The state that each label stands for: "N", "N.N" from `c(N = x["N"])`, "dN", "dN_dt" and the like.
states_named <- function(labels, states) {
  bare <- sub("[._/]?dt$|[._]?dot$", "", sub("^d[._]?", "", labels))
  order <- vapply(seq_along(labels), function(i) state_named(labels[i], states, bare[i]), 1L)
  suffixed <- is.na(order) & grepl(".", labels, fixed = TRUE)
  replace(order, suffixed, if (any(suffixed)) states_named(sub("[.][^.]*$", "", labels[suffixed]), states))
}

# The state that is called `label`, or else `bare`, or whose name begins `label` as in "N.N". NA if there is none.
state_named <- function(label, states, bare = label) {
  c(which(label == states), which(bare == states), which(startsWith(label, paste0(states, "."))), NA)[1]
}

# Whether the code of `fun`, or of a function that it uses, spells out `labels` in this order.
is_written <- function(fun, labels) {
  any(vapply(written_labels(fun), function(written) identical(written[written %in% labels], labels), TRUE))
}

# For each call in that code: its arguments' names and its strings, or else the `symbols` that `c()` joins.
written_labels <- function(fun, symbols = FALSE) {
  calls <- unlist(lapply(search_all(fun)$functions, function(used) calls_in(body(used))))
  parts <- lapply(calls, function(call) as.list(call)[-1])
  if (symbols) {
    joins <- vapply(calls, rlang::is_call, TRUE, "c") & vapply(parts, function(x) all(vapply(x, is.name, TRUE)), TRUE)
    return(lapply(parts[joins], as.character))
  }
  c(lapply(parts, names), lapply(parts, function(x) unlist(Filter(is.character, x), use.names = FALSE)))
}

calls_in <- function(code) {
  if (is.call(code)) c(list(code), unlist(lapply(as.list(code), calls_in), use.names = FALSE))
}

# A step model's result is matched by name, which swaps it if the names came from `state[2]` and `state[1]`.
check_result_order <- function(fun, given, states) {
  given <- given[given %in% states]
  if (!identical(unique(given), states) && is_first_time("result order") && !is_written(fun, given)) {
    caution(
      c(
        paste0("The step model's result is named ", ticked(given), ", which is not the order of the states."),
        x = "It is matched by name. If the names were only handed on, as by `state[2]`, that swaps the states.",
        i = "Name each value yourself, as in `c(a = , b = )`, or remove the names with `unname()`."
      ),
      "dynemu_warning_order"
    )
  }
}
