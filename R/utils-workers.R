# The workers of the user's `future::plan()`, or 0 if there is none. Setting a plan loads the package.
count_workers <- function() {
  if (!isNamespaceLoaded("future") || inherits(future::plan(), "sequential")) {
    return(0)
  }
  # A scheduler reports infinitely many.
  min(future::nbrOfWorkers(), 100)
}

# A future that calls one of this package's functions with the named list `arguments`. Users' functions among
# those need their `session`: see `session_of()`.
on_worker <- function(name, arguments, session = NULL) {
  # The worker may not search the library that this package came from.
  order <- list(name = name, arguments = arguments, session = session, library = dirname(find.package("dynemurs")))
  expression <- quote(loadNamespace("dynemurs", c(.dynemurs_order$library, .libPaths()))$serve(.dynemurs_order))
  blaming_workers(future::future(
    expression,
    substitute = FALSE,
    envir = baseenv(),
    globals = list(.dynemurs_order = order),
    packages = session$packages,
    seed = NULL
  ))
}

serve <- function(order) {
  in_session(order$session, do.call(order$name, order$arguments, quote = TRUE))
}

# The futures' values. Polling them all lets each one's progress through while the others still run. With `survive`, the
# value of one whose worker has died is that error.
await <- function(futures, survive = FALSE) {
  values <- vector("list", length(futures))
  pending <- seq_along(futures)
  is_done <- function(index) {
    collect <- function(future) if (future::resolved(future, timeout = 0.001)) list(future::value(future))
    died <- function(condition) if (survive) list(condition) else stop(condition)
    value <- blaming_workers(tryCatch(collect(futures[[index]]), FutureError = died))
    values[index] <<- value %||% list(NULL)
    !is.null(value)
  }
  while (length(pending)) {
    heard <- FALSE
    withCallingHandlers(
      pending <- Filter(Negate(is_done), pending),
      immediateCondition = function(condition) heard <<- TRUE
    )
    Sys.sleep(if (heard || !length(pending)) 0 else 0.005)
  }
  values
}

# Setting a plan again replaces the workers that it had started.
restart_workers <- function() {
  plan <- suppressWarnings(future::plan("sequential"))
  future::plan(plan)
}

blaming_workers <- function(code) {
  withCallingHandlers(code, error = blame_workers)
}

blame_workers <- function(condition) {
  if (!inherits(condition, "dynemu_error") && !is_time_limit(condition)) {
    fail(c(
      "A worker of the `future::plan()` failed.",
      x = conditionMessage(condition),
      i = "`recover_runs()` returns any simulator runs that had finished."
    ))
  }
}

worker_advice <- paste(
  "The runs were made on workers, which cannot use this session's connections, nor its pointers to compiled code",
  "(as from Rcpp). If the model works here, load those inside it, or use `future::plan(\"sequential\")`."
)

count_threads <- function(threads) {
  threads <- threads %||% getOption("dynemurs.threads")
  if (!is.null(threads)) {
    return(check_count(threads, "threads"))
  }
  # Counting takes longer than a small fit. A fork has another process, and a future sets the option.
  setting <- list(Sys.getpid(), getOption("mc.cores"), Sys.getenv("_R_CHECK_LIMIT_CORES_"))
  if (!identical(the$cores$setting, setting)) {
    the$cores <- list(setting = setting, count = if (is_worker()) 1 else as.double(parallelly::availableCores()))
  }
  the$cores$count
}

# The other workers have the other cores.
is_worker <- function() {
  parallelly::isForkedChild() || any(grepl("(work|slave)RSOCK|mirai::daemon", commandArgs(), useBytes = TRUE))
}
