# Calls one of the `rust_*` functions with `request`, a named list whose numbers are doubles.
#
# Between chunks of long work Rust calls `report()`, which draws the progress bar and lets R see an
# interrupt. Conditions cannot pass through Rust, so they are caught there and raised again here.
# An interrupt or a time limit that struck outside a callback's handlers would be lost in Rust. So both wait until
# a callback allows them within its handlers, as `within_callback()` does.
# `invalid` raises the error for a request that Rust refuses.
call_rust <- function(routine, request, label = NULL, threads = 1, invalid = fail_damaged) {
  frame <- environment()
  bar <- stopped_by <- NULL
  stop_for <- function(condition) {
    stopped_by <<- condition
    FALSE
  }
  report <- function(share) {
    within_callback(stop_for, {
      Sys.sleep(0)
      if (!is.null(label)) {
        bar <<- bar %||% cli::cli_progress_bar(label, total = 1000, .envir = frame)
        cli::cli_progress_update(id = bar, set = floor(999 * share), .envir = frame)
      }
      TRUE
    })
  }
  job <- list(threads = as.double(threads), portable = is_portable(), report = report)
  request <- if (inherits(request, "dynemu_scenario")) for_rust(request) else request
  job$memory <- if (!identical(request[["method"]], "mean")) working_memory(request, threads)
  outcome <- within_memory(suspendInterrupts(routine(request, job)))
  if (is.null(outcome$failure)) outcome$value else raise_failure(outcome, stopped_by, invalid)
}

is_portable <- function() {
  isTRUE(getOption("dynemurs.portable"))
}

# A scenario gets its emulator as Rust has `prepared` it only here, in the process that predicts.
for_rust <- function(request) {
  request <- unclass(request)
  request$prepared <- rust_pointer(prepare_emulator(request$emulator))
  request
}

# Runs `code` while Rust waits. After an error or an interrupt, Rust gets the answer of `if_stopped(condition)`.
within_callback <- function(if_stopped, code) {
  tryCatch(allowInterrupts(code), error = if_stopped, interrupt = if_stopped)
}

# The bytes that Rust should be sure of before it starts, since it cannot survive the failure of a large allocation.
# They are square matrices over the runs: some for each process, and more for each one in progress.
working_memory <- function(request, threads) {
  sites <- dim(request[["before"]] %||% request[["single_steps"]]$values %||% request[["design"]] %||%
    .subset2(request[["emulator"]], "points"))[1]
  if (is.null(sites) || sites < 200) {
    return(NULL)
  }
  processes <- ncol(request[["after"]]) %||% length(request[["processes"]] %||% request$emulator$processes)
  8 * sites^2 * (processes + 6 * min(threads, processes))
}

raise_failure <- function(outcome, stopped_by, invalid) {
  switch(
    outcome$failure,
    interrupted = raise_stop(stopped_by),
    invalid = invalid(outcome$message),
    memory = fail_memory(outcome$message),
    solver = fail_model(paste0("The model could not be solved: ", outcome$message, ".")),
    unsolved = fail(paste0("The emulator could not be computed: ", outcome$message, ".")),
    singular = fail(c(
      paste0("The emulator could not be computed: ", outcome$message, "."),
      i = "Set a larger `nugget` in `dynemu_control()`."
    )),
    fail(c("Internal error in dynemurs. Please report it.", x = outcome$message), "dynemu_error_internal")
  )
}

raise_stop <- function(stopped_by) {
  if (inherits(stopped_by, "error")) stop(stopped_by) else rlang::interrupt()
}
