# The columns that tell rows apart: ids and times.

check_keys <- function(keys, name, arg, rows) {
  endless <- if (is.double(keys)) which(is.infinite(unclass(keys)))
  if (length(endless)) {
    fail(c(
      paste(column_label(name, arg), "must be finite."),
      x = paste0("Row ", rows[endless[1]], " is ", unclass(keys)[endless[1]], "."),
      i = "Correct or remove the row. For a steady state, give a time by which the model has settled."
    ))
  }
  bad <- which(is_blank(keys))
  if (length(bad)) {
    fail(c(
      paste(column_label(name, arg), "needs a value in every row."),
      x = paste0("Row ", rows[bad[1]], " has none."),
      i = "Fill it in, or remove the row if it is a total or a note."
    ))
  }
  keys
}

# The ids of a table's `rows`, as they are shown to the user.
read_id_column <- function(ids, name, arg, rows = seq_along(ids)) {
  if (!is.atomic(ids) || NCOL(ids) != 1) {
    fail(paste0(column_label(name, arg), " must hold a label in each row, not <", class(ids)[1], ">."))
  }
  if (is.factor(ids) || inherits(ids, "integer64")) {
    ids <- id_text(ids)
  }
  check_keys(ids[rows], name, arg, rows)
}

# Text that is equal for equal ids, whatever their type, encoding or padding.
id_keys <- function(ids) {
  distinct <- unique(ids)
  trimws(gsub("[\\h\\v]+", " ", readable(id_text(distinct)), perl = TRUE))[match(ids, distinct)]
}

id_text <- function(ids) {
  if (inherits(ids, "integer64")) {
    rlang::check_installed("bit64", "to read 64-bit integers.")
  }
  if (!is.numeric(ids) || is.object(ids)) {
    return(as.character(ids))
  }
  # The last digit tells long whole numbers apart, and is only rounding in others.
  ifelse(abs(ids) >= 1e15 | is.na(ids), sprintf("%.16g", ids), sprintf("%.15g", ids))
}
