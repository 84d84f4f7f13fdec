# Calibration in waves: published studies, generated ones, misfit, and simulation-based calibration.
# Further arguments name the parts to run, and the studies. PyVBMC needs a Python that has it, named by PYTHON.
source("common.R")
source("generated-studies.R")
asked <- commandArgs(trailingOnly = TRUE)[-1]
wanted <- function(part) part %in% asked || !any(c("published", "pyvbmc", "generated", "misfit", "ranks") %in% asked)

# The value, with the ends of the classes of its warnings.
noting_warnings <- function(code) {
  warned <- NULL
  note <- function(condition) {
    if (inherits(condition, "dynemu_warning")) warned <<- c(warned, sub("dynemu_warning_", "", class(condition)[1]))
    invokeRestart("muffleWarning")
  }
  utils::capture.output(value <- withCallingHandlers(suppressMessages(code), warning = note))
  list(value = value, warned = paste(warned, collapse = " "))
}

reference <- new.env()
if (!is.null(material("reference", "studies.R"))) sys.source(material("reference", "studies.R"), reference, TRUE)
chosen <- names(reference$studies)
chosen <- if (any(asked %in% chosen)) intersect(chosen, asked) else chosen

score_of <- function(post, name) {
  quartiles <- reference$study_quartiles[reference$study_quartiles$study == name, ]
  if (nrow(quartiles)) reference$score_study(post, quartiles) else c(shift = NA, spread = NA)
}

# The highest true log-likelihood among some draws, for a study with known sds.
best_likelihood <- function(post, study) {
  of_draw <- function(p) {
    both <- merge(study$data, study$run(p), c(study$by, "time"))
    sum(dnorm(both$cells.x, both$cells.y, both$sd_cells, log = TRUE))
  }
  failed <- function(condition) -Inf
  draws <- as.matrix(as.data.frame(post)[1:40 * 100, names(study$inputs)])
  max(apply(draws, 1, function(p) noting_warnings(tryCatch(of_draw(p), error = failed))$value))
}

published_row <- function(name, seed) {
  study <- reference$studies[[name]]
  set.seed(seed)
  time <- seconds(found <- noting_warnings(reference$calibrate_study(study)))
  post <- found$value
  figures <- list(runs = post$runs, seconds = time, ess = min(summary(post)$ess_bulk), warned = found$warned)
  best <- if (name == "crauste") best_likelihood(post, study) else NA
  data.frame(study = name, seed, t(score_of(post, name)), best, figures)
}

# Perelson's posterior by quadrature, with its sd integrated out. Its `V` has a closed form.
perelson_quartiles <- function(data) {
  grid <- expand.grid(c = exp(seq(log(0.05), log(50), 0.01)), delta = exp(seq(log(1.0001e-5), log(1e5), 0.02)))
  misfit <- function(t, observed) {
    # nolint start: object_usage_linter.
    with(grid, {
      fed <- 4.29e-3 * 1860000 / (delta - c)
      made <- (15061.32075 - fed) * (exp(-delta * t) - exp(-c * t)) / (c - delta) + fed * t * exp(-c * t)
      log(pmax(1860000 * exp(-c * t) + 480 * delta * made, 1e-300) / observed)^2
    })
    # nolint end
  }
  weights <- Reduce(`+`, Map(misfit, data$time, data$V))^(-nrow(data) / 2)
  quartiles <- function(values) {
    mass <- tapply(weights, values, sum) / sum(weights)
    approx(cumsum(mass) - mass / 2, sort(unique(values)), 1:3 / 4, ties = mean)$y
  }
  table <- data.frame(input = names(grid), t(vapply(grid, quartiles, numeric(3))))
  names(table) <- c("input", "lower", "median", "upper")
  list(quartiles = table, slow = sum(weights[grid$delta < 0.05]) / sum(weights))
}

perelson_rows <- function(seed, exact) {
  study <- reference$studies$perelson
  model <- function(t, y, p) {
    dying <- p[["delta"]] * y[[1]]
    list(c(4.29e-3 * y[[2]] - dying, -p[["c"]] * y[[2]], 480 * dying - p[["c"]] * y[[3]]), V = y[[2]] + y[[3]])
  }
  start <- c(cells = 15061.32075, infectious = 1860000, inert = 0)
  as_ode <- function() {
    fit <- dynemu(model, start = start, times = study$data$time, inputs = study$inputs)
    calibrate(fit, study$data, study$noise, study$priors, runs = 100)
  }
  row <- function(route, code) {
    set.seed(seed)
    post <- noting_warnings(code)$value
    slow <- mean(post$draws[, , "delta"] < 0.05)
    scores <- list(given = t(score_of(post, "perelson")), exact = t(reference$score_study(post, exact$quartiles)))
    data.frame(route, seed, runs = post$runs, slow, scores)
  }
  rbind(row("run_model", reference$calibrate_study(study)), row("ode", as_ode()))
}

if (wanted("published") && length(chosen)) {
  for (name in chosen) {
    show(name, do.call(rbind, lapply(1:5, published_row, name = name)))
  }
  if ("perelson" %in% chosen) {
    exact <- perelson_quartiles(reference$studies$perelson$data)
    show("Perelson by quadrature, and the share of its second mode", exact)
    show("Perelson against both", do.call(rbind, lapply(1:5, perelson_rows, exact)))
  }
}

if (wanted("pyvbmc") && length(chosen) && nzchar(Sys.getenv("PYTHON"))) {
  source("pyvbmc-peer.R")
  peer_row <- function(name) {
    time <- seconds(post <- pyvbmc_posterior(reference$studies[[name]], Sys.getenv("PYTHON")))
    show(paste("PyVBMC on", name), data.frame(runs = post$runs, t(score_of(post, name)), seconds = time))
  }
  invisible(lapply(setdiff(chosen, "crauste"), peer_row))
}

# A posterior is wrong if the truth lies more than 4 sds from its mean in some logarithm.
generated_row <- function(name, seed) {
  set.seed(seed)
  study <- draw_study(generated_studies[[name]], decades = 5) # nolint: object_usage_linter.
  model <- run_model(study$run, study$inputs, by = study$by)
  found <- noting_warnings(calibrate(model, study$data, study$noise, study$priors, draws = 1000))
  logs <- log(as.data.frame(found$value)[names(study$truth)])
  wrong <- max(abs(colMeans(logs) - log(study$truth)) / vapply(logs, sd, 1)) > 4
  warned <- nzchar(found$warned)
  modes <- !is.null(found$value$modes)
  data.frame(name, runs = found$value$runs, wrong, warned, silent = wrong && !warned, modes)
}

if (wanted("generated")) {
  rows <- do.call(rbind, Map(generated_row, rep(names(generated_studies), each = 10), 101:110))
  show("Generated studies, over ranges of five decades", aggregate(. ~ name, rows, mean))
}

logistic <- function(p, time = 0:60 / 4) data.frame(time, x = p[["K"]] / (1 + (p[["K"]] - 1) * exp(-p[["r"]] * time)))

# AR(0.8) misfit as large as the noise, or `share` times that.
misfit_row <- function(seed, share, discrepancy) {
  set.seed(seed)
  truth <- c(r = runif(1, 0.5, 0.9), K = runif(1, 9, 11))
  data <- logistic(truth)[-1, ]
  data$x <- data$x + 0.2 * (rnorm(60) + share * c(arima.sim(list(ar = 0.8), 60, sd = 0.6)))
  model <- run_model(logistic, list(r = c(0.1, 3), K = c(3, 30)))
  found <- noting_warnings(calibrate(model, data, draws = 500, discrepancy = discrepancy))
  table <- summary(found$value)[1:2, ]
  c(truth > table$q5 & truth < table$q95, warned = grepl("misfit", found$warned))
}

if (wanted("misfit")) {
  cases <- data.frame(share = c(0, 1, 1, 3, 3), discrepancy = c(FALSE, FALSE, TRUE, FALSE, TRUE))
  over_sets <- function(...) rowMeans(vapply(1:100, misfit_row, numeric(3), ...))
  shares <- t(mapply(over_sets, cases$share, cases$discrepancy))
  show("How often 90% intervals hold the truth, and misfit is warned of", cbind(cases, shares))
}

# The truth's rank among the draws, for a truth from the priors (Talts et al. 2018).
ranks_of <- function(seed, noise) {
  set.seed(seed)
  size <- if (noise == "binomial") 1 / 250 else 1
  run <- function(p) data.frame(time = 0:10, x = size * p[["first"]] * exp(-p[["k"]] * 0:10))
  scale <- switch(noise, normal = c(sd_x = 2), lognormal = c(sd_x = 0.15), negbin = c(size_x = 15))
  truth <- c(k = exp(runif(1, log(0.02), log(0.8))), first = runif(1, 20, 200), scale * rlnorm(1, 0, 0.4))
  mean <- run(truth)$x
  data <- data.frame(time = 0:10, x = switch(
    noise,
    normal = rnorm(11, mean, truth[3]),
    lognormal = rlnorm(11, log(mean), truth[3]),
    poisson = rpois(11, mean),
    negbin = rnbinom(11, truth[3], mu = mean),
    binomial = rbinom(11, 80, mean)
  ))
  priors <- c(list(k = "loguniform"), lapply(scale, function(usual) function(x) dlnorm(x, log(usual), 0.4, log = TRUE)))
  model <- run_model(run, list(k = c(0.02, 0.8), first = c(20, 200)))
  post <- quietly(calibrate(model, data, noise, priors, if (noise == "binomial") c(size_x = 80), draws = 400))
  c(vapply(names(truth), function(name) mean(post$draws[, , name] < truth[[name]]), 1), NA)[1:3]
}

if (wanted("ranks")) {
  uniform <- function(ranks) if (anyNA(ranks)) NA else chisq.test(tabulate(pmin(10 * ranks, 9) + 1, 10))$p.value
  of_noise <- function(noise) apply(vapply(1:200, ranks_of, numeric(3), noise), 1, uniform)
  noises <- c("normal", "lognormal", "poisson", "negbin", "binomial")
  show("The p-values of uniform ranks, over 200 data sets", vapply(noises, of_noise, c(k = 0, first = 0, scale = 0)))
}
