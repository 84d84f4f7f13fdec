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
  future::future(
    quote(get("serve", asNamespace("dynemurs"))(.dynemurs_order)),
    substitute = FALSE,
    envir = baseenv(),
    globals = list(.dynemurs_order = list(name = name, arguments = arguments, session = session)),
    packages = session$packages,
    seed = NULL
  )
}

serve <- function(order) {
  in_session(order$session, do.call(order$name, order$arguments, quote = TRUE))
}

# The futures' values. Polling them all lets each one's progress through while the others still run.
await <- function(futures) {
  tryCatch(
    {
      pending <- futures
      while (length(pending)) {
        heard <- FALSE
        withCallingHandlers(
          pending <- Filter(function(future) !future::resolved(future, timeout = 0.001), pending),
          immediateCondition = function(condition) heard <<- TRUE
        )
        Sys.sleep(if (heard) 0 else 0.005)
      }
      lapply(futures, future::value)
    },
    FutureError = function(condition) {
      fail(c(
        "A worker of the `future::plan()` failed.",
        x = conditionMessage(condition),
        i = "`recover_runs()` returns any simulator runs that had finished."
      ))
    }
  )
}

count_threads <- function(threads) {
  threads <- threads %||% getOption("dynemurs.threads")
  if (!is.null(threads)) {
    return(check_count(threads, "threads"))
  }
  the$cores <- the$cores %||% max(1, parallel::detectCores(), na.rm = TRUE)
  # CRAN allows its checks two.
  if (nzchar(Sys.getenv("_R_CHECK_LIMIT_CORES_"))) min(2, the$cores) else the$cores
}
