# The one way in which a user's simulator is called many times, here or on the workers of a `future::plan()`.

# As each of `tasks` ends, `record(index, values, cause)` is called once: `cause` is NA, or an error's message beside
# NULL `values`. Before that, `record_steps(index, steps)` is given the steps of a step model's solve as they end.
# This serves `run_batch()` alone, so that no run misses the ledger.
run_tasks <- function(simulator, tasks, record, record_steps, label) {
  count <- length(tasks)
  if (!count) {
    return(invisible())
  }
  done <- logical(count)
  bar <- cli::cli_progress_bar(label, total = count + 1)
  deliver <- function(result) {
    if (!is.null(result$steps)) {
      record_steps(result$index, result$steps)
    } else if (!done[result$index]) {
      done[result$index] <<- TRUE
      record(result$index, result$values, result$cause)
      cli::cli_progress_update(id = bar)
      if (!is.null(result$signal)) signalCondition(result$signal)
    }
  }
  # Each task has its own seed, so that a stochastic simulator gives the same results on any worker.
  seeds <- unlist(lapply(tasks, `[[`, "seed")) %||% sample.int(.Machine$integer.max, count)
  batch <- list(indices = seq_len(count), tasks = tasks, seeds = seeds)
  job <- list(simulator = simulator, kinds = RNGkind())
  if (count_workers() > 0) run_on_workers(job, batch, deliver) else run_here(job, batch, deliver)
}

run_here <- function(job, batch, deliver, abandoned = function() FALSE, announce = identity) {
  simulator <- with_solver_call(job$simulator)
  for (i in seq_along(batch$indices)) {
    if (abandoned()) {
      break
    }
    announce(batch$indices[i])
    simulator$seed <- as.double(batch$seeds[i])
    on_step <- function(step) deliver(list(index = batch$indices[i], steps = list(step)))
    outcome <- with_seed(batch$seeds[i], try_task(simulator, batch$tasks[[i]], on_step), job$kinds)
    deliver(c(list(index = batch$indices[i]), outcome))
  }
}

# Only the simulator of a box has a step of its own.
run_task <- function(simulator, task, on_step) {
  if (simulator$kind == "run") {
    return(call_run(simulator, task))
  }
  if (is.null(simulator[["dt"]])) {
    return(solve_knots(simulator, task, on_step))
  }
  run_step(simulator, row_of(task$history, 1))
}

try_task <- function(simulator, task, on_step) {
  tryCatch(list(values = run_task(simulator, task, on_step), cause = NA_character_), error = function(condition) {
    ends_all <- inherits(condition, c("dynemu_error_shape", "dynemu_error_checkpoint", "dynemu_error_limit"))
    if (ends_all || (is_time_limit(condition) && !limits_itself(simulator))) {
      stop(condition)
    }
    cause <- paste(conditionMessage(condition), collapse = "\n")
    list(cause = cause, signal = own_signal(condition, cause))
  })
}

# A simulator that sets a time limit for each run means it to end that run alone.
limits_itself <- function(simulator) {
  "setTimeLimit" %in% unlist(lapply(search_all(simulator)$functions, names_used))
}

# An error only fails its task. But a handler for a class of the simulator's own must still hear of it.
own_signal <- function(condition, cause) {
  own <- grep("^(condition|error|simpleError|rlang_error|dynemu_.*)$", class(condition), invert = TRUE, value = TRUE)
  if (length(own) && is.list(condition)) {
    structure(replace(unclass(condition), "message", cause), class = c(own, "condition"))
  }
}

# Each worker gets one share, since a future costs more than many a task. It reports each task as it begins and as it
# ends, so that an interrupt loses none, and a worker that dies only the one in hand.
run_on_workers <- function(job, batch, deliver) {
  # Futures outlive an interrupted call, and `future` hands their reports to the next one. So reports carry
  # their call's ticket, which is also the file that tells its workers to stop.
  job$ticket <- tempfile("dynemurs-abandoned-")
  left <- batch$indices
  begun <- NULL
  on.exit(if (length(left)) file.create(job$ticket, showWarnings = FALSE))
  session <- session_of(list(job$simulator, batch$tasks))
  launch <- function(share) on_worker("run_reporting", list(job = job, batch = lapply(batch, `[`, share)), session)
  receive <- function(result) {
    left <<- setdiff(left, if (is.null(result$steps)) result$index)
    deliver(result)
  }
  hear <- function(condition) {
    if (identical(condition$ticket, job$ticket)) {
      if (is.null(condition$result)) begun <<- c(begun, condition$begun) else receive(condition$result)
    }
  }
  while (length(left)) {
    shares <- split(left, seq_along(left) %% min(count_workers(), length(left)))
    outcomes <- withCallingHandlers(await(lapply(shares, launch), survive = TRUE), dynemu_task = hear)
    died <- vapply(outcomes, inherits, TRUE, "FutureError")
    lapply(outcomes[!died], lapply, receive)
    fatal <- intersect(left, begun)
    if (any(died) && !length(fatal)) {
      blame_workers(outcomes[died][[1]])
    }
    lapply(fatal, function(index) receive(list(index = index, cause = "The worker that ran it died.")))
    if (any(died)) {
      restart_workers()
    }
  }
}

run_reporting <- function(job, batch) {
  results <- list()
  signal <- function(...) {
    fields <- list(message = "", call = NULL, ticket = job$ticket, ...)
    signalCondition(structure(fields, class = c("dynemu_task", "immediateCondition", "condition")))
  }
  # A message for each step would take longer than many a step does.
  unsent <- list()
  sent_at <- Sys.time()
  report_steps <- function(result) {
    unsent[length(unsent) + seq_along(result$steps)] <<- result$steps
    if (length(unsent) && (is.null(result$steps) || seconds_since(sent_at) > 0.5)) {
      signal(result = list(index = result$index, steps = unsent))
      unsent <<- list()
      sent_at <<- Sys.time()
    }
  }
  report <- function(result) {
    if (is.null(result$values)) report_steps(result) else unsent <<- list()
    if (!is.null(result$steps)) {
      return()
    }
    results[[length(results) + 1]] <<- result
    # The session may be gone. If it is not, it saves the run should that fail here.
    task <- batch$tasks[[match(result$index, batch$indices)]]
    tryCatch(save_task(job$simulator, task, result$values, result$cause), dynemu_error_checkpoint = identity)
    signal(result = result)
  }
  run_here(job, batch, report, function() file.exists(job$ticket), function(index) signal(begun = index))
  results
}
