# The arguments of a fit to recorded series: the roles of the columns, and the lags.

check_one_column <- function(columns, arg, how) {
  if (is.character(columns) && length(columns) > 1) {
    fail(c(
      paste0("`", arg, "` must name one column, not ", ticked(columns), "."),
      i = paste0("Combine them into one column, as with `", how, "`.")
    ))
  }
}

check_roles <- function(roles) {
  check_one_column(roles$time, "time", "as.Date(ISOdate(year, month, 1))")
  check_one_column(roles$id, "id", "paste()")
  for (role in names(roles)) {
    columns <- roles[[role]]
    single <- role %in% c("time", "id")
    named <- is.character(columns) && !anyNA(columns) && (length(columns) == 1 || !single)
    if (if (role == "states") !named || !length(columns) else !named && !is.null(columns)) {
      fail_argument(role, if (single) "the name of a column" else "the names of columns", columns)
    }
  }
  columns <- unlist(roles)
  if (anyDuplicated(columns)) {
    fail(paste0(
      "Column ",
      ticked(columns[anyDuplicated(columns)]),
      " is named more than once in `states`, `inputs`, `outputs`, `time` and `id`."
    ))
  }
  check_limit(length(roles$states) + length(roles$inputs), "variables", "variable")
  roles
}

# Lags as delays, which count from 0; an input's -1 acts at once. `NULL` leaves the choice to Rust.
check_lags <- function(lags, roles) {
  if (identical(lags, "auto")) {
    return(NULL)
  }
  if (is.list(lags)) {
    check_known_names(names(lags), "states", "lags", c("states", "inputs"))
  }
  delays_of <- function(lags, lowest = 1) {
    if (!is.numeric(lags) || !length(lags) || !all(lags %in% lowest:1000)) {
      fail_argument("lags", "\"auto\", or whole numbers from 1 (the latest row) to 1000", lags)
    }
    if (length(lags) == 1 && lags > 0) seq_len(lags) - 1 else sort(unique(c(0, lags - 1)))
  }
  delays <- if (is.list(lags)) {
    list(states = delays_of(lags$states), inputs = delays_of(if (length(lags$inputs)) lags$inputs else 1, 0))
  } else {
    list(states = delays_of(lags), inputs = delays_of(lags))
  }
  if (!length(roles$inputs)) {
    delays$inputs <- 0
  }
  check_limit(
    sum(lengths(delays) * c(length(roles$states), length(roles$inputs))),
    "columns",
    "column",
    "Use fewer lags."
  )
  delays
}
