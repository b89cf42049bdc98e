# Noise variances fit to divide by: at least `share` of the median of those that
# are more than rounding.
floored_noise <- function(noise, rounding, share = 0.01) {
  resolved <- noise[noise > 16 * rounding]
  if (length(resolved) == 0) {
    return(rep(max(16 * rounding, .Machine$double.eps^2), length(noise)))
  }
  pmax(noise, share * stats::median(resolved))
}

# The leading pairs of W (S - diag(noise)) W, with W = diag(noise)^(-1/2).
whitened_pairs <- function(problem, fit, rank, accuracy, floor_share = 0.01) {
  weight <- 1 / sqrt(floored_noise(fit$noise, fit$rounding, floor_share))
  gram <- problem$gram
  problem$gram$weight <- weight
  if (ncol(gram$removed) > 0) problem$gram$removed <- orthonormalise(gram$removed * weight)
  pairs <- leading_pairs(problem, rank, gram$diagonal - fit$noise, accuracy)
  c(pairs[c("vectors", "values", "rounding", "gave_up")], problem$gram[c("weight", "removed")])
}

# See "Weighting" in the methods vignette.
reweight <- function(fit, problem, settings) {
  pairs <- whitened_pairs(problem, fit, length(fit$values), settings$accuracy)
  removed <- problem$gram$removed
  directions <- pairs$vectors / pairs$weight
  directions <- directions - removed %*% crossprod(removed, directions)
  basis <- orthonormalise(directions)
  strengths <- sqrt(pairs$values * (pairs$values > 16 * pairs$rounding))
  axes <- principal_axes(crossprod(basis, directions) * rep(strengths, each = ncol(basis)))
  fit$vectors <- basis %*% axes$vectors
  fit$values <- axes$values
  fit$gave_up <- fit$gave_up || pairs$gave_up
  fit
}
