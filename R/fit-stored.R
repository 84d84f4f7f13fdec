# What R reads of an emulator's step and scales, in the layout of `src/rust/src/stored.rs`.

# A row for each driver: its `kind`, the signal, input or state that is its `source`, its `constant`, and its `label`,
# which needs the names in `fit`.
driver_table <- function(emulator, fit = NULL) {
  list2DF(call_rust(rust_describe, list(step = emulator$step, states = fit$states, inputs = fit$inputs)))
}

# For each state, input and output, the offset of its log scale, or NA for a linear one. Empty if all are plain.
log_offsets <- function(emulator) {
  warps <- emulator$coordinates
  as.double(c(warps$states[, 1], warps$inputs[, 1], warps$outputs[, 1]))
}

fitted_scales <- function(emulator, names) {
  stats::setNames(ifelse(is.na(log_offsets(emulator)[seq_along(names)]), "linear", "log"), names)
}
