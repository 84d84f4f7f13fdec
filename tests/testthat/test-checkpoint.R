stop_at <- function(last) function(table, p, call) if (call == last) rlang::interrupt() else table

test_that("an interrupted call is taken up with or without its seed, and other calls learn from its runs", {
  for (seed in list(1, NULL)) {
    log <- new.env()
    model <- logged_model(log, stop_at(9), checkpoint = withr::local_tempdir())
    fit <- function(...) quietly(dynemu(model, tolerance = 1e-12, ...))
    set.seed(1)
    expect_null(interrupted(fit(solves = 12)))
    finished <- log$points[1:8, ]
    set.seed(seed)
    expect_follows(quietly(predict(fit(solves = 12), inputs = decay_case)), decay_truth)
    expect_identical(nrow(log$points), 13L)
    expect_false(anyDuplicated(rbind(finished, log$points[10:13, ])) > 0)
    fit(solves = 15)
    expect_identical(nrow(log$points), 16L)
    expect_identical(max(recover_runs(model$checkpoint)$run), 15L)
  }
})

test_that("a folder of another model is refused, and one of other code is warned of", {
  folder <- withr::local_tempdir()
  fit <- function(run = function(p) decay_table(p), height = 1, ..., rate = c(0.1, 0.5)) {
    dynemu(run_model(run, list(height = height, rate = rate, ...), checkpoint = folder))
  }
  set.seed(1)
  fit()
  expect_silent(fit())
  expect_refusal(fit(depth = 1), "another model", "dynemu_error_checkpoint")
  expect_refusal(fit(height = 2), "height = 2", "dynemu_error_checkpoint")
  expect_warning(fit(function(p) decay_table(p) + 0), "code has changed", class = "dynemu_warning_checkpoint")
  expect_lte(max(fit(rate = c(0.2, 0.3))$study$starts), 0.3)
})

test_that("a folder whose name looks like a pattern is left with its runs alone", {
  folder <- file.path(withr::local_tempdir(), "runs [1]")
  set.seed(1)
  quietly(dynemu(run_model(decay_table, list(height = 1, rate = c(0.1, 0.5)), checkpoint = folder)))
  expect_match(dir(folder), "^run-.*csv$")
})

test_that("half-written files are set aside, and a folder that cannot be written to loses no run", {
  log <- new.env()
  folder <- file.path(withr::local_tempdir(), "runs")
  # A file in the folder's place stands for a full disk.
  block <- function(table, p, call) {
    if (call == 4) stopifnot(file.rename(folder, paste0(folder, "-away")), file.create(folder))
    table
  }
  model <- logged_model(log, block, checkpoint = folder)
  fit <- function() dynemu(model, solves = 10, tolerance = 0.5)
  set.seed(1)
  expect_refusal(fit(), "cannot be written", "dynemu_error_checkpoint")
  expect_identical(max(recover_runs()$run), 4L)
  expect_refusal(fit(), "cannot be written", "dynemu_error_checkpoint")
  stopifnot(file.remove(folder), file.rename(paste0(folder, "-away"), folder))
  fit()
  expect_identical(nrow(log$points), 10L)

  files <- dir(folder, full.names = TRUE)
  writeLines(utils::head(readLines(files[1]), -3), files[1])
  writeBin(raw(100), files[2])
  writeLines("#", paste0(files[3], ".99.part"))
  expect_warning(fit(), "2 damaged files", class = "dynemu_warning_checkpoint")
  expect_identical(nrow(log$points), 12L)
})

test_that("names and values come back as they were, and reach no path", {
  odd <- c("../a b%20", "$(x);\n\"é\"")
  table <- list2DF(stats::setNames(list(.POSIXct(c(0.5, 9), "Asia/Tokyo"), c("NA", "# 1,\"2"), c(pi, NA)), c("t", odd)))
  run <- list(seed = 5, number = 1, inputs = stats::setNames(c(1 / 3, -1e-300), odd))
  store <- list(folder = withr::local_tempdir(), kind = "run", code = "0", keys = c("t", odd[1]))
  save_run(store, c(run, list(values = table)))
  save_run(store, c(replace(run, "number", 2), cause = "a\nb %s"))
  expect_identical(dir(store$folder), sprintf("run-00000%d-0000000005.csv", 1:2))
  read <- read_folder(store$folder, FALSE)
  expect_identical(read[[1]][c(names(run), "values", "keys")], c(run, list(values = table), store["keys"]))
  expect_identical(read[[2]]$cause, "a\nb %s")
})

test_that("failures that stopped a fit are not held against the next call", {
  log <- new.env()
  model <- logged_model(log, function(table, p, call) if (call <= 6) stop("no licence") else table,
                        checkpoint = withr::local_tempdir())
  expect_error(dynemu(model), "no licence")
  expect_identical(nrow(expect_silent(dynemu(model))$failures), 0L)
})

test_that("a step model repeats no finished step, in a box or from a start", {
  routes <- list(list(states = list(n = c(0.1, 1.5)), n = 30), list(start = c(n = 0.3), times = 0:10, n = 30))
  for (route in routes) {
    calls <- new.env()
    step <- function(state, inputs) {
      if (NROW(calls$points) == 17 && is.null(calls$stopped)) calls$stopped <- rlang::interrupt()
      calls$points <- rbind(calls$points, c(state, inputs))
      recruit(state, inputs)
    }
    model <- step_model(step, checkpoint = withr::local_tempdir())
    fit <- function() quietly(do.call(dynemu, c(list(model, dt = 1, inputs = list(r = c(0.2, 0.6))), route)))
    expect_null(interrupted(fit()))
    calls$stopped <- TRUE
    expect_identical(nrow(recover_runs(model$checkpoint)$before), 17L)
    path <- quietly(predict(fit(), c(n = 0.3), 0:10, list(r = 0.4)))
    expect_lt(max(abs(path$mean - recruit_truth(10)(c(n = 0.3, r = 0.4)))), 0.01)
    made <- nrow(calls$points)
    expect_identical(anyDuplicated(calls$points), 0L)
    expect_lte(made, if (is.null(route$start)) 30 else 470)
    fit()
    expect_identical(nrow(calls$points), made)
  }
  expect_refusal(dynemu(model, list(n = c(0.1, 1.5)), 2, list(r = c(0.2, 0.6))), "another model")
})

test_that("a checkpoint of format 1 opens whole", {
  folder <- withr::local_tempdir()
  file.copy(dir(test_path("fixtures", "checkpoint-1", "runs"), full.names = TRUE), folder)
  runs <- recover_runs(folder)
  expect_equal(runs$x, runs$height * exp(-runs$rate * as.double(runs$day - as.Date("2024-01-01"))), tolerance = 1e-14)
  expect_identical(list(max(runs$run), unique(runs$site)), list(11L, c("north side", "south")))
  expect_identical(attr(runs, "failures")$cause, "no solution")
  model <- run_model(function(p) stop("not to be run"), decay_ranges, "day", "site", folder)
  expect_length(quietly(dynemu(model, solves = 11))$work$pilots, 11)

  steps <- recover_runs(test_path("fixtures", "checkpoint-1", "steps"))
  expect_equal(steps$after[, "n"], steps$before[, "n"] * steps$before[, "r"])
  expect_identical(nrow(steps$before), 6L)
})

# A fit to a command line, which logs each run as it ends and kills the R session during its `fatal` one.
awk_fit <- function(folder, seed, workers, fatal) {
  if (workers > 0) future::plan(future::multisession, workers = workers)
  session <- Sys.getpid()
  log <- file.path(folder, "log")
  run <- function(p, dir) {
    if (file.exists(log) && length(readLines(log)) >= fatal) {
      Sys.sleep(0.3)
      tools::pskill(c(session, Sys.getpid()), tools::SIGKILL)
    }
    program <- "BEGIN { print \"time,x\"; for (t = 0; t <= 12; t++) printf \"%d,%.12f\\n\", t, h * exp(-k * t) }"
    values <- c("-v", sprintf("h=%.17g", p[["height"]]), "-v", sprintf("k=%.17g", p[["rate"]]))
    system2("awk", c(values, shQuote(program)), stdout = file.path(dir, "out.csv"))
    cat(paste0(paste(values, collapse = " "), "\n"), file = log, append = TRUE)
    utils::read.csv(file.path(dir, "out.csv"))
  }
  set.seed(seed)
  model <- dynemurs::run_model(run, list(height = c(1, 2), rate = c(0.1, 0.5)), checkpoint = file.path(folder, "runs"))
  suppressWarnings(dynemurs::dynemu(model, solves = 24, tolerance = 1e-12))
}

test_that("a command line's fit survives SIGKILL, with and without a seed, here and on two workers", {
  skip_on_cran()
  skip_on_os("windows")
  lapply(c("callr", "future"), skip_if_not_installed)
  for (workers in c(0, 2)) for (seed in list(1, NULL)) {
    folder <- withr::local_tempdir()
    expect_error(callr::r(awk_fit, list(folder, seed, workers, 9)), "crashed or was killed")
    before <- readLines(file.path(folder, "log"))
    expect_identical(max(recover_runs(file.path(folder, "runs"))$run), length(before))
    fit <- callr::r(awk_fit, list(folder, seed, workers, Inf))
    all <- readLines(file.path(folder, "log"))
    expect_length(all, 24)
    # One run is made twice on purpose, to see whether the simulator is random.
    expect_length(unique(all), 23)
    expect_follows(quietly(predict(fit, inputs = decay_case)), decay_truth, 1e-3)
  }
})
