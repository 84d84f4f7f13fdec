# A direct emulator of plain numbers, which have no times.

# As `weigh_strategies()`, for matrices with a row for each run. `study` has the `logs` of the inputs and then of the
# values.
fit_static <- function(inputs, values, study) {
  as_series <- function(run) {
    list(
      knots = c(0, 1),
      steps = c(0, 1),
      history = inputs[run, , drop = FALSE],
      inputs = rep(list(numeric()), ncol(inputs)),
      values = values[c(run, run), , drop = FALSE]
    )
  }
  study[c("states", "outputs", "strategy")] <- list(character(), colnames(values), "direct")
  weigh_strategies(lapply(seq_len(nrow(inputs)), as_series), study)
}

# A row of the `columns` for each row of `inputs`.
predict_static <- function(emulator, inputs, columns) {
  constant <- rep(list(numeric()), ncol(inputs))
  scenario <- new_scenario(emulator, matrix(0, 2, ncol(inputs)), columns, inputs, 0, 0, constant, nrow(inputs) + 0)
  values <- call_rust(rust_predict, c(as_ensemble(scenario), list(strategy = "direct", method = "mean")))$mean
  matrix(values, ncol = length(columns), byrow = TRUE, dimnames = list(NULL, columns))
}
