#' Checkpoints
#'
#' With a `checkpoint`, [run_model()] and [step_model()] write each run to that folder as it ends. The same call, made
#' again after any interruption, with or without a seed, repeats no finished run, and those runs count towards its
#' budget. [recover_runs()] reads a folder.
#'
#' Other calls on a `run_model()` learn from all its runs that lie within their ranges, and so does a fit to a box from
#' a `step_model()`. A fit from `start` and `times` takes up only the steps of the same call.
#'
#' A folder with other inputs, fixed values, columns or steps is refused with `dynemu_error_checkpoint`. So is one that
#' cannot be written to, as on a full disk: the run in hand then stays in the R session, and is written by the next
#' call. There is a `dynemu_warning_checkpoint` if only the model's R code has changed, when its failed runs are
#' forgotten; and if a file is damaged, which is then set aside. A change to an outside program cannot be seen, so use a
#' new folder then.
#'
#' @section Format 1:
#' Each run is a text file in UTF-8, `run-*.csv`, which is written under another name and then renamed. A step model's
#' folder also has files `call-*.csv`, which hold only the seed of a call. Other files are left alone.
#'
#' A file begins with lines `# field name value`, where `name` is left out for most fields. In names and values, `%`,
#' spaces and line ends are written as in a URL. Numbers have 17 digits.
#'
#' | field | value |
#' |---|---|
#' | `dynemurs` | the format, 1 |
#' | `kind` | `run` or `step` |
#' | `code` | a hash of the model's R code |
#' | `key` | a line each for the column of times and those of `by`; or for the length of a step and the states |
#' | `seed`, `number` | the run's seed, and its place in the design |
#' | `input` | one line for each, with its name. For a step, the states come first |
#' | `class` | one line for each column that is not plain numbers, with its name: `character`, `Date` or `POSIXct` |
#' | `zone` | the time zone of date-times |
#' | `cause` | why the run failed, if it did |
#'
#' The result follows as a table that `read.csv(file, comment.char = "#")` reads. Dates are days since 1970, and
#' date-times are seconds. For a step it is one row of the next states. The last line is `# end`.
#' @examples
#' folder <- tempfile()
#' decay <- function(p) data.frame(time = 0:10, x = exp(-p[["k"]] * 0:10))
#' fit <- dynemu(run_model(decay, list(k = c(0.1, 0.5)), checkpoint = folder))
#' head(recover_runs(folder))
#' writeLines(readLines(dir(folder, full.names = TRUE)[1], 10))
#' @name checkpoints
NULL

checkpoint_format <- 1

fail_checkpoint <- function(...) {
  fail(c(...), "dynemu_error_checkpoint")
}

escaped <- function(text) {
  text <- readable(text)
  for (mark in c("%", " ", "\n", "\r")) {
    text <- gsub(mark, sprintf("%%%02X", utf8ToInt(mark)), text, fixed = TRUE)
  }
  text
}

unescaped <- function(text) {
  for (mark in c(" ", "\n", "\r", "%")) {
    text <- gsub(sprintf("%%%02X", utf8ToInt(mark)), mark, text, fixed = TRUE)
  }
  text
}

in_digits <- function(numbers) {
  sprintf("%.17g", plain_numbers(numbers))
}

# `run` has its `seed`, `number` and named `inputs`, and its table of `values` or its `cause`.
run_file_lines <- function(store, run) {
  field <- function(name, ...) if (length(..1)) do.call(paste, c("#", name, lapply(list(...), escaped)))
  table <- run$values
  classes <- unlist(lapply(table, function(column) if (!is.numeric(column)) class(column)[1]))
  in_quotes <- function(text) paste0("\"", gsub("\"", "\"\"", readable(text), fixed = TRUE), "\"")
  cells <- lapply(unname(table), function(column) if (is.character(column)) in_quotes(column) else in_digits(column))
  c(
    field("dynemurs", checkpoint_format),
    field("kind", store$kind),
    field("code", store$code),
    field("key", store$keys),
    field("seed", in_digits(run$seed)),
    field("number", in_digits(run$number)),
    field("input", names(run$inputs), in_digits(run$inputs)),
    field("class", names(classes), classes),
    field("zone", Filter(nzchar, attr(table[[1]], "tzone")[1])),
    field("cause", run$cause),
    if (length(table)) c(paste(in_quotes(names(table)), collapse = ","), do.call(paste, c(cells, sep = ","))),
    "# end"
  )
}

# Returns NULL, or why the file could not be written. A full disk may show only in the file's size.
write_whole <- function(lines, path) {
  bytes <- charToRaw(paste0(paste(enc2utf8(lines), collapse = "\n"), "\n"))
  draft <- paste0(path, ".", Sys.getpid(), ".part")
  on.exit(unlink(draft, expand = FALSE))
  why <- function(condition) {
    ignore_error(condition)
    conditionMessage(condition)
  }
  write <- function() {
    connection <- file(draft, "wb")
    tryCatch(writeBin(bytes, connection), finally = close(connection))
    if (!isTRUE(file.size(draft) == length(bytes)) || !file.rename(draft, path)) "The file could not be completed."
  }
  tryCatch(write(), warning = why, error = why)
}

# The run with its file's `kind`, `code` and `keys`, or NULL if the file is damaged.
read_run_file <- function(path) {
  lines <- tryCatch(suppressWarnings(readLines(path, encoding = "UTF-8")), error = ignore_error)
  if (!length(lines) || !all(validUTF8(lines)) || !startsWith(lines[1], "# dynemurs ")) {
    return(NULL)
  }
  if (isTRUE(suppressWarnings(as.double(substring(lines[1], 12))) > checkpoint_format)) {
    fail_checkpoint("This checkpoint was written by a newer version of dynemurs.", i = "Update the package.")
  }
  if (lines[length(lines)] == "# end") {
    tryCatch(parse_run_file(lines[-length(lines)]), warning = function(condition) NULL, error = ignore_error)
  }
}

parse_run_file <- function(lines) {
  in_head <- cumsum(!startsWith(lines, "# ")) == 0
  words <- strsplit(lines[in_head], " ", fixed = TRUE)
  field <- function(name, word = 3) unescaped(vapply(Filter(function(own) own[2] == name, words), `[`, "", word))
  named <- function(name) stats::setNames(field(name, 4), field(name))
  run <- list(kind = field("kind"), code = field("code"), keys = field("key"), seed = as.double(field("seed")))
  run$number <- as.double(field("number"))
  run$inputs <- vapply(named("input"), as.double, 1)
  stopifnot(lengths(run[c("kind", "code", "seed", "number")]) == 1, is.finite(c(run$seed, run$number, run$inputs)))
  if (all(in_head)) {
    return(c(run, list(cause = c(field("cause"), if (run$kind == "call") "")[[1]])))
  }
  cells <- function(what, ...) {
    scan(text = lines[!in_head], what = what, sep = ",", quote = "\"", quiet = TRUE, encoding = "UTF-8", ...)
  }
  columns <- cells("", nlines = 1, na.strings = character())
  classes <- named("class")[columns]
  table <- cells(rep(list(""), length(columns)), na.strings = character(), multi.line = FALSE)
  typed <- function(text, class) {
    numbers <- if (!identical(class, "character")) as.double(replace(text[-1], text[-1] == "NA", NA))
    zone <- c(field("zone"), "")[1]
    switch(class, character = text[-1], Date = .Date(numbers), POSIXct = .POSIXct(numbers, zone), numbers)
  }
  c(run, list(values = list2DF(stats::setNames(Map(typed, table, unname(classes)), columns))))
}
