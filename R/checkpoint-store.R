# A *store* is a checkpoint's `folder`, with what its files must agree with: the model's `kind`, `code`, `keys` and the
# `inputs`' names. Each function here does nothing for NULL.

check_folder <- function(checkpoint) {
  if (is.null(checkpoint)) {
    return(NULL)
  }
  if (!rlang::is_string(checkpoint) || is.na(checkpoint) || !nzchar(checkpoint)) {
    fail_argument("checkpoint", "NULL or the name of a folder", checkpoint)
  }
  # The model, or its user, may change the working folder later.
  path <- path.expand(checkpoint)
  if (grepl("^([/\\\\]|[A-Za-z]:)", path)) path else file.path(getwd(), path)
}

open_store <- function(simulator, inputs, keys) {
  folder <- simulator$checkpoint
  if (is.null(folder)) {
    return(NULL)
  }
  code <- rlang::hash(readable(unlist(lapply(search_all(simulator$fun)$functions, deparse))))
  store <- list(folder = folder, kind = simulator$kind, code = code, keys = readable(keys), inputs = readable(inputs))
  dir.create(folder, showWarnings = FALSE, recursive = TRUE)
  # Better now than after a run of an hour.
  trial <- file.path(folder, paste0("trial-", Sys.getpid()))
  check_written(store, write_whole("", trial))
  unlink(trial, expand = FALSE)
  for (path in names(the$unsaved)[dirname(as.character(names(the$unsaved))) == dirname(trial)]) {
    check_written(store, write_whole(the$unsaved[[path]], path))
    the$unsaved[[path]] <- NULL
  }
  store
}

check_written <- function(store, fault) {
  if (!is.null(fault)) {
    fail_checkpoint(
      paste0("The checkpoint ", quoted(store$folder), " cannot be written to."),
      x = fault,
      i = "Make room or mend the folder, and call again in this R session: no finished run will be repeated."
    )
  }
}

# Users' names and values reach no path.
run_path <- function(store, run) {
  file.path(store$folder, sprintf("run-%06.0f-%010.0f.csv", run$number, run$seed))
}

save_run <- function(store, run, path = run_path(store, run)) {
  if (!is.null(store) && !file.exists(path)) {
    lines <- run_file_lines(store, run)
    fault <- write_whole(lines, path)
    the$unsaved[[path]] <- if (!is.null(fault)) lines
    check_written(store, fault)
  }
}

# Saves a finished task of a `run_model()`.
save_task <- function(simulator, task, values, cause) {
  if (simulator$kind == "run" && !is.null(simulator$store)) {
    run <- list(inputs = all_run_inputs(simulator, task), values = values, cause = if (!is.na(cause)) cause)
    save_run(simulator$store, c(task[c("seed", "number")], run))
  }
}

# Each with its `path`. With `mend`, damaged files are set aside.
read_folder <- function(folder, mend) {
  paths <- dir(folder, "^run-[0-9]+-[0-9]+[.]csv$", full.names = TRUE)
  runs <- lapply(paths, read_run_file)
  damaged <- paths[!lengths(runs)]
  if (length(damaged)) {
    if (mend) file.rename(damaged, paste0(damaged, ".damaged"))
    caution(
      c(
        paste("The checkpoint has", counted(length(damaged), "damaged file"), "whose run is left out."),
        x = paste0("The first is ", quoted(basename(damaged[1])), ".")
      ),
      "dynemu_warning_checkpoint"
    )
  }
  Map(c, runs[lengths(runs) > 0], path = paths[lengths(runs) > 0])
}

stored_runs <- function(store) {
  if (is.null(store)) {
    return(list())
  }
  runs <- read_folder(store$folder, mend = TRUE)
  for (run in runs) {
    if (run$kind != store$kind || !setequal(names(run$inputs), store$inputs)) {
      fail_other_model(store, paste("They have the inputs", ticked(names(run$inputs))))
    }
    if (!identical(run$keys, store$keys)) {
      fail_other_model(store, paste("They were made with", ticked(run$keys), "and not", ticked(store$keys)))
    }
  }
  changed <- vapply(runs, function(run) run$code != store$code, TRUE)
  stale <- changed & vapply(runs, function(run) !is.null(run$cause), TRUE)
  unlink(vapply(runs[stale], `[[`, "", "path"), expand = FALSE)
  if (any(changed & !stale)) {
    caution(
      c(
        paste0("The model's code has changed since it made ", counted(sum(changed & !stale), "stored run"), "."),
        i = "They are used. If the change alters the results, use another folder."
      ),
      "dynemu_warning_checkpoint"
    )
  }
  runs[!stale]
}

is_within <- function(run, ranges) {
  inputs <- run$inputs[colnames(ranges)]
  all(inputs >= ranges["lower", ] & inputs <= ranges["upper", ])
}

fail_other_model <- function(store, detail) {
  fail_checkpoint(
    paste0("The checkpoint ", quoted(store$folder), " has the runs of another model."),
    x = paste0(detail, "."),
    i = "Use another folder."
  )
}

forget_failures <- function(store) {
  for (run in if (!is.null(store)) read_folder(store$folder, mend = TRUE)) {
    if (!is.null(run$cause)) unlink(run$path, expand = FALSE)
  }
}
