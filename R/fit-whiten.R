# The spectrum in units of the noise, and where noise alone would end it.

# Noise variances fit to divide by: at least `share` of the median of those that
# are more than rounding.
floored_noise <- function(noise, rounding, share = 0.01) {
  resolved <- noise[noise > 16 * rounding]
  if (length(resolved) == 0) {
    return(rep(max(16 * rounding, .Machine$double.eps^2), length(noise)))
  }
  pmax(noise, share * stats::median(resolved))
}

# The leading pairs of W (S - diag(noise)) W, with W = diag(noise)^(-1/2). The signal lies `near`
# the span of those columns.
whitened_pairs <- function(problem, fit, rank, accuracy, floor_share = 0.01, near = fit$vectors) {
  weight <- 1 / sqrt(floored_noise(fit$noise, fit$rounding, floor_share))
  weighted_pairs(problem, weight, problem$gram$diagonal - fit$noise, rank, accuracy, near)
}

weighted_pairs <- function(problem, weight, diagonal, rank, accuracy, near) {
  removed <- problem$gram$removed
  if (ncol(removed) > 0) removed <- orthonormalise(removed * weight)
  problem$gram <- revise(problem$gram, weight = weight, removed = removed)
  pairs <- leading_pairs(problem, rank, diagonal, accuracy, near * weight)
  c(pairs[c("vectors", "values", "rounding", "gave_up")], list(weight = weight, removed = removed))
}

# The Marchenko-Pastur edge for unit noise, plus the 99% Tracy-Widom margin.
noise_edge <- function(dof, n_vars) {
  root <- sqrt(dof) + sqrt(n_vars)
  (root^2 + 2.02 * root * (1 / sqrt(dof) + 1 / sqrt(n_vars))^(1 / 3)) / dof
}

# Whitens by the noise of `fit`, and compares the first eigenvalue beyond the
# fit's own with the edge. The spectrum shows `extra` of them.
edge_test <- function(problem, fit, extra = 1, accuracy = 1e-3, near = fit$vectors) {
  rank <- length(fit$values)
  removed <- ncol(problem$gram$removed)
  n_vars <- length(problem$active)
  # A quiet variable's noise is known only roughly, and its error would pass for a component.
  count <- min(rank + extra, n_vars - removed)
  pairs <- whitened_pairs(problem, fit, count, accuracy, floor_share = 0.1, near)
  edge <- noise_edge(max(problem$dof - rank - removed, 1), n_vars)
  beyond <- pairs$values[rank + 1]
  list(
    spectrum = c(problem$dominant_values / stats::median(1 / pairs$weight^2), pairs$values + 1),
    edge = edge, at_rounding = 100 * pairs$rounding > edge - 1 && !problem$exhausted,
    above = !problem$exhausted && isTRUE(beyond > max(edge - 1, 100 * pairs$rounding))
  )
}

# The fit with the principal axes of the signal that whitened pairs stand for.
with_whitened_axes <- function(fit, pairs, removed) {
  directions <- pairs$vectors / pairs$weight
  directions <- directions - removed %*% crossprod(removed, directions)
  basis <- orthonormalise(directions)
  strengths <- resolved_roots(pairs$values, pairs$rounding)
  axes <- principal_axes(crossprod(basis, directions) * rep(strengths, each = ncol(basis)))
  revise(fit, vectors = basis %*% axes$vectors, values = axes$values)
}
