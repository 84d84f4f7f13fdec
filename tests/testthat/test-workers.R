# A stochastic simulator that finds a helper in the global environment, as users' scripts do.
parallel_work <- function() {
  noisy <- eval(quote(function(state, inputs) dynemurs_test_step(state) + rnorm(2, sd = 1e-8)), globalenv())
  set.seed(1)
  fit <- dynemu(step_model(noisy), square, 0.05)
  starts <- cbind(a = seq(-1, 1, length.out = 41), b = 0)
  refined <- refine(fit, c(1, 0), 0:5, runs = 4, batch = 2)
  many <- lapply(c("mean", "path", "mc"), function(method) predict_many(fit, starts, 0:2, method = method, draws = 20))
  list(refined$runs, refined$emulator, many, runif(1))
}

local_global_step <- function(frame = parent.frame()) {
  step <- euler_swing
  environment(step) <- globalenv()
  rlang::local_bindings(dynemurs_test_step = step, .env = globalenv(), .frame = frame)
}

local_workers <- function(frame = parent.frame()) {
  testthat::skip_on_cran()
  testthat::skip_if_not_installed("future")
  before <- future::plan(future::multisession, workers = 2)
  withr::defer(future::plan(before), frame)
}

test_that("multisession workers give the serial results", {
  local_global_step()
  serial <- parallel_work()
  local_workers()
  expect_identical(parallel_work(), serial)
  through_parms <- list(step = eval(quote(function(x) dynemurs_test_step(x)), globalenv()))
  expect_silent(dynemu(function(t, x, parms) list(parms$step(x)), square, 0.1, through_parms))
  process <- step_model(function(state, inputs) state + Sys.getpid())
  runs <- dynemu(process, list(x = 0:1), 1)$runs
  expect_length(setdiff(round(runs$after - runs$before), Sys.getpid()), 2)
})

test_that("a worker that dies costs only its own run", {
  local_workers()
  fatal <- step_model(function(state, inputs) if (state == 3) quit("no") else state / 2)
  expect_warning(fit <- dynemu(fatal, list(x = c(1, 10)), 1, design = cbind(x = 1:10)), "x = 3. The worker.*died")
  expect_setequal(fit$runs$before, c(1:2, 4:10))
})

test_that("forked processes give the serial results, after threads were used", {
  skip_on_cran()
  skip_on_os("windows")
  local_global_step()
  withr::local_options(dynemurs.threads = 2)
  serial <- parallel_work()
  expect_identical(parallel::mclapply(1:2, function(i) parallel_work(), mc.cores = 2), list(serial, serial))
})

test_that("an abandoned call's workers stop, and none of their runs reaches the next fit", {
  local_workers()
  log <- withr::local_tempfile()
  slow <- step_model(function(state, inputs) {
    cat("run\n", file = log, append = TRUE)
    Sys.sleep(0.2)
    state * 0.9
  })
  design <- cbind(x = 1:60)
  tryCatch(dynemu(slow, list(x = c(1, 60)), 1, design = design), dynemu_task = function(condition) NULL)
  runs <- dynemu(step_model(function(state, inputs) state / 2), list(x = c(1, 60)), 1, design = design)$runs
  expect_identical(runs$after, design / 2)
  expect_lt(length(readLines(log)), 60)
})

test_that("globals reach the workers under any name, from any depth, and beside a closure's own", {
  local_workers()
  in_global <- function(code) eval(substitute(code), globalenv())
  rlang::local_bindings(
    simulator = in_global(function(x) x * batch),
    batch = 2,
    job = 3,
    rate = 5,
    drain = in_global(function(x) UseMethod("drain")),
    drain.default = in_global(function(x) get("job")),
    .env = globalenv()
  )
  parms <- list(
    deep = list(in_global(function() simulator(1) * drain(1))),
    own = in_global((function(rate) function() rate)(7)),
    box = list2env(list(read = in_global(function() rate)), parent = emptyenv())
  )
  model <- in_global(function(t, x, parms) list(parms$deep[[1]]() * parms$own() * parms$box$read()))
  runs <- dynemu(model, list(x = 0:1), 1, parms)$runs
  expect_equal(c(runs$after - runs$before), rep(2 * 3 * 7 * 5, 10))
})

expect_own_conditions <- function() {
  fit_to <- function(raise) {
    dynemu(step_model(function(state, inputs) if (state == 1) c(raise(), 0.5)[[1]] else state / 2), list(x = 0:1), 1,
      design = cbind(x = 0:9 / 9)
    )
  }
  note <- structure(list(message = "m", call = NULL, depth = 3), class = c("model_note", "condition"))
  depth <- function(raise) tryCatch(fit_to(raise), model_note = function(condition) condition$depth)
  testthat::expect_identical(depth(function() signalCondition(note)), 3)
  testthat::expect_identical(depth(function() warning(warningCondition("m", depth = 4, class = "model_note"))), 4)
  testthat::expect_identical(depth(function() rlang::abort("m", "model_note", depth = 5)), 5)
  testthat::expect_message(fit_to(function() message("heard")), "heard")

  slow <- step_model(function(state, inputs) c(Sys.sleep(0.1), state))
  withr::defer(setTimeLimit())
  limited <- function() {
    setTimeLimit(elapsed = 0.5, transient = TRUE)
    dynemu(slow, list(x = 0:1), 1, n = 600)
  }
  testthat::expect_error(limited(), "time limit", class = "simpleError")
  setTimeLimit()
  testthat::expect_equal(nrow(recover_runs()$failures), 0)
}

test_that("a step model's conditions and the caller's time limit reach the caller", {
  skip_on_cran()
  expect_own_conditions()
  local_workers()
  expect_own_conditions()
})

test_that("a time limit that the model sets for itself fails one run", {
  capped <- step_model(function(state, inputs) {
    on.exit(setTimeLimit())
    if (state == 1) {
      setTimeLimit(elapsed = 0.01, transient = TRUE)
      repeat Sys.sleep(0.01)
    }
    state / 2
  })
  expect_match(quietly(dynemu(capped, list(x = 0:1), 1, design = cbind(x = 0:9 / 9)))$failures$cause, "time limit")
})

test_that("workers get compiled code and the working folder, and are named when a model fails only there", {
  local_workers()
  withr::local_dir(withr::local_tempdir())
  writeLines("void third(double *x) { *x /= 3; }", "third.c")
  writeLines("2", "factor.txt")
  skip_if(system2(file.path(R.home("bin"), "R"), "CMD SHLIB third.c", stdout = FALSE) != 0, "no compiler")
  library <- dyn.load(paste0("third", .Platform$dynlib.ext))
  withr::defer(dyn.unload(library[["path"]]))
  model <- step_model(function(state, inputs) .C("third", state)[[1]] * scan("factor.txt", quiet = TRUE))
  runs <- dynemu(model, list(x = 0:1), 1)$runs
  expect_equal(runs$after, runs$before * 2 / 3)
  address <- library$third$address
  expect_refusal(dynemu(step_model(function(state, inputs) .C(address, state)[[1]]), list(x = 0:1), 1), "on workers")
})

test_that("threads follow the cores that the process may use, and are one in any worker", {
  withr::local_options(dynemurs.threads = NULL)
  expect_identical(withr::with_options(list(mc.cores = 1), count_threads(NULL)), 1)
  local_workers()
  skip_if(count_threads(NULL) == 1, "one core")
  expect_identical(await(list(on_worker("count_threads", list(threads = NULL)))), list(1))
  cluster <- parallel::makePSOCKcluster(1)
  withr::defer(parallel::stopCluster(cluster))
  expect_identical(parallel::clusterCall(cluster, count_threads, NULL), list(1))
  skip_on_os("windows")
  expect_identical(parallel::mclapply(list(NULL, NULL), count_threads, mc.cores = 2), list(1, 1))
})

test_that("a run_model() gives the same fit on workers", {
  noisy <- function(p, seed) data.frame(time = 0:5, x = p[["a"]] * 0:5 + stats::rnorm(6) + seed %% 3)
  environment(noisy) <- baseenv()
  fit <- function() {
    set.seed(1)
    quietly(dynemu(run_model(noisy, list(a = c(1, 5))), solves = 20))[c("emulator", "work")]
  }
  serial <- fit()
  local_workers()
  expect_identical(fit(), serial)
})

test_that("workers get the session's settings, report unfinished solves, and are caught out if they differ", {
  local_workers()
  withr::local_options(test.share = 0.5, test.shift = function() 1, digits = 3)
  withr::local_envvar(TEST_INFLOW = "2")
  reads <- function(x) x * getOption("test.share") + getOption("test.shift")() + as.double(Sys.getenv("TEST_INFLOW"))
  runs <- dynemu(step_model(function(state, inputs) reads(state) + as.double(format(pi))), list(x = 0:1), 1)$runs
  expect_equal(runs$after, runs$before / 2 + 6.14)
  whole <- run_model(function(inputs) data.frame(time = 0:3, x = reads(inputs[["a"]]) * 0:3), list(a = 0:1))
  expect_equal(c(predict(dynemu(whole, solves = 12), inputs = c(a = 0.4))$mean), 3.2 * 0:3, tolerance = 1e-3)

  brittle <- step_model(function(state, inputs) if (state > 3) stop("too high") else state + 1)
  expect_refusal(dynemu(brittle, start = list(x = c(0.1, 0.9)), times = 0:5, dt = 1), "too high")
  expect_equal(c(recover_runs()$after - recover_runs()$before), rep(1, 36))

  home <- Sys.getpid()
  homesick <- function(t, y, parms) list(-y * if (Sys.getpid() == home) 1 else 2)
  expect_warning(dynemu(homesick, start = list(x = 1:2), times = 0:3, n = 0), "other results on a worker")
})
