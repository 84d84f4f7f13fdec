# The layout of a saved fit or path. CONTRIBUTING.md says what a change to it requires.
format_version <- 2L

fail_damaged <- function(cause) {
  fail(c("This fit is damaged.", x = paste0("The cause: ", cause, "."), i = "Fit it again."), "dynemu_error_fit")
}

check_format <- function(x, what) {
  version <- if (is.list(x)) x[["format_version"]]
  if (!is_number(version) || version < 1) {
    fail(paste0("This ", what, " is damaged: it has no valid `format_version`."), "dynemu_error_fit")
  }
  if (version > format_version) {
    fail(
      c(
        paste0("This ", what, " was saved in format ", version, ", by a newer version of dynemurs."),
        i = paste0("This version reads formats up to ", format_version, ". Update the package.")
      ),
      "dynemu_error_fit"
    )
  }
}

# Checks what R reads of a fit, and returns it in the current format.
# Rust checks the emulator whenever it reads it; `deep` asks it to now.
open_fit <- function(fit, arg = "fit", deep = FALSE) {
  if (missing(fit)) {
    fail_absent(arg, "the result of `dynemu()`")
  }
  # R copies an object that is held here before it changes any part, so the same address is the same fit.
  if (!deep && !is.null(fit) && rlang::is_reference(fit, the$latest$given)) {
    return(the$latest$opened)
  }
  given <- fit
  if (!inherits(fit, "dynemu_fit")) {
    fail_argument(
      arg,
      "the result of `dynemu()`",
      fit,
      if (inherits(fit, "dynemu")) "Convert it with `as_dynemu_fit()`."
    )
  }
  # Without its class, `$` looks for no method, which counts in a call of 100 microseconds.
  parts <- unclass(fit)
  check_format(parts, "fit")
  check_sound(shared_parts_sound(parts))
  # Format 1 had no subclasses. All else that format 2 added is optional.
  class(fit) <- c(fit_sources[[parts$source]][["class"]], "dynemu_fit")
  check_sound(own_parts_sound(fit))
  if (deep) {
    call_rust(rust_validate, parts["emulator"])
  }
  the$latest <- list(given = given, opened = fit)
  fit
}

check_sound <- function(sound) {
  if (!all(sound)) {
    fail_damaged(paste("its part", ticked(names(sound)[!sound][1]), "is missing or of the wrong type"))
  }
}

shared_parts_sound <- function(fit) {
  labels <- list(c("lower", "upper"), c(fit$states, fit$inputs))
  is_box <- function(x) is.double(x) && identical(dimnames(x), labels) && !anyNA(x)
  c(
    states = is.character(fit$states),
    inputs = is.character(fit$inputs),
    source = is.character(fit$source) && identical(fit$source %in% names(fit_sources), TRUE),
    kernel = is.character(fit$kernel),
    control = is.list(fit$control),
    box = is.null(fit$box) || is_box(fit$box),
    ranges = is_box(fit$ranges),
    limits = is_box(fit$limits),
    emulator = is.list(fit$emulator) && is_delays(fit$emulator$delay)
  )
}

is_delays <- function(delay) {
  is.double(delay) && length(delay) > 0 && !anyNA(delay) && all(delay >= 0 & delay < 2^20)
}
