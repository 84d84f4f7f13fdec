# The settings of a session that a model may read, and that a worker lacks: options, environment variables, the locale
# and the libraries. `found` is from `search_all()`.

# These say how a process runs and reports, and each worker has its own.
process_options <- "^(future|parallelly|progressr|cli|rlang|testthat|dynemurs)[._]|^(warn|echo|mc.cores|Ncpus|error)$"
process_variables <- "^(_?R_|LD_|DYLD_|SLURM_)|^(MC_CORES|TMPDIR|PWD|HOME|USER|HOSTNAME)$"

# A package may read any option, so all go that are plain data. Others go only if the code names them.
session_settings <- function(found) {
  is_data <- function(x) is.null(x) || is.atomic(x) || (is.list(x) && all(vapply(unclass(x), is_data, TRUE)))
  all <- options()
  named <- named_options(found)
  search_value(named, found)
  plain <- Filter(is_data, all[!grepl(process_options, names(all)) & !names(all) %in% names(named)])
  categories <- c("LC_COLLATE", "LC_CTYPE", "LC_MONETARY", "LC_TIME")
  list(
    options = c(plain, named),
    variables = unlist(c(local_variables(found), named_variables(found), TZ = Sys.getenv("TZ", NA))),
    locale = vapply(categories, Sys.getlocale, ""),
    libraries = .libPaths()
  )
}

named_options <- function(found) {
  if (any(c("getOption", "options", ".Options") %in% found$words)) {
    options()[grep(process_options, intersect(names(options()), found$words), invert = TRUE, value = TRUE)]
  }
}

named_variables <- function(found) {
  if ("Sys.getenv" %in% found$words) {
    variables_of(setdiff(intersect(names(Sys.getenv()), found$words), "PATH"))
  }
}

variables_of <- function(names) {
  lapply(stats::setNames(nm = grep(process_variables, names, invert = TRUE, value = TRUE)), Sys.getenv, unset = NA)
}

# A program that the model starts may read any variable. But they hold paths and secrets, so all of them go only to
# workers on this machine, which began with a copy of them. One that the code names may have been unset since.
local_variables <- function(found) {
  if (inherits(future::plan(), c("multisession", "callr", "mirai_multisession"))) {
    variables_of(union(names(Sys.getenv()), grep("^[A-Za-z_0-9]+$", found$words, value = TRUE, useBytes = TRUE)))
  }
}

# Returns the settings that they replace. A variable that is NA is unset.
apply_settings <- function(settings) {
  variables <- settings$variables[!duplicated(names(settings$variables))]
  before <- list(
    options = options(settings$options),
    variables = Sys.getenv(names(variables), NA, names = TRUE),
    locale = vapply(names(settings$locale), Sys.getlocale, ""),
    libraries = .libPaths()
  )
  Sys.unsetenv(names(variables)[is.na(variables)])
  if (!all(is.na(variables))) {
    do.call(Sys.setenv, as.list(variables[!is.na(variables)]))
  }
  # Another machine may not have the locale, or the libraries.
  for (category in names(which(settings$locale != before$locale))) {
    suppressWarnings(Sys.setlocale(category, settings$locale[[category]]))
  }
  .libPaths(union(settings$libraries, before$libraries))
  before
}
