# The layout of a saved fit or path. CONTRIBUTING.md says what a change to it requires.
format_version <- 3L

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
# Rust checks the emulator when it first reads it; `deep` asks it to now.
open_fit <- function(fit, arg = "fit", deep = FALSE) {
  handle <- prepare_fit(fit, arg)
  if (deep) {
    rust_pointer(handle)
  }
  in_current_format(fit, handle)
}

in_current_format <- function(fit, handle) {
  fit <- with_subclass(fit)
  if (inherits(fit, "dynemu_box_fit")) migrate_box_fit(fit, handle) else fit
}

# Format 1 had no subclasses. All else that format 2 added is optional.
with_subclass <- function(fit) {
  class(fit) <- c(fit_sources[[.subset2(fit, "source")]][["class"]], "dynemu_fit")
  fit
}

check_parts <- function(fit) {
  check_format(fit, "fit")
  check_sound(shared_parts_sound(fit))
  check_sound(own_parts_sound(with_subclass(fit)))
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
    emulator = is.list(fit$emulator) && (is_delays(fit$emulator$delay) || has_direct(fit) && !has_steps(fit))
  )
}

is_delays <- function(delay) {
  is.double(delay) && length(delay) > 0 && !anyNA(delay) && all(delay >= 0 & delay < 2^20)
}
