# Accuracy, coverage and refinement: each system on 20 designs, over its whole horizon.
source("common.R")

read_material <- function(...) if (!is.null(path <- material(...))) read.csv(path)
designs <- read_material("reference", "designs.csv")
cran <- read_material("reference", "cran", "accuracy.csv")

study <- function(system, name) {
  truth <- true_path(system)
  size <- length(system$states)
  fit <- function(...) dynemu(system$model, system$states, system$dt, ...)
  scored <- function(fit) score(predict(fit, system$start, system$times), truth)
  scores <- quietly(vapply(
    1:20,
    function(k) {
      first <- fit(design = fixed_design(system, k, designs))
      c(scored(first), scored(refine(first, system$start, system$times, 5 * size)), scored(fit(n = 15 * size)))
    },
    numeric(9)
  ))
  middle <- apply(scores, 1, median)
  c(
    rmse = middle[[1]],
    below_cran = median(c(cran$rmse[cran$system == name], numeric())) / middle[[1]],
    coverage = mean(scores[2, ]),
    sd_over_error = middle[[3]],
    refined_rmse = middle[[4]],
    refined_gain = middle[[7]] / middle[[4]],
    refined_coverage = mean(scores[5, ])
  )
}

groups <- list(
  "Reference systems" = reference_systems,
  "Saturating systems" = saturating_systems,
  "Other systems" = other_systems
)
for (title in names(groups)) {
  table <- t(mapply(study, groups[[title]], names(groups[[title]])))
  # Shares are averaged, and the rest are geometric means.
  overall <- ifelse(grepl("coverage", colnames(table)), colMeans(table), apply(table, 2, geometric_mean))
  show(title, rbind(table, overall))
}

truth <- true_path(tadpole)
show(
  "Tadpole orbit, 300 runs: one design, and 40 runs refined by 260",
  quietly(t(vapply(
    1:5,
    function(seed) {
      set.seed(seed)
      fit <- function(n) dynemu(tadpole$model, tadpole$states, tadpole$dt, n = n)
      scored <- function(fit) score(predict(fit, tadpole$start, tadpole$times), truth)[1:2]
      scores <- c(one = scored(fit(300)), refined = scored(refine(fit(40), tadpole$start, tadpole$times, 260)))
      c(scores, gain = scores[[1]] / scores[[3]])
    },
    numeric(5)
  )))
)
