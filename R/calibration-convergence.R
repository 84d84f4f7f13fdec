# R-hat and effective sample sizes, as defined by Vehtari et al. (2021, doi:10.1214/20-BA1221).
# Each function takes one variable's draws, with a column for each chain.

diagnose_chains <- function(draws) {
  bulk <- normal_scores(halve_chains(draws))
  folded <- normal_scores(halve_chains(abs(draws - stats::median(draws))))
  below <- function(share) effective_size(halve_chains(draws <= stats::quantile(draws, share)) + 0)
  c(
    rhat = max(scale_reduction(bulk), scale_reduction(folded)),
    ess_bulk = effective_size(bulk),
    ess_tail = min(below(0.05), below(0.95))
  )
}

halve_chains <- function(draws) {
  half <- seq_len(nrow(draws) %/% 2)
  cbind(draws[half, , drop = FALSE], draws[nrow(draws) - length(half) + half, , drop = FALSE])
}

normal_scores <- function(draws) {
  array(stats::qnorm((rank(draws) - 3 / 8) / (length(draws) + 1 / 4)), dim(draws))
}

scale_reduction <- function(draws) {
  means <- colMeans(draws)
  within <- sum(sweep(draws, 2, means)^2) / (length(draws) - ncol(draws))
  sqrt(1 - 1 / nrow(draws) + stats::var(means) / within)
}

# Autocorrelations are summed in pairs, for as long as those are positive, and made to fall (Geyer 1992).
effective_size <- function(draws) {
  count <- nrow(draws)
  means <- colMeans(draws)
  padded <- rbind(sweep(draws, 2, means), matrix(0, stats::nextn(2 * count) - count, ncol(draws)))
  power <- rowMeans(Mod(stats::mvfft(padded))^2)
  covariances <- Re(stats::fft(power, inverse = TRUE))[seq_len(count)] / length(power) / count
  pooled <- covariances[1] + stats::var(means)
  if (pooled == 0) {
    return(NA_real_)
  }
  correlations <- c(1, 1 - (covariances[1] * count / (count - 1) - covariances[-1]) / pooled)
  even <- seq(1, count - 2, by = 2)
  pairs <- correlations[even] + correlations[even + 1]
  last <- which(pairs <= 0 | even > count - 5)[1]
  ending <- correlations[even[last]]
  time <- 2 * sum(cummin(pairs[seq_len(last - 1)])) - 1 + if (pairs[last] >= 0) ending else max(ending, 0)
  length(draws) / max(time, 1 / log10(length(draws)))
}
