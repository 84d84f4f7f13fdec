# Appends each vendored crate's authors and licence to inst/AUTHORS, as CRAN asks.
credit <- function(manifest) {
  lines <- readLines(manifest, warn = FALSE, encoding = "UTF-8")
  package <- sub(
    "(?s)\n\\[.*",
    "",
    sub("(?s).*?\\[package\\]", "", paste(lines, collapse = "\n"), perl = TRUE),
    perl = TRUE
  )
  field <- function(name) {
    value <- regmatches(package, regexpr(paste0("(?s)\n", name, " = (\\[.*?\\]|\".*?\")"), package, perl = TRUE))
    strings <- unlist(regmatches(value, gregexpr("\"[^\"]*\"", value)))
    toString(trimws(gsub("\"|<.*>", "", strings)))
  }
  authors <- if (nzchar(field("authors"))) field("authors") else paste("the contributors to", field("name"))
  paste0(field("name"), " ", field("version"), " (", field("license"), "): ", authors)
}
write(c("", vapply(Sys.glob("src/rust/vendor/*/Cargo.toml"), credit, "")), "inst/AUTHORS", append = TRUE)
