# Trial calls that find out what a deSolve-style model depends on.

# The `slopes`, or NULL if the model fails, and whether it `read_time`: R evaluates `t` only if it is used.
try_model <- function(model, t, state, parms) {
  read_time <- FALSE
  watched <- function() {
    read_time <<- TRUE
    t
  }
  slopes <- tryCatch(
    suppressMessages(suppressWarnings(as.double(model(watched(), state, parms)[[1]]))),
    error = function(condition) NULL
  )
  list(slopes = slopes, read_time = read_time)
}

try_at <- function(simulator, point, t = 0) {
  states <- seq_along(simulator$states)
  try_model(simulator$fun, t, point[states], with_inputs(simulator$parms, point[-states]))
}

differ <- function(a, b) {
  !identical(is.na(a), is.na(b)) || any(abs(a - b) > 1e-10 * abs(a), na.rm = TRUE)
}

# "none", "reads" or "depends". A model that reads `t` is tried on many scales, on each day of a year, and
# in each of many calendar years.
use_of_time <- function(simulator, design, origin = 0) {
  trials <- lapply(unique(round(seq(1, nrow(design), length.out = 4))), row_of, matrix = design)
  readers <- Filter(function(point) try_at(simulator, point, origin)$read_time, trials)
  probes <- c(simulator$dt * c(1:20 / 2, 10^seq(1, 6, 0.05)), 10^seq(-2, 4, 0.05), 0:366 + 0.382, 1900:2100 + 0.382)
  for (point in utils::head(readers, 2)) {
    first <- try_at(simulator, point, origin)$slopes
    if (!is.na(Position(function(t) differ(first, try_at(simulator, point, t)$slopes), origin + probes))) {
      return("depends")
    }
  }
  if (length(readers)) "reads" else "none"
}

# The inputs that change no derivative at any run, as when a name is misspelt.
idle_inputs <- function(simulator, design) {
  moves <- function(run, input) {
    point <- row_of(design, run)
    slopes <- lapply(range(design[, input]), function(value) try_at(simulator, replace(point, input, value))$slopes)
    is.null(slopes[[1]]) || !identical(slopes[[1]], slopes[[2]])
  }
  idle <- function(input) is.na(Position(function(run) moves(run, input), seq_len(nrow(design))))
  Filter(idle, setdiff(colnames(design), simulator$states))
}

check_dependencies <- function(simulator, design) {
  advice <- "Make any dependence on time an input: read it from `parms`, and give its range in `inputs`."
  switch(
    use_of_time(simulator, design),
    depends = fail(
      c("The derivative of `model` depends on `t`, so one step does not stand for all the others.", i = advice),
      "dynemu_error_model"
    ),
    reads = tell(paste("`model` reads `t`, but no trial found an effect, so none is emulated.", advice))
  )
  idle <- idle_inputs(simulator, design)
  if (length(idle)) {
    caution(c(
      paste0("The derivative does not change with the input ", ticked(idle), "."),
      i = "The model must read it from `parms`, by that name."
    ))
  }
}
