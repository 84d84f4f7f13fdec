# Runs the configure script in a copy of the sources, with a folder on the PATH for each of `versions`, whose cargo
# and rustc say only that. Returns what it printed, and the Makevars if it wrote one.
configure_with <- function(versions) {
  testthat::skip_on_os("windows")
  sources <- normalizePath(testthat::test_path("..", ".."))
  testthat::skip_if_not(file.exists(file.path(sources, "tools", "config.R")), "needs the sources")
  withr::local_dir(withr::local_tempdir())
  dir.create("src")
  file.copy(file.path(sources, c("DESCRIPTION", "src/Makevars.in")), c("DESCRIPTION", "src/Makevars.in"))
  folders <- file.path(getwd(), paste("rust", versions))
  for (i in seq_along(versions)) {
    dir.create(folders[i])
    for (program in file.path(folders[i], c("cargo", "rustc"))) {
      writeLines(c("#!/bin/sh", paste("echo", basename(program), versions[i])), program)
      Sys.chmod(program)
    }
  }
  # R's own start needs the real PATH.
  code <- "a <- commandArgs(TRUE); Sys.setenv(PATH = a[1], HOME = getwd(), CARGO_HOME = '', RUSTC = ''); source(a[2])"
  arguments <- c("-e", code, paste(folders, collapse = ":"), file.path(sources, "tools", "config.R"))
  said <- suppressWarnings(system2(file.path(R.home("bin"), "Rscript"), shQuote(arguments), TRUE, TRUE))
  list(said = said, makevars = if (file.exists("src/Makevars")) readLines("src/Makevars"))
}

test_that("configure takes the first cargo that is new enough, with its own rustc", {
  makevars <- configure_with(c("1.63.0", "broken", "1.85.0", "1.100.1"))$makevars
  expect_match(makevars, "rust 1.85.0/cargo\" \"[^\"]*rust 1.85.0/rustc\".* --no-default-features$", all = FALSE)
  expect_false(any(grepl("features", configure_with("1.89.0")$makevars)))
})

test_that("configure names the toolchains that are too old", {
  result <- configure_with(c("1.63.0", "1.84.1"))
  expect_null(result$makevars)
  expect_match(result$said, "too old: .*1.63.0.*1.84.1", all = FALSE)
  expect_match(configure_with("broken")$said, "a working `cargo` was not found", all = FALSE)
})
