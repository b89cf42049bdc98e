# The spectrum in units of the noise, and where noise alone would end it.

# The 99th percentile of the Tracy-Widom law, which white noise then passes once in a hundred.
tracy_widom_margin <- 2.02

# The least part of the median by which a variable is divided. A quiet variable's noise is known
# only roughly, and its error would pass for a component.
weighting_floor <- 0.01

# Noise variances fit to divide by: at least that part of the median of those that are more than
# rounding.
floored_noise <- function(noise, rounding) {
  resolved <- noise[resolved_roots(noise, rounding) > 0]
  if (length(resolved) == 0) {
    return(rep(max(rounding_margin * rounding, .Machine$double.eps^2), length(noise)))
  }
  pmax(noise, weighting_floor * quick_median(resolved))
}

# The leading pairs of W (S - diag(noise)) W, with W = diag(divisor)^(-1/2). The signal lies `near`
# the span of those columns.
whitened_pairs <- function(problem, noise, divisor, count, accuracy, near) {
  weight <- 1 / sqrt(divisor)
  removed <- problem$gram$removed
  if (ncol(removed) > 0) removed <- orthonormalise(removed * weight)
  problem$gram <- revise(problem$gram, weight = weight, removed = removed)
  pairs <- leading_pairs(problem, count, problem$gram$diagonal - noise, accuracy, near * weight)
  c(pairs[c("vectors", "values", "rounding", "gave_up")], list(weight = weight))
}

# The fit with the principal axes of the signal that whitened pairs stand for.
with_whitened_axes <- function(fit, pairs, problem) {
  removed <- problem$gram$removed
  directions <- pairs$vectors / pairs$weight
  if (ncol(removed) > 0) directions <- directions - removed %*% crossprod(removed, directions)
  axes <- principal_axes(directions, problem$engine, resolved_roots(pairs$values, pairs$rounding))
  revise(fit, vectors = axes$vectors, values = axes$values)
}

# The Marchenko-Pastur edge for unit noise, plus a `margin` of Tracy-Widom deviations. Unequal
# case weights, given as a weight_table(), push the edge beyond that of Kish's sample size; the
# formulas are those of El Karoui (2007).
noise_edge <- function(dof, n_vars, weights = NULL, margin = tracy_widom_margin) {
  level <- (weights$level %||% 1) / max(weights$level %||% 1)
  count <- weights$count %||% 1
  count <- count * dof * sum(count * level^2) / sum(count * level)^2
  edge_at <- function(m) n_vars / m + sum(count * level / (1 - level * m))
  m <- stats::optimize(edge_at, 0:1, tol = sqrt(.Machine$double.eps))$minimum
  deviation <- (n_vars / m^3 + sum(count * (level / (1 - level * m))^3))^(1 / 3)
  (edge_at(m) + margin * deviation) / sum(count * level)
}

# How many of the leading `count` eigenvalues stand above the edge, once the variables are whitened
# by the noise of `fit`.
count_above_edge <- function(problem, fit, count, accuracy, near) {
  divisor <- floored_noise(fit$noise, fit$rounding)
  pairs <- whitened_pairs(problem, fit$noise, divisor, count, accuracy, near)
  dof <- max(problem$dof - length(fit$values) - ncol(problem$gram$removed), 1)
  edge <- noise_edge(dof, problem_dimension(problem), problem$weight_table)
  sum(pairs$values > max(edge - 1, rounding_margin * pairs$rounding))
}
