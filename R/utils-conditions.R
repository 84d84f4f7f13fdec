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

tell <- function(text) {
  message(structure(
    list(message = paste0(text, "\n"), call = NULL),
    class = c("dynemu_message", "message", "condition")
  ))
}

# The call by which the user entered the package, with a method under its generic's name.
entry_call <- function() {
  for (frame in seq_len(sys.nframe())) {
    if (identical(environment(sys.function(frame)), topenv())) {
      name <- sys.call(frame)[[1]]
      return(if (is.name(name)) call(sub("\\.dynemu_.*", "", as.character(name))) else as.call(list(name)))
    }
  }
}

# `setTimeLimit()` raises a plain error in whatever code is running, which only its text gives away.
is_time_limit <- function(condition) {
  texts <- paste("reached", c("elapsed", "CPU", "session elapsed", "session CPU"), "time limit")
  any(endsWith(conditionMessage(condition)[1], c(texts, gettext(texts, domain = "R"))))
}
