# Data whose truth is known, and what one draw says of each test and interval. bench/levels.R
# repeats these often enough to measure their levels.

# Variables of variance 1, each with its `loading` on one of the factors, which correlate by `phi`.
items <- function(n_obs, n_vars, rank, loading = 0.7, phi = 0, missing = 0, random = rnorm) {
  factors <- matrix(random(n_obs * rank), n_obs) %*% chol(phi + diag(1 - phi, rank))
  loading <- rep(rep_len(loading, n_vars), each = n_obs)
  x <- loading * factors[, rep_len(seq_len(rank), n_vars)] +
    sqrt(1 - loading^2) * random(n_obs * n_vars)
  replace(x, runif(length(x)) < missing, NA)
}

# The mean of `draw`, which is evaluated anew each time.
share_of <- function(draws, draw) {
  once <- as.function(list(substitute(draw)), parent.frame())
  withr::with_seed(1, rowMeans(rbind(replicate(draws, once()))))
}

in_time <- function(x, rho = 0.9) apply(x, 2, stats::filter, rho, "recursive")

fit_p_value <- function(x, rank) {
  quietly(summary(dhpca(x, rank, "ml"), data = x))$statistics$p.value
}

raises_alarm <- function(x, rank, ...) {
  nrow(quietly(summary(dhpca(x, rank, ...), data = x))$correlated) > 0
}

# The share of true values that one draw's 95% intervals cover.
covered_shares <- function(n_obs, n_vars, eigenvalues) {
  sim <- simulate_factor(n_obs, n_vars, eigenvalues, 1)
  fit <- dhpca(sim$x, length(eigenvalues))
  bounds <- confint(fit)
  truth <- sim$u %*% (eigenvalues * t(sim$u))
  entries <- bounds$lower <= truth & truth <= bounds$upper
  regions <- confint(fit, "subspace")
  alignment <- svd(crossprod(sim$u, fit$rotation))
  rotated <- sim$u %*% tcrossprod(alignment$u, alignment$v)
  rows <- sapply(seq_len(n_vars), function(l) {
    mahalanobis(rotated[l, ], regions$estimate[l, ], regions$covariance[, , l]) <= regions$radius^2
  })
  quiet <- order(sim$noise_sd)[seq_len(n_vars / 10)]
  c(
    "Covariance" = mean(entries), "Subspace rows" = mean(rows),
    "Covariance, quietest tenth" = mean(entries[quiet, quiet]),
    "Rows, quietest tenth" = mean(rows[quiet])
  )
}
