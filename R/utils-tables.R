# Matrices, tables, named vectors and their indices.

as_table <- function(matrix) {
  as.data.frame(matrix, optional = TRUE, row.names = seq_len(nrow(matrix)))
}

is_series <- function(x) {
  inherits(x, c("ts", "zoo"))
}

is_table <- function(x) {
  is.data.frame(x) || is.matrix(x) || is_series(x)
}

# The times of a `ts`, or the index of a zoo or xts series.
series_times <- function(x) {
  if (stats::is.ts(x)) {
    return(as.vector(stats::time(x)))
  }
  rlang::check_installed(if (inherits(x, "xts")) "xts" else "zoo", "to read this series.")
  times <- zoo::index(x)
  attr(times, "tclass") <- NULL
  if (inherits(times, "Date")) {
    attr(times, "tzone") <- NULL
  }
  times
}

# Any table, series or vector as a plain data frame. `series` names columns that have no names, and a series
# gains its own times as the column `time`.
as_rows <- function(x, series = NULL, time = NULL) {
  if (is.data.frame(x)) {
    return(structure(lapply(x, identity), row.names = seq_len(nrow(x)), class = "data.frame"))
  }
  values <- if (inherits(x, "zoo")) zoo::coredata(x) else x
  cells <- if (inherits(values, "integer64")) plain_numbers(values) else as.vector(values)
  rows <- as_table(matrix(cells, NROW(x), NCOL(x), dimnames = list(NULL, colnames(x) %||% series)))
  if (!is.na(unit_of(values))) {
    rows[] <- lapply(rows, structure, units = attr(values, "units"), class = class(values))
  }
  if (is_series(x) && !is.null(time) && !time %in% names(rows)) {
    rows[[time]] <- series_times(x)
  }
  rows
}

# The rows that have a value in any of `columns`.
filled_rows <- function(data, columns) {
  which(Reduce(`|`, lapply(columns, function(name) !is_blank(data[[name]]))))
}

# `matrix[row, ]` would drop the name of a single column.
row_of <- function(matrix, row) {
  stats::setNames(matrix[row, ], colnames(matrix))
}

rows_of <- function(matrix) {
  lapply(seq_len(nrow(matrix)), row_of, matrix = matrix)
}

# A matrix with `count` rows, each of which is the named vector `point`.
repeated_row <- function(point, count) {
  matrix(point, count, length(point), byrow = TRUE, dimnames = list(NULL, names(point)))
}

column_ranges <- function(values) {
  matrix(as.double(apply(values, 2, range, na.rm = TRUE)), 2, dimnames = list(c("lower", "upper"), colnames(values)))
}

default_names <- function(count) {
  paste0("x", seq_len(count))
}

# So many indices, evenly spread among `count`.
spread_among <- function(count, most) {
  unique(round(seq(1, count, length.out = min(count, most))))
}

cell_middles <- function(edges) {
  (edges[-1] + edges[-length(edges)]) / 2
}

# For each of `x`, the nearest of the increasing `values`.
nearest_index <- function(x, values) {
  findInterval(x, cell_middles(values)) + 1
}
