# A seed for Rust's streams, drawn from R's generator so that `set.seed()` governs it.
draw_seed <- function() {
  sum(floor(stats::runif(2) * 2^26) * c(2^26, 1))
}

# Evaluates `code` after `set.seed(seed)`, and leaves the caller's random numbers as they were.
with_seed <- function(seed, code, kinds = RNGkind()) {
  force(kinds)
  global <- globalenv()
  saved <- global$.Random.seed
  on.exit(if (is.null(saved)) rm(".Random.seed", envir = global) else global[[".Random.seed"]] <- saved)
  set.seed(seed, kinds[1], kinds[2])
  code
}
