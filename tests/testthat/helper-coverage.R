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
