# Agreement with the saved results of CRAN's dynemu 1.0.2 and of changepoint 2.3.
source("common.R")

saved <- function(name) if (!is.null(path <- material("reference", "cran", paste0(name, ".rds")))) readRDS(path)

profile_likelihood <- function(process, theta) {
  correlations <- exp(-as.matrix(dist(t(t(process$X) / sqrt(theta))))^2) + diag(process$g, nrow(process$X))
  root <- chol(correlations)
  whiten <- function(x) backsolve(root, x, transpose = TRUE)
  residuals <- qr.resid(qr(whiten(cbind(1, process$X))), whiten(process$y))
  -length(residuals) / 2 * log(mean(residuals^2)) - sum(log(diag(root)))
}

compare <- function(system, cran) {
  if (is.null(cran)) {
    return(NULL)
  }
  rounding <- 1e-5 * vapply(cran$fit, `[[`, 0, "tau2hat")
  # As a share of what is allowed: 1e-3 relative, plus CRAN's own rounding.
  variance_gap <- function(ours, theirs) max(t(abs(ours - theirs)) / (1e-3 * t(theirs) + rounding))
  steps <- vapply(
    cran$one_step,
    function(case) {
      step <- dynemu_exact(case$mean, case$var, cran$fit)
      stopifnot(identical(lapply(step, attributes), lapply(case$exact, attributes)))
      c(max(abs(step$predy - case$exact$predy)), variance_gap(step$predsig2, case$exact$predsig2))
    },
    numeric(2)
  )
  path <- dynemu_pred(cran$fit, cran$path$times, system$start, trace = FALSE)
  ours <- dynemu_GP(system$model, system$times, NULL, cran$design)
  stopifnot(identical(lapply(path, attributes), lapply(cran$path, attributes)))
  stopifnot(identical(lapply(ours[[1]], attributes), lapply(cran$fit[[1]], attributes)))
  gain <- function(ours, theirs) profile_likelihood(ours, ours$theta) - profile_likelihood(ours, theirs$theta)
  c(
    step_mean = max(steps[1, ]),
    step_variance = max(steps[2, ]),
    path_mean = max(abs(path$mu - cran$path$mu)),
    path_variance = variance_gap(path$sig2, cran$path$sig2),
    least_likelihood_gain = min(mapply(gain, ours, cran$fit))
  )
}
gaps <- Map(compare, paper_systems, lapply(names(paper_systems), saved))
show("Largest differences from CRAN's dynemu", do.call(rbind, gaps))

show(
  "Change points equal to changepoint's",
  sapply(saved("changepoint"), function(case) {
    c(
      pelt = identical(change_points(case$series), as.integer(case$pelt)),
      amoc = identical(change_points(case$series, "AMOC"), as.integer(case$amoc))
    )
  })
)
