#' @section Where to start:
#' [dynemu()] fits an emulator to a model, to a [run_model()], to [saved_runs()] or to
#' [measurements][dynemu.data.frame]. [check_fit()] says how far to trust the fit, and [refine()] improves it.
#' [predict()][predict.dynemu_fit()] then gives a path with its band, [calibrate()] a posterior from data, and
#' [sensitivity_indices()] the inputs that matter. `vignette("dynemurs")` works through an `ode()` call,
#' and `vignette("command-line")` through a costly program.
#'
#' @section Conditions:
#' Every error has the class `dynemu_error`, every warning `dynemu_warning` and every message
#' `dynemu_message`. These subclasses can be caught on their own:
#'
#' | class | when |
#' |---|---|
#' | `dynemu_error_limit` | a request is beyond the limits below, or beyond the memory |
#' | `dynemu_error_fit` | a fit is damaged, or in a newer format |
#' | `dynemu_error_model` | the model failed, or returned the wrong thing |
#' | `dynemu_error_runs` | too few runs succeeded; its field `runs` has those that did |
#' | `dynemu_error_checkpoint` | a checkpoint is of another model, or cannot be written to |
#' | `dynemu_error_method` | the method or the request does not apply to this fit |
#' | `dynemu_error_diverged` | paths diverge, so that there is no posterior or no index |
#' | `dynemu_error_summarise` | the `summarise` of [sensitivity_indices()] failed |
#' | `dynemu_warning_region` | a path left the region that the runs cover, or lies in a gap of their design |
#' | `dynemu_warning_uninformative` | a band grew too wide to say anything |
#' | `dynemu_warning_diverged` | a path diverged |
#' | `dynemu_warning_input` | an input or a start is outside its range |
#' | `dynemu_warning_inaccurate` | a fit or its prediction is not to be trusted |
#' | `dynemu_warning_start` | a start has fewer rows than the fit's lags read |
#' | `dynemu_warning_unstable` | a fit to a record grows faster than the record does |
#' | `dynemu_warning_order` | a model's results are named in another order than its states |
#' | `dynemu_warning_time` | a model may depend on `t`, which the fit ignores |
#' | `dynemu_warning_data` | data may not be what they seem, as with a code of -999 |
#' | `dynemu_warning_failed_runs` | some runs failed, or a prediction lies where they did |
#' | `dynemu_warning_checkpoint` | a checkpoint has a damaged file, or runs of other code |
#' | `dynemu_warning_unconverged` | a posterior's draws have not converged, or Sobol indices are rough |
#' | `dynemu_warning_misfit` | data stray from a posterior's paths by more than their noise allows |
#' | `dynemu_warning_modes` | a posterior's modes have uncertain weights |
#' | `dynemu_warning_range` | a posterior presses on the end of a fitted range |
#' | `dynemu_warning_emulator_error` | the emulator's error blurs a posterior or an index |
#'
#' @section Limits:
#' A fit takes up to 5,000 runs, 50 states and inputs together, and 256 columns with their lags. From `start`
#' and `times` it takes up to 10,000 states, 50 inputs and 50 outputs. Recorded
#' series may be of any length. A prediction takes up to 20 million steps, and 200 million steps times
#' variables. An array of results holds up to 500 million numbers (4 GB).
#'
#' @section Options:
#' `dynemurs.threads` sets the default number of threads; without it, they are the cores that the process may use, and
#' one inside a worker. `dynemurs.portable = TRUE` turns off the package's vector instructions, for comparisons.
#'
#' @keywords internal
#' @useDynLib dynemurs, .registration = TRUE
#' @importFrom rlang %||%
#' @importFrom stats coef logLik predict simulate
"_PACKAGE"

limits <- list(runs = 5000, variables = 50, states = 1e4, columns = 256, steps = 2e7, step_values = 2e8, result = 5e8)

# What outlives a call: the latest simulator runs, the latest fit that was opened, and the number of cores.
the <- new.env(parent = emptyenv())
