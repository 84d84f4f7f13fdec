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

# R lets a later file replace an earlier one's function without a word.
defined <- sub(" <- .*", "", grep("^[a-z_.]+ <- ", unlist(lapply(Sys.glob("R/*.R"), readLines)), value = TRUE))
twice <- unique(defined[duplicated(defined)])
writeLines(sprintf("`%s` is defined twice in R/.", twice))
quit(status = length(lints) + length(twice) > 0)
