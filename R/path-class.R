new_path <- function(fit, times, result, method, level, events, strategy) {
  path <- list(
    times = times,
    mean = result$mean,
    sd = result$sd,
    lower = result$lower,
    upper = result$upper,
    method = method,
    strategy = strategy,
    level = level,
    events = events,
    time_column = .subset2(fit, "record")$time,
    outputs = .subset2(fit, "outputs"),
    format_version = format_version
  )
  path$groups <- .subset2(fit, "groups")
  class(path) <- "dynemu_path"
  path
}

check_path <- function(path, arg, with_band = FALSE) {
  if (missing(path) || !inherits(path, "dynemu_path")) {
    fail_argument(arg, "the result of `predict()`", path)
  }
  check_format(path, "path")
  fits <- function(part) is.matrix(part) && identical(dim(part), c(length(path$times), ncol(path$mean)))
  if (!all(vapply(path[c("mean", "sd", "lower", "upper")], fits, TRUE)) || !is.data.frame(path$events)) {
    fail("This path is damaged: a part is missing or of the wrong size.", "dynemu_error_fit")
  }
  if (with_band && path$method == "mean") {
    fail_method(
      paste0("`", arg, "` has no band, because it was predicted with `method = \"mean\"`."),
      i = "Use the default method."
    )
  }
  path
}
