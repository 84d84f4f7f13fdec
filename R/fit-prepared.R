# All that is remembered of a fit from one call to the next lies in one handle, an environment with:
#
# - `emulator`, and `pointer` to Rust's reading of it, which owns the factors of its bands;
# - `parts`, the rest of the fit as it was checked, and `derived`, a list of what R has worked out from both.
#
# A handle is found by comparing contents with its own deep copies, so no change to a fit goes unseen, not even one
# that data.table makes in place. Fits and scenarios never refer to a handle, and stay plain data.

most_prepared <- c(handles = 8, bytes = 256e6)

# It is three times as quick as comparing the numbers' values.
same_bits <- function(x, y) {
  identical(x, y, num.eq = FALSE, single.NA = FALSE, ignore.srcref = FALSE)
}

# These parts are too large to compare at each call, and a prediction reads no vector in them that ever was the user's.
# So the handle holds them as they are, where `identical()` knows them at a glance.
large_parts <- c("direct", "shortcut", "held_out", "runs", "work")

# A copy of a list, which shares only those with it.
snapshot <- function(x) {
  if (is.list(x)) {
    own <- !names(x) %in% large_parts
    x[own] <- rlang::duplicate(x[own])
  }
  x
}

# Whether `x` is what the handle has under this `name`. The large parts of an equal one are then known as quickly.
is_remembered <- function(x, handle, name) {
  same <- same_bits(x, handle[[name]])
  if (same && is.list(x)) {
    large <- match(large_parts, names(x), 0L)
    handle[[name]][large] <- x[large]
  }
  same
}

prepare_emulator <- function(emulator) {
  # The factors round differently with other vector instructions.
  portable <- is_portable()
  for (handle in the$prepared) {
    if (handle$portable == portable && is_remembered(emulator, handle, "emulator")) {
      return(handle)
    }
  }
  handle <- list2env(list(emulator = snapshot(emulator), portable = portable, bytes = 0), parent = emptyenv())
  older <- as.list(the$prepared)
  room <- cumsum(vapply(older, `[[`, 0, "bytes")) <= most_prepared[["bytes"]]
  the$prepared <- c(handle, utils::head(older[room], most_prepared[["handles"]] - 1))
  handle
}

# Rust checks an emulator as it reads it.
rust_pointer <- function(handle) {
  if (is.null(handle$pointer)) {
    emulator <- handle$emulator
    handle$pointer <- call_rust(rust_prepare, list(emulator = emulator))
    factors <- NROW(emulator$points)^2 * length(emulator$processes) * max(1, length(emulator$weights))
    handle$bytes <- 8 * factors + 3 * as.double(utils::object.size(emulator[c("direct", "shortcut")]))
  }
  handle$pointer
}

# The handle of a fit whose parts are sound.
prepare_fit <- function(fit, arg = "fit") {
  if (missing(fit) || !inherits(fit, "dynemu_fit")) {
    hint <- if (!missing(fit) && inherits(fit, "dynemu")) "Convert it with `as_dynemu_fit()`."
    fail_argument(arg, "the result of `dynemu()`", fit, hint)
  }
  # Without its class, `$` looks for no method, which counts in a call of 100 microseconds.
  parts <- if (is.list(fit)) unclass(fit) else list()
  handle <- prepare_emulator(parts[["emulator"]])
  parts["emulator"] <- list(NULL)
  if (!is_remembered(parts, handle, "parts")) {
    check_parts(fit)
    handle$derived <- list()
    handle$parts <- snapshot(parts)
  }
  handle
}
