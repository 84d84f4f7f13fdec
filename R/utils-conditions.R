# Messages are pasted together and never interpolated, so that users' text stays text.

# `message` is a character vector: a headline, then bullets named "x" or "i".
fail <- function(message, class = NULL, ...) {
  rlang::abort(message, class = c(class, "dynemu_error"), ..., call = entry_call())
}

# Warnings and messages are formatted here: rlang takes longer over one than a prediction does.
caution <- function(message, class = NULL, ...) {
  bullets <- names(message) %||% ""
  text <- paste0(bullets, ifelse(nzchar(bullets), " ", ""), message, collapse = "\n")
  warning(warningCondition(text, ..., class = c(class, "dynemu_warning")))
}

# For data that may not be what they seem, but are used as they stand.
caution_data <- function(...) {
  caution(c(...), "dynemu_warning_data")
}

# For an input or a start that is used, but perhaps not as it was meant.
caution_input <- function(...) {
  caution(c(...), "dynemu_warning_input")
}

# For a fit or a prediction that is known to be poor, or that its validation does not vouch for.
caution_inaccurate <- function(...) {
  caution(c(...), "dynemu_warning_inaccurate")
}

# For what this kind of fit, or this method, cannot do.
fail_method <- function(...) {
  fail(c(...), "dynemu_error_method")
}

# For a model that fails, or cannot be emulated as it is.
fail_model <- function(...) {
  fail(c(...), "dynemu_error_model")
}

# Evaluates `code`, which calls the user's model. An error in it is reported under `headline`.
blaming_model <- function(headline, code) {
  tryCatch(code, error = function(condition) fail_model(headline, x = conditionMessage(condition)))
}

tell <- function(text) {
  message(structure(
    list(message = paste0(text, "\n"), call = NULL),
    class = c("dynemu_message", "message", "condition")
  ))
}

# The call by which the user entered the package, with a method under its generic's name.
entry_call <- function() {
  name <- sys.call(entry_frame())[[1]]
  if (is.name(name)) call(sub("\\.dynemu_.*", "", as.character(name))) else as.call(list(name))
}

entry_frame <- function() {
  for (frame in seq_len(sys.nframe())) {
    if (identical(environment(sys.function(frame)), topenv())) {
      return(frame)
    }
  }
}

# Whether `topic` comes up for the first time since the user entered the package.
is_first_time <- function(topic) {
  frame <- sys.frame(entry_frame())
  known <- frame$.topics
  frame$.topics <- union(known, topic)
  !topic %in% known
}

# `setTimeLimit()` raises a plain error in whatever code is running, which only its text gives away.
is_time_limit <- function(condition) {
  texts <- paste("reached", c("elapsed", "CPU", "session elapsed", "session CPU"), "time limit")
  any(endsWith(conditionMessage(condition)[1], c(texts, gettext(texts, domain = "R"))), na.rm = TRUE)
}

# For the handler of code whose failure does not matter: a time limit strikes only once, and must not be lost.
ignore_error <- function(condition) {
  if (is_time_limit(condition)) stop(condition)
}

fail_memory <- function(cause) {
  fail(
    c("There is not enough memory.", x = cause, i = "Ask for fewer times, paths or runs, or use fewer threads."),
    "dynemu_error_limit"
  )
}

# Evaluates `code`, in which R's own failure to allocate becomes a `dynemu_error_limit`.
within_memory <- function(code) {
  withCallingHandlers(code, simpleError = function(condition) {
    texts <- c(
      paste("cannot allocate", c("vector of size %0.1f", "memory block of size %0.1f"), rep(c("Gb", "Mb"), each = 2)),
      "cannot allocate vector of size %0.f Kb",
      paste(c("vector memory", "cons memory", "memory"), "exhausted (limit reached?)"),
      "vector memory limit of %0.1f %s reached, see mem.maxVSize()"
    )
    openings <- sub("%.*", "", c(texts, gettext(texts, domain = "R")))
    message <- conditionMessage(condition)[1]
    if (any(startsWith(message, openings[nzchar(openings)]), na.rm = TRUE)) fail_memory(message)
  })
}

# The value of `code`, with each warning given only once: a model that warns would do so in each of hundreds of runs.
with_distinct_warnings <- function(code) {
  seen <- character()
  withCallingHandlers(code, warning = function(condition) {
    if (conditionMessage(condition) %in% seen) {
      tryInvokeRestart("muffleWarning")
    }
    seen <<- c(seen, conditionMessage(condition))
  })
}
