# A fit to one-step runs that fill a box.

choose_design <- function(box, n, design, logged = NULL) {
  if (is.null(design)) {
    return(check_design(scaled_design(box, n, logged), "n"))
  }
  design <- check_design(check_table(design, colnames(box), "design", units = attr(box, "units")), "design")
  if (!is.null(n) && check_count(n, "n") != nrow(design)) {
    fail("Give `n` or `design`, not both: they disagree.")
  }
  design
}

fit_simulator <- function(simulator, design, box, settings, earlier = NULL) {
  readings <- readings_of(simulator)
  runs <- run_simulator(simulator, design, earlier)
  report_failures(runs)
  fit_runs(runs, simulator$dt, settings, with_readings(simulator, readings), box)
}

fit_runs <- function(runs, dt, settings, simulator = NULL, box = NULL, earlier = NULL) {
  check_design(runs$before, "before")
  request <- runs[c("before", "after")]
  request$emulator <- earlier
  request$offsets <- box_offsets(box %||% column_ranges(runs$before), simulator$logged)
  request$outputs <- if (length(simulator$outputs)) box_outputs(simulator, runs$before)
  emulator <- call_fitting(rust_fit, request, settings)
  new_fit_of_runs(simulator$kind %||% "pairs", emulator, runs, dt, settings, simulator, box)
}

new_fit_of_runs <- function(source, emulator, runs, dt, settings, simulator = NULL, box = NULL) {
  hull <- column_ranges(runs$before)
  # A Latin hypercube stops up to a cell short of each side of its box.
  cell <- (hull["upper", ] - hull["lower", ]) / (nrow(runs$before) - 2)
  ranges <- hull + rbind(-cell, cell)
  for (name in intersect(simulator$logged, colnames(hull)[hull["lower", ] > 0])) {
    ranges[, name] <- hull[, name] * (hull["upper", name] / hull["lower", name])^(c(-1, 1) / (nrow(runs$before) - 2))
  }
  if (!is.null(box)) {
    ranges["lower", ] <- pmax(ranges["lower", ], pmin(box["lower", ], hull["lower", ]))
    ranges["upper", ] <- pmin(ranges["upper", ], pmax(box["upper", ], hull["upper", ]))
  }
  fit <- new_fit(
    source,
    emulator,
    colnames(runs$after),
    dt,
    settings,
    ranges,
    exact_inputs = !is.null(box),
    runs = runs,
    support = find_pair_support(runs, emulator),
    failures = runs$failures,
    simulator = simulator,
    box = box
  )
  fit$outputs <- if (length(simulator$outputs)) simulator$outputs
  if (nrow(runs$failures)) {
    points <- failed_points(runs)
    failed <- Map(function(point, cause) list(history = t(point), cause = cause), rows_of(points), runs$failures$cause)
    fit$failure_map <- failure_map(runs$before, failed, list(ranges = column_ranges(rbind(runs$before, points))))
  }
  fit$trust <- assess_runs(fit)
  fit
}

# Format 1 kept no assessment, and format 2 kept the emulator twice: without its outputs, and with them.
migrate_box_fit <- function(fit, handle) {
  if (is_current_box_fit(fit)) {
    return(fit)
  }
  fit$emulator <- fit[["emulator_with_outputs"]] %||% fit$emulator
  fit$emulator_with_outputs <- NULL
  if (!is.list(fit$trust)) {
    handle$derived$trust <- handle$derived$trust %||% assess_runs(fit)
    fit$trust <- rlang::duplicate(handle$derived$trust)
  }
  replace(fit, "format_version", format_version)
}

is_current_box_fit <- function(fit) {
  .subset2(fit, "format_version") >= 3 && is.list(.subset2(fit, "trust"))
}
