# The checkpoint of a `step_model()`, in which each call of it is a run.

# The simulator with its `store`, and the `steps` that the store has.
with_step_store <- function(simulator, dt, inputs) {
  simulator$store <- open_store(simulator, c(simulator$states, inputs), c(in_digits(dt), simulator$states))
  list(simulator = simulator, steps = stored_runs(simulator$store))
}

# One call of a step model. `number` is its place in a task, whose seed is the simulator's. Its file, if it is there, is
# from the same call of the package before an interruption.
take_step <- function(simulator, state, inputs, number = 1) {
  store <- simulator$store
  if (is.null(store)) {
    return(call_step_model(simulator$fun, state, inputs))
  }
  run <- list(seed = simulator$seed, number = number, inputs = c(state, inputs))
  repeat {
    known <- if (file.exists(run_path(store, run))) read_run_file(run_path(store, run))
    if (is.null(known) || identical(unname(known$inputs), unname(run$inputs))) break
    run$number <- run$number + 1e5
  }
  if (!is.null(known)) {
    return(if (is.null(known$cause)) unlist(known$values, use.names = FALSE) else stop(known$cause, call. = FALSE))
  }
  after <- withCallingHandlers(call_step_model(simulator$fun, state, inputs), error = function(condition) {
    if (!inherits(condition, "dynemu_error_shape") && !is_time_limit(condition)) {
      save_run(store, c(run, list(cause = paste(conditionMessage(condition), collapse = "\n"))))
    }
  })
  save_run(store, c(run, list(values = list2DF(as.list(stats::setNames(after, names(state)))))))
  after
}

# Stored steps as `step_pairs()`, with these columns before.
steps_as_pairs <- function(steps, columns = names(steps[[1]]$inputs)) {
  states <- steps[[1]]$keys[-1]
  before <- do.call(rbind, lapply(steps, function(step) step$inputs[columns]))
  after <- function(step) if (is.null(step$cause)) unlist(step$values) else rep(NA_real_, length(states))
  after <- matrix(unlist(lapply(steps, after)), ncol = length(states), byrow = TRUE, dimnames = list(NULL, states))
  new_pairs(before, after, vapply(steps, function(step) step$cause %||% NA_character_, ""))
}

# The stored steps within a box as `earlier` runs, and the rows of the `design` that are still to be run. Of a design
# that is the package's `own`, those are as many as are missing, and the farthest from the stored ones.
resume_design <- function(steps, design, box, own) {
  inside <- function(step) is_within(step, box)
  keys <- function(points) make.unique(apply(points, 1, function(point) paste(in_digits(point), collapse = " ")))
  steps <- if (own) Filter(inside, steps) else steps
  if (!length(steps)) {
    return(list(design = design))
  }
  known <- do.call(rbind, lapply(steps, function(step) step$inputs[colnames(box)]))
  rows <- if (own) {
    maximin(design, known, box[2, ] - box[1, ], max(nrow(design) - nrow(known), 0))$rows
  } else {
    which(!keys(design) %in% keys(known))
  }
  steps <- steps[keys(known) %in% keys(design) | vapply(steps, inside, TRUE)]
  list(design = design[rows, , drop = FALSE], earlier = if (length(steps)) steps_as_pairs(steps, colnames(box)))
}

# Evaluates `code` with the seed that the `call`, which is any value that stands for it, had when it was first made. It
# then asks for the same steps in the same order, and finds the finished ones in the store.
replaying <- function(store, call, code) {
  if (is.null(store)) {
    return(code)
  }
  path <- file.path(store$folder, paste0("call-", rlang::hash(in_digits(unlist(call))), ".csv"))
  seed <- as.double(sample.int(.Machine$integer.max, 1))
  known <- if (file.exists(path)) read_run_file(path)
  if (is.null(known)) {
    unlink(path, expand = FALSE)
    save_run(replace(store, "kind", "call"), list(seed = seed, number = 0), path)
  }
  with_seed(known$seed %||% seed, code)
}
