# Generated `ode()` calls. Each is a list of the arguments `to_fit`, and `truth(inputs)`, which is deSolve's own result.

one_of <- function(...) list(...)[[sample.int(...length(), 1)]]

# Three parameters. Each varies, is fixed in `inputs`, or is left to `parms`, and `inputs` has them in any order.
generated_parameters <- function() {
  usual <- c(supply = 2, loss = 0.3, pass = 0.5)
  role <- stats::setNames(sample(c("varies", sample(c("varies", "fixed", "parms"), 2, TRUE))), names(usual))
  inputs <- lapply(stats::setNames(nm = sample(names(role)[role != "parms"])), function(name) {
    usual[[name]] * if (role[[name]] == "varies") c(0.7, 1.3) else 1.1
  })
  listed <- sample(names(role)[role == "parms" | stats::runif(3) < 0.3])
  parms <- if (length(listed)) one_of(identity, as.list)(usual[listed])
  list(parms = parms, inputs = inputs, order = union(listed, names(inputs)))
}

generated_events <- function(times, states) {
  at <- sort(sample(c(times, times[-1] - 0.25), 3))
  rows <- sample(6, one_of(1, 2, 3, 6))
  table <- data.frame(
    var = sample(one_of(states, seq_along(states)), 6, TRUE),
    time = sort(sample(c(at, at, -1, 20), 6, TRUE)),
    value = round(stats::runif(6, 0.5, 2), 1),
    method = sample(one_of(c("replace", "add", "multiply"), "add", 1:3, c("rep", "mult")), 6, TRUE)
  )
  level <- stats::runif(1, 0, 8)
  fun <- one_of(
    function(time, y, values, ...) y + 1 + sum(...),
    function(time, y, values, ...) y * (1 + time / 10),
    function(time, y, values, ...) replace(y, 1, y[[1]] + values[[1]]),
    function(time, y, values, ...) if (y[[1]] > level) y / 2 else y,
    function(time, y, values, ...) pmin(y + 1, 2 * level)
  )
  one_of(
    NULL,
    list(data = table[sort(rows), ]),
    list(data = table[rows, ], ties = "ordered"),
    list(func = fun, time = at),
    list(func = fun, times = rev(at))
  )
}

generated_call <- function() {
  times <- one_of(0:8, seq(0, 6, 0.5), 3 + c(0, 0.5, 1, 2, 4, 5, 7))
  table <- cbind(times[1] + c(0, 1, 2.3, 4, 12), stats::runif(5, 0.5, 2))
  shape <- one_of("constant", "linear")
  method <- one_of(NULL, NULL, "lsode", "ode45", "rk4", "euler", deSolve::vode, deSolve::rkMethod("rk45ck"))
  call <- if (stats::runif(1) < 0.2) compiled_call(table, shape) else written_call(table, shape)
  events <- generated_events(times, names(call$start))
  # deSolve gives a compiled model's event function neither names nor parameters.
  events <- if (is.function(call$model) || is.null(events$func)) events
  fixed_steps <- identical(method, "rk4") || identical(method, "euler")
  truth <- function(inputs) {
    parms <- call$parms
    parms[names(call$inputs)] <- unlist(c(inputs, call$inputs)[names(call$inputs)])
    # By position, so that deSolve can take no name for one of its own.
    bound <- function(fun) function(t, y, p) do.call(fun, c(list(t, y, p), unname(call$further)))
    own <- events
    own$func <- if (!is.null(events$func)) bound(events$func)
    model <- if (is.function(call$model)) bound(call$model) else call$model
    close <- if (!fixed_steps) list(rtol = 1e-10, atol = 1e-10, maxsteps = 1e5)
    arguments <- c(list(call$start, times, model, parms, method = method, events = own), close, call$native)
    solution <- suppressWarnings(do.call(deSolve::ode, arguments))
    solution[match(times, solution[, 1]), -1, drop = FALSE]
  }
  ode_args <- c(if (!is.null(method)) list(method = method), call$further, call$native)
  to_fit <- c(call[c("model", "start", "parms", "inputs")], list(times = times, events = events, ode_args = ode_args))
  list(to_fit = to_fit, truth = truth)
}

# Two stores in a row.
written_call <- function(table, shape) {
  given <- generated_parameters()
  keys <- c("supply", "loss", "pass")
  keys <- as.list(one_of(keys, match(keys, given$order)))
  forcing <- one_of(function(t) 1, function(t) 1 + sin(t), stats::approxfun(table, method = shape, rule = 2))
  outputs <- one_of(
    function(y, inflow) NULL,
    function(y, inflow) list(total = sum(y), inflow = inflow),
    function(y, inflow) list(y[[1]] * inflow, total = sum(y)),
    function(y, inflow) list(2 * y)
  )
  slopes <- function(t, y, p, gain) {
    inflow <- gain * p[[keys[[1]]]] * forcing(t)
    passed <- p[[keys[[3]]]] * y[[1]]
    c(list(c(inflow - passed, passed - p[[keys[[2]]]] * y[[2]] * (1 + y[[2]] / 20))), outputs(y, inflow))
  }
  name <- one_of(NULL, "gain", "s", "a", "m", "p", "r", "h", "f", "state", "fun")
  model <- function(time, stores, values) slopes(time, stores, values, 1)
  if (!is.null(name)) {
    formals(model)[name] <- NA
    body(model)[[5]] <- as.name(name)
  }
  further <- if (!is.null(name)) stats::setNames(list(1.2), name)
  c(given, list(model = model, start = c(upper = 1, lower = one_of(0, 2)), further = further))
}

# deSolve's own example of a sediment, which has a forcing and two outputs.
compiled_call <- function(table, shape) {
  native <- list(dllname = "deSolve", initfunc = "scocpar", initforc = "scocforc", nout = 2, forcings = table)
  native <- c(native, list(fcontrol = list(method = shape)), one_of(NULL, list(outnames = c("decay", "flux"))))
  list(model = "scocder", start = c(carbon = 3), parms = NULL, inputs = list(k = c(0.2, 0.5)), native = native)
}

# "warned" if a fit to the call or a prediction warns. Otherwise "right" if three new scenarios are within 4 sd and the
# tolerance at every time, and "wrong" if not.
judge_call <- function(call) {
  warned <- FALSE
  noting <- function(code) {
    withCallingHandlers(suppressMessages(code), dynemu_warning = function(condition) {
      warned <<- TRUE
      invokeRestart("muffleWarning")
    })
  }
  fit <- noting(do.call(dynemu, call$to_fit))
  ranges <- Filter(function(range) length(range) == 2, call$to_fit$inputs)
  is_right <- function(...) {
    inputs <- lapply(ranges, function(range) stats::runif(1, range[1], range[2]))
    path <- noting(predict(fit, inputs = inputs))
    truth <- call$truth(inputs)
    slack <- rep(0.01 * apply(truth, 2, stats::sd) + 1e-6, each = nrow(truth))
    all(abs(path$mean - truth) <= 4 * path$sd + slack)
  }
  right <- all(vapply(1:3, is_right, TRUE))
  if (warned) "warned" else if (right) "right" else "wrong"
}
