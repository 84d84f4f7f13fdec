# Lints every R file and vignette. The installed package tells the linter which names exist.
library(dynemurs)
library(testthat)
for (helper in c(Sys.glob("tests/testthat/helper*.R"), "inst/benchmarks/common.R")) {
  source(helper)
}

files <- list.files(c("R", "tests", "tools", "inst", "vignettes"), "\\.(R|Rmd)$", recursive = TRUE, full.names = TRUE)
lints <- unlist(lapply(setdiff(files, "R/extendr-wrappers.R"), lintr::lint), recursive = FALSE)
for (lint in lints) {
  cat(lint$filename, ":", lint$line_number, ": [", lint$linter, "] ", lint$message, "\n", sep = "")
}
quit(status = length(lints) > 0)
