# `ode()` hands unknown arguments on to the model. Given to `dynemu()` in the same way, one may be taken for
# an abbreviation: `k = 0.5` for `kernel`, or `p = 2` for `parms`.

# `given` are the names in the call, and `values` is only evaluated if one of them is in doubt.
check_model_arguments <- function(given, values) {
  ours <- names(formals(dynemu.function))
  doubtful <- setdiff(given, c(ours, ""))
  model <- if (length(doubtful)) Find(is.function, values)
  if (is.null(model)) {
    return(invisible())
  }
  own <- names(formals(model))
  # A variable of the model's body is no sign if the name is long enough to be meant as an abbreviation.
  its <- setdiff(c(own, Filter(function(name) nchar(name) < 3, all.vars(body(model)))), own[1:3])
  abbreviates <- vapply(doubtful, function(name) any(startsWith(ours[seq_len(match("...", ours))], name)), TRUE)
  meant <- doubtful[doubtful %in% its | !abbreviates]
  if (length(meant)) {
    renamed <- c(func = "model", y = "start")[meant[1]]
    fail(c(
      paste0("Unknown argument: ", ticked(meant), "."),
      i = if (is.na(renamed)) {
        "A parameter goes in `parms`. A further argument of the model or of `ode()` goes in `ode_args = list()`."
      } else {
        paste0("Here it is called `", renamed, "`.")
      }
    ))
  }
}

# In the order of `ode()`, a start and its times land in the arguments of a box.
check_not_ode_order <- function(states, dt) {
  if (!missing(states) && !missing(dt) && is.numeric(states) && is.numeric(dt) && length(dt) > 1) {
    fail(c(
      "The start and the times of an `ode()` call must be given by name.",
      i = "Write `dynemu(model, start = , times = , parms = )`."
    ))
  }
}
