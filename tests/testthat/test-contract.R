# What every kind of fit promises. A new kind needs one more case in helper-contract.R.

root_mean_square <- function(x) sqrt(colMeans(x^2))

# All scenarios' rows, but for their starts.
stacked <- function(matrices) do.call(rbind, lapply(matrices, function(x) x[-1, , drop = FALSE]))

# Every percentage that follows `words` in the printed `x`.
percentages <- function(x, words) {
  text <- gsub("\\s+", " ", paste(utils::capture.output(print(x)), collapse = " "))
  as.double(regmatches(text, gregexpr(paste0("(", words, ") \\K[0-9.e-]+(?=%)"), text, perl = TRUE))[[1]])
}

# For each verb that some kinds refuse, a use of it with a check of its result.
optional_verbs <- list(
  moments = function(case) {
    path <- on_scenario(predict, case, method = "moments")
    expect_lt(max(root_mean_square(path$mean - case$truths[[1]]) / case$sizes), case$error)
  },
  coef = function(case) {
    table <- coef(case$fit)
    expect_identical(rownames(table), colnames(case$truths[[1]]))
    expect_true(all(is.finite(table[, "(Intercept)"])) && all(table[, "tau2"] >= 0))
  },
  logLik = function(case) expect_true(is.finite(stats::AIC(logLik(case$fit)))),
  refine = function(case) {
    refined <- on_scenario(refine, case, runs = 5)
    spent <- function(fit) NROW(fit$runs$before) + length(fit$work$pilots)
    expect_gte(spent(refined), spent(case$fit) + 5)
    path <- on_scenario(predict, case, fit = refined)
    expect_lt(max(root_mean_square(path$mean - case$truths[[1]]) / case$sizes), case$error)
  },
  suggest_runs = function(case) {
    whole <- inherits(case$fit, "dynemu_saved_fit")
    points <- if (whole) suggest_runs(case$fit, runs = 3) else on_scenario(suggest_runs, case, runs = 3)
    expect_identical(nrow(unique(points)), 3L)
    expect_setequal(names(points), names(case$scenarios[[1]]))
  },
  calibrate = function(case) {
    truth <- case$truths[[1]][, 1, drop = FALSE]
    noise <- 5 * case$error * case$sizes[[1]]
    data <- data.frame(time = case$times, truth + stats::rnorm(length(truth), sd = noise))
    post <- calibrate(case$fit, data, inputs = case$forcing, draws = 500)
    table <- summary(post)
    known <- table[table$variable %in% names(case$scenarios[[1]]), ]
    expect_lt(max(abs(known$mean - case$scenarios[[1]][known$variable]) / known$sd), 4)
    expect_lt(root_mean_square(predict(post)$mean[, 1] - truth), 1.5 * noise)
  },
  sensitivity_indices = function(case) {
    indices <- sensitivity_indices(case$fit, case$times, case$forcing, n = 1024)
    early <- indices[indices$time == case$times[3] & indices$state == names(case$sizes)[1], ]
    # Main effects explain at most the whole variance, and total effects at least that.
    expect_lt(sum(early$first), 1.05)
    expect_gt(sum(early$total), 0.95)
    expect_gt(sum(early$first), 0.5)
  }
)

for (kind in names(contract_cases)) {
  # A fit that fails is the failure of each test that needs it, and not the end of the file.
  delayedAssign("case", {
    set.seed(1)
    suppressMessages(contract_cases[[kind]]())
  })
  promise <- function(what) paste0(kind, ": ", what)

  test_that(promise("the mean is accurate, and the band holds without being merely wide"), {
    paths <- lapply(case$scenarios, function(start) quietly(on_scenario(predict, case, start = start)))
    part <- function(name) stacked(lapply(paths, `[[`, name))
    truth <- stacked(case$truths)
    expect_identical(colnames(part("mean")), colnames(truth))
    error <- root_mean_square(part("mean") - truth)
    expect_lt(max(error / case$sizes), case$error)
    expect_gt(min(colMeans(truth >= part("lower") & truth <= part("upper"))), 0.75)
    expect_lt(max(root_mean_square(part("sd")) / error), case$excess)
    alone <- quietly(on_scenario(predict, case, method = "mean"))
    expect_lt(max(root_mean_square(alone$mean - paths[[1]]$mean) / error), 0.1)
  })

  test_that(promise("draws spread as the band does"), {
    expect_draws_fill(
      quietly(on_scenario(simulate, case, nsim = 400, seed = 1)),
      quietly(on_scenario(predict, case, level = 0.8))
    )
  })

  test_that(promise("predict_many() equals predict()"), {
    last <- length(case$scenarios)
    path <- quietly(on_scenario(predict, case, start = case$scenarios[[last]]))
    many <- function(method) quietly(predict_many(case$fit, case$starts, case$times, case$forcing, method))
    banded <- many("path")
    expect_identical(dim(banded$mean), c(dim(path$mean), last))
    expect_equal(c(banded$mean[, , last]), c(path$mean), tolerance = 1e-12)
    expect_equal(c(banded$sd[, , last]) / max(path$sd), c(path$sd) / max(path$sd), tolerance = 1e-9)
    # Means side by side are summed in another order.
    expect_lt(max(root_mean_square(many("mean")$mean[, , last] - path$mean) / root_mean_square(path$sd)), 0.25)
  })

  test_that(promise("a saved fit predicts the same"), {
    file <- withr::local_tempfile()
    saveRDS(case$fit, file)
    use <- function(fit) {
      quietly(list(on_scenario(predict, case, fit = fit), on_scenario(simulate, case, nsim = 2, seed = 1, fit = fit)))
    }
    expect_identical(use(readRDS(file)), use(case$fit))
  })

  test_that(promise("the fit, its check and its path can be shown"), {
    path <- quietly(on_scenario(predict, case))
    expect_output(print(summary(case$fit)), "^<dynemu_fit>")
    expect_true(all(case$fit$states %in% check_fit(case$fit)$table$state))
    expect_setequal(as.data.frame(path)$mean, c(path$mean))
    for (drawn in list(count_drawn(plot(case$fit)), count_drawn(plot(path)))) {
      expect_gt(sum(drawn[c("C_plotXY", "C_polygon", "C_image", "C_raster")], na.rm = TRUE), 0)
    }
  })

  test_that(promise("print() and summary() report one coverage and one error"), {
    shown <- summary(case$fit)
    expect_length(unique(percentages(shown, "holds?")), 1)
    expect_length(unique(percentages(shown, "error is|at most|miss by|misses by")), 1)
    if (!is.null(case$fit$validation)) {
      expect_equal(shown$check$table$coverage, case$fit$validation$coverage)
      expect_equal(shown$check$table$relative / case$fit$validation$error, rep(1, length(case$sizes)))
    }
  })

  for (verb in names(optional_verbs)) {
    test_that(promise(paste(verb, "works, or says that it does not apply")), {
      use <- function() quietly(optional_verbs[[verb]](case))
      force(case)
      set.seed(2)
      if (verb %in% case$refuses) {
        expect_error(use(), class = "dynemu_error_method")
      } else if (verb %in% case$may_refuse) {
        tryCatch(use(), dynemu_error_method = function(condition) succeed())
      } else {
        use()
      }
    })
  }
}
