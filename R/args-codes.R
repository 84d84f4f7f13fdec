# Numbers such as -999 that stand for missing values. Any of them could be genuine, so they only get a warning.

# Runs of nines or eights, the limits of integer types, and the fill values of scientific file formats.
is_missing_code <- function(values) {
  nines <- outer(10^(2:10) - 1, c(0, 0.9, 0.99, 0.999), `+`)
  codes <- c(nines, 10^(3:7) - 2, 888, 8888, 7777, 6999, 2^15 - 0:1, 2^16 - 1, 2^31 - 0:1)
  # Single precision changes the eighth digit.
  signif(abs(values), 7) %in% signif(codes, 7) | abs(values) >= 1e20 | values %in% c(-1, -9)
}

find_missing_codes <- function(values) {
  distinct <- unique(values[is.finite(values)])
  codes <- distinct[is_missing_code(distinct)]
  # A number that proves genuine may bring others within reach.
  while (length(codes) && length(distinct) - length(codes) >= 2) {
    suspect <- is_suspect_code(codes, setdiff(distinct, codes), values)
    if (all(suspect)) {
      return(codes)
    }
    codes <- codes[suspect]
  }
  numeric()
}

# A code is suspect if it lies far from the `rest` of the values, or is negative where they never are.
is_suspect_code <- function(codes, rest, values) {
  count <- tabulate(match(values, codes), length(codes))
  gap <- pmax(min(rest) - codes, codes - max(rest))
  small <- abs(codes) < 100
  far <- gap > diff(range(rest)) * ifelse(small & count == 1, 3, 1) & abs(codes) > 9
  # In whole numbers, -1 is merely the next below 0.
  off_scale <- gap > 1.5 * min(diff(sort(rest)))
  wrong_sign <- codes < 0 & min(rest) >= 0 & length(rest) > 5 & off_scale & (count > 1 | abs(codes) > 9)
  # A quantity that decays fast from 999 has that value only at its start.
  only_first <- codes > 0 & count == 1 & codes %in% values[1]
  # A quantity may also grow, by degrees, to be huge.
  grown <- abs(codes) >= 1e20 & gap < 1e6 * max(abs(rest))
  # Values on a large offset, such as 1e8, may all lie next to a code.
  beside <- gap < 1e-3 * abs(codes)
  (far | wrong_sign) & !only_first & !grown & !beside
}

# `values` is a matrix of some `rows` of the table `arg`.
warn_of_missing_codes <- function(values, arg, rows = seq_len(nrow(values))) {
  for (name in colnames(values)) {
    codes <- find_missing_codes(values[, name])
    if (length(codes)) {
      found <- paste(column_label(name, arg), "has", listed(shown(codes)))
      at <- rows[values[, name] %in% codes]
      caution_data(
        paste0(found, ", which may stand for a missing value, but is used as a number."),
        x = paste0("That is so in ", counted(length(at), "row"), ", from row ", min(at), "."),
        i = "If it is a code, replace it by NA, or list it in `na.strings` when you read the file."
      )
    }
  }
}
