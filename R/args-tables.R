# Checks of tables, as people have them.

# A matrix of doubles with the columns `names`: by name, or by position when there are none.
# `names = NULL` takes the table's own. `units` names the unit of each column that was fitted with one.
check_table <- function(x, names, arg, finite = TRUE, units = NULL) {
  if (missing(x) || !(is.matrix(x) || is.data.frame(x))) {
    fail_argument(arg, "a matrix or a data frame", x)
  }
  own_columns <- is.null(names)
  if (own_columns) {
    names <- check_names(colnames(x), arg)
  } else if (!is.null(colnames(x))) {
    check_known_names(colnames(x), names, arg)
    x <- x[, names, drop = FALSE]
  } else if (ncol(x) != length(names)) {
    fail(c(
      paste0("`", arg, "` must have a column for each of ", ticked(names), "."),
      x = paste0("It has ", ncol(x), ".")
    ))
  }
  columns <- if (is.data.frame(x)) x else lapply(seq_along(names), function(j) x[, j])
  values <- numeric_columns(columns, names, seq_len(nrow(x)), arg, units)
  if (finite) {
    check_cells(values, !is.finite(values), arg)
  }
  if (own_columns) {
    warn_of_missing_codes(values, arg)
  }
  values
}

# The `rows` of a list of `columns`, as a matrix of doubles with these `names`.
numeric_columns <- function(columns, names, rows, arg, units) {
  column <- function(j) check_numbers(columns[[j]], names[j], arg, units[names[j]])[rows]
  values <- vapply(seq_along(names), column, numeric(length(rows)))
  matrix(values, length(rows), length(names), dimnames = list(NULL, names))
}

check_cells <- function(values, bad, arg, rows = seq_len(nrow(values))) {
  if (any(bad)) {
    row <- which(rowSums(bad) > 0)[1]
    column <- which(bad[row, ])[1]
    fail(c(
      paste0("`", arg, "` must be finite."),
      x = paste0("Column ", ticked(colnames(values)[column]), " is ", values[row, column], " in row ", rows[row], ".")
    ))
  }
}

# Squares of larger numbers overflow.
check_sizes <- function(values, arg, rows = seq_len(nrow(values))) {
  huge <- which(abs(values) > 1e150, arr.ind = TRUE)
  if (nrow(huge)) {
    fail(c(
      paste(column_label(colnames(values)[huge[1, 2]], arg), "has a number too large to compute with."),
      x = paste0("Row ", rows[huge[1, 1]], " is ", shown(values[huge[1, , drop = FALSE]]), "."),
      i = "Replace it by NA if it is a fault, or else use a larger unit or take logarithms."
    ))
  }
}

# A table's column as doubles in `unit`.
# Text is refused with its likely cure, because a guess could be silently wrong.
check_numbers <- function(column, name, arg, unit = NULL) {
  check_single_column(column, name, arg)
  if (holds_numbers(column) || is.logical(column)) {
    return(in_unit(column, unit, column_label(name, arg)))
  }
  headline <- paste(column_label(name, arg), "must hold numbers")
  if (!is.character(column) && !is.factor(column)) {
    fail(paste0(headline, ", not <", class(column)[1], ">."))
  }
  text <- as.character(column)
  given <- !is_blank(text)
  row <- c(which(given & is.na(suppressWarnings(as.numeric(readable(text))))), which(given), 1)[1]
  fail(c(
    paste0(headline, ", not text."),
    x = paste0("Row ", row, " is ", quoted(text[row]), "."),
    i = cure_for_text(readable(text[row]))
  ))
}

check_single_column <- function(column, name, arg) {
  if (NCOL(column) != 1) {
    fail(c(
      paste0(column_label(name, arg), " must have one value in each row, but holds ", NCOL(column), " columns."),
      i = "Keep one of them, or split them with `do.call(data.frame, )`."
    ))
  }
}

cure_for_text <- function(cell) {
  if (grepl("^\\s*[-+]?\\d{1,3}(,\\d{3})+\\s*$", cell)) {
    "If commas group thousands, remove them with `gsub()`. For decimal commas, read the file with `read.csv2()`."
  } else if (grepl("^\\s*<\\s*[0-9.]", cell)) {
    "Give the limit as a number. For `calibrate()`, mark such rows as TRUE in a column `below_<column>`."
  } else if (grepl("^\\s*[-+]?[0-9.]*,[0-9]+([eE][-+]?[0-9]+)?\\s*$", cell)) {
    "For decimal commas, read the file with `read.csv2()` or `dec = \",\"`. Remove commas that group thousands."
  } else if (grepl("^\\s*[-+]?\\d{1,3}([,'\\h]\\d{3})+([.,]\\d+)?\\s*$", cell, perl = TRUE)) {
    "Remove the marks that group thousands with `gsub()`, and then convert the column with `as.numeric()`."
  } else if (is_total_label(cell)) {
    "Remove the rows of totals, and then convert the column with `as.numeric()`."
  } else if (!is.na(suppressWarnings(as.numeric(cell)))) {
    "Convert the column with `as.numeric(as.character())`."
  } else {
    "Correct the cell, remove a row of units or notes, or list such marks in `na.strings` when you read the file."
  }
}

check_columns <- function(data, columns, arg) {
  absent <- setdiff(columns, names(data))
  if (length(absent)) {
    fail(c(
      paste0("`", arg, "` has no column ", ticked(absent), "."),
      x = paste0("Its columns are ", ticked(readable(names(data))), "."),
      i = cure_for_absent(data, absent)
    ))
  }
  twice <- intersect(columns, names(data)[duplicated(names(data))])
  if (length(twice)) fail(paste0("`", arg, "` has more than one column named ", ticked(twice[1]), "."))
}

cure_for_absent <- function(data, absent) {
  found <- readable(names(data))
  top_cells <- unlist(lapply(data, function(column) if (is.character(column)) utils::head(column, 20)))
  if (length(found) == 1 && all(vapply(readable(absent), grepl, TRUE, x = found, fixed = TRUE))) {
    "The file may use another separator: try `read.csv2()`, or `sep`."
  } else if (any(make.names(absent) %in% found)) {
    "Read the file with `check.names = FALSE`."
  } else if (any(tolower(readable(absent)) %in% tolower(trimws(found)))) {
    "Names must match in case and spacing."
  } else if (all(absent %in% top_cells)) {
    "The names are in one of its rows: read the file with `skip` set to the number of lines above them."
  }
}

# The `names` of those columns that say something. Files gain others from a separator at the end of each line, and from
# the row names that `write.csv()` adds.
telling_columns <- function(table, names) {
  names <- names[!is.na(names) & nzchar(names)]
  numbering <- intersect(names(table)[1], c("X", "...1"))
  if (!length(numbering) || !is.numeric(table[[1]]) || !isTRUE(all(table[[1]] == seq_len(nrow(table))))) {
    numbering <- NULL
  } else if (numbering %in% names) {
    tell(paste0("Column ", ticked(numbering), " only numbers the rows, and is left out."))
  }
  Filter(function(name) !all(is_blank(table[[name]])), setdiff(names, numbering))
}
