#' Use a fit from CRAN's dynemu
#'
#' Gives the same processes all the methods of a [dynemu()] fit, including bands that carry the error along
#' the path.
#'
#' @param x A list of class `dynemu`, from [dynemu_GP()] here or in CRAN's package.
#' @param dt A positive number: the step that `x` was fitted for. CRAN's package does not record it.
#' @return A `dynemu_fit`.
#' @family functions of CRAN's dynemu
#' @examples
#' spring <- function(t, state, parms) list(c(state[2], -state[1] - state[1]^3))
#' set.seed(1)
#' old <- dynemu_GP(spring, c(0, 0.01), NULL, design_points(list(x = c(-1, 1), v = c(-1, 1))))
#' predict(as_dynemu_fit(old, dt = 0.01), c(x = 0.5, v = 0), times = 0:10)
#' @export
as_dynemu_fit <- function(x, dt = attr(x, "dt")) {
  if (!missing(x) && inherits(x, "dynemu_fit")) {
    return(x)
  }
  imported <- import_cran(x, "x", complete = TRUE)
  if (is.null(dt)) {
    fail_absent("dt", "the step that `x` was fitted for")
  }
  dt <- check_positive(dt, "dt")
  if (!is_step_of(x, dt)) {
    fail(paste0("`dt` is ", shown(dt), ", but `x` was fitted for a step of ", shown(attr(x, "dt")), "."))
  }
  after <- vapply(x, function(process) as.double(process$y), imported$design[, 1])
  runs <- new_pairs(imported$design, `dimnames<-`(after, dimnames(imported$design)))
  new_fit_of_runs("cran", imported$emulator, runs, dt, fit_settings("gaussian", dynemu_control()))
}

is_step_of <- function(x, steps) {
  is.null(attr(x, "dt")) || all(abs(range(steps) / attr(x, "dt") - 1) < 1e-6)
}

# Unless it is `complete`, the emulator lacks the band and the likelihood, which CRAN's functions do not use.
import_cran <- function(x, arg, complete = FALSE) {
  if (missing(x) || !inherits(x, "dynemu") || !is.list(x) || !length(x)) {
    hint <- if (!missing(x) && inherits(x, "dynemu_fit")) "For a fit from `dynemu()`, use `predict()`."
    fail_argument(arg, "the result of `dynemu_GP()`", x, hint)
  }
  design <- if (is.list(x[[1]])) x[[1]]$X
  shares_design <- function(process) is.list(process) && identical(process$X, design)
  if (!is.matrix(design) || !is.numeric(design) || !all(vapply(x, shares_design, TRUE))) {
    fail_damaged("its processes do not share one design `X`")
  }
  storage.mode(design) <- "double"
  dimnames(design) <- list(NULL, colnames(design) %||% default_names(ncol(design)))
  list(
    design = design,
    emulator = call_rust(rust_cran_import, list(design = design, processes = unclass(x), complete = complete))
  )
}
