# Between matrices, tables and named vectors.

as_table <- function(matrix) {
  as.data.frame(matrix, optional = TRUE, row.names = seq_len(nrow(matrix)))
}

# A `ts` or a matrix as a data frame. A `ts` gains its times as the column `time`.
as_rows <- function(x, series = NULL, time = NULL) {
  rows <- as_table(matrix(as.vector(x), NROW(x), dimnames = list(NULL, colnames(x) %||% series)))
  if (stats::is.ts(x) && !is.null(time) && !time %in% names(rows)) {
    rows[[time]] <- as.vector(stats::time(x))
  }
  rows
}

# `matrix[row, ]` would drop the name of a single column.
row_of <- function(matrix, row) {
  stats::setNames(matrix[row, ], colnames(matrix))
}

column_ranges <- function(values) {
  ranges <- apply(values, 2, range, na.rm = TRUE)
  rownames(ranges) <- c("lower", "upper")
  ranges
}

default_names <- function(count) {
  paste0("x", seq_len(count))
}
