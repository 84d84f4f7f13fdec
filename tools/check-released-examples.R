# Runs every example and vignette of the released versions, unchanged, against the installed package. It lists their
# warnings, and fails on an error. Run it in a checkout:
#
#   Rscript tools/check-released-examples.R [commit] [library]
#
# Without a commit it takes each release in turn. Given a `library` with that commit, it lists only new warnings.
releases <- c("0.1.0" = "45077ac", "0.2.0" = "c245108")
arguments <- commandArgs(trailingOnly = TRUE)
commits <- if (length(arguments)) stats::setNames(nm = arguments[1]) else releases
released_library <- arguments[2]

# Returns the messages of the file's warnings, and of the error that stopped it. It runs in a process of its own.
run_file <- function(file) {
  grDevices::pdf(NULL)
  library(dynemurs)
  options(dynemurs.threads = 1)
  code <- switch(
    tools::file_ext(file),
    Rd = {
      script <- tempfile()
      file.create(script)
      tools::Rd2ex(file, script)
      quote(source(script, print.eval = TRUE))
    },
    R = quote(source(file, print.eval = TRUE)),
    Rmd = {
      # Left alone, knitr would write errors and warnings into the page. A chunk may still ask to show its error.
      knitr::opts_chunk$set(error = FALSE, warning = NA)
      quote(knitr::knit(file, envir = globalenv(), quiet = TRUE))
    }
  )
  warnings <- character()
  note <- function(condition) {
    warnings <<- c(warnings, conditionMessage(condition))
    invokeRestart("muffleWarning")
  }
  run <- function() {
    withCallingHandlers(eval(code), warning = note)
    NULL
  }
  error <- tryCatch(run(), error = conditionMessage)
  list(warnings = warnings, error = error)
}

run_with <- function(file, libraries) {
  callr::r(run_file, list(file), libpath = libraries, wd = dirname(file))
}

# Numbers and advice may change between versions.
gist <- function(messages) gsub("[0-9][-+0-9.,e]*", "", sub("\n.*", "", messages))

# Returns the number of files with an error.
check_commit <- function(commit, label) {
  tree <- tempfile()
  archive <- tempfile(fileext = ".tar")
  stopifnot(system2("git", c("archive", "-o", shQuote(archive), shQuote(commit))) == 0)
  utils::untar(archive, exdir = tree)
  files <- Sys.glob(file.path(tree, c("man/*.Rd", "vignettes/*.Rmd", "inst/examples/demo.R")))
  stopifnot(length(files) > 0)
  failures <- 0
  for (file in files) {
    now <- run_with(file, .libPaths())
    before <- if (!is.na(released_library) && length(now$warnings)) run_with(file, c(released_library, .libPaths()))
    cat(if (is.null(now$error)) "ok    " else "FAILS ", substring(file, nchar(tree) + 2), "\n", sep = "")
    writeLines(sprintf("  Warning: %s", now$warnings[!gist(now$warnings) %in% gist(before$warnings)]))
    writeLines(sprintf("  Error: %s", now$error))
    failures <- failures + !is.null(now$error)
  }
  cat(label, ": ", length(files), " files, ", failures, " with an error.\n", sep = "")
  failures
}

quit(status = sum(mapply(check_commit, commits, names(commits))) > 0)
