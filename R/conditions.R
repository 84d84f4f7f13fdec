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

ticked <- function(names) {
  listed(paste0("`", names, "`"))
}

listed <- function(items, most = 8) {
  if (length(items) > most) {
    items <- c(items[seq_len(most - 1)], paste(length(items) - most + 1, "more"))
  }
  last <- length(items)
  if (last < 2) paste(items, collapse = "") else paste(toString(items[-last]), "and", items[last])
}

counted <- function(count, noun, plural = paste0(noun, "s")) {
  digits <- if (count < 1e12 && count == floor(count)) {
    gsub("(\\d)(?=(\\d{3})+$)", "\\1,", sprintf("%.0f", count), perl = TRUE)
  } else {
    shown(count)
  }
  paste(digits, if (count == 1) noun else plural)
}

shown <- function(x, digits = 7) {
  if (is.numeric(x)) vapply(x, format, "", digits = digits) else format(x)
}

percent <- function(share) {
  paste0(shown(100 * share, 3), "%")
}

shown_point <- function(point) {
  toString(paste(names(point), "=", shown(point)))
}

described <- function(x) {
  if (is.null(x)) {
    return("NULL")
  }
  if (is.atomic(x) && length(x) == 1 && !is.object(x)) {
    return(if (is.character(x)) deparse(x)[1] else shown(x))
  }
  if (is.function(x)) {
    return("a function")
  }
  paste0("an object of class <", class(x)[1], "> and length ", length(x))
}
