# What R reads of an emulator's step and scales, in the layout of `src/rust/src/stored.rs`.

# A row for each driver: its `kind`, the signal, input or state that is its `source`, and its `constant`.
driver_table <- function(emulator) {
  drivers <- emulator$step$drivers %||% matrix(0, 0, 3)
  kinds <- c("length", "mean", "tilt", "value", "next", "filter", "unlogged")
  list2DF(list(kind = kinds[drivers[, 1]], source = drivers[, 2], constant = drivers[, 3]))
}

# For each state, input and output, the offset of its log scale, or NA for a linear one. Empty if all are plain.
log_offsets <- function(emulator) {
  warps <- emulator$coordinates
  as.double(c(warps$states[, 1], warps$inputs[, 1], warps$outputs[, 1]))
}

fitted_scales <- function(emulator, names) {
  stats::setNames(ifelse(is.na(log_offsets(emulator)[seq_along(names)]), "linear", "log"), names)
}
