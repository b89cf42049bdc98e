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

rank_p_values <- function(x, ranks, ...) {
  fits <- lapply(ranks, function(rank) quietly(dhpca(x, rank, "ml", ...)))
  quietly(do.call(anova, fits))$`Pr(>Chisq)`[-1]
}

covers <- function(intervals, truth) intervals$lower <= truth & truth <= intervals$upper

# Whether each row of the true `basis`, turned to match the estimate, is in its ellipsoid.
in_regions <- function(regions, basis) {
  alignment <- svd(crossprod(basis, regions$estimate))
  rotated <- basis %*% tcrossprod(alignment$u, alignment$v)
  sapply(seq_len(nrow(basis)), function(l) {
    mahalanobis(rotated[l, ], regions$estimate[l, ], regions$covariance[, , l]) <= regions$radius^2
  })
}

# How often the signal's intervals cover: for the first variable, which has only `n_seen` cells, and
# for the missing cells of the others.
covered_fills <- function(n_obs, n_vars, rank, n_seen, method = "ml", missing = 0.1) {
  signal <- 0.7 * matrix(rnorm(n_obs * rank), n_obs)[, rep_len(seq_len(rank), n_vars)]
  x <- signal + 0.7 * rnorm(n_obs * n_vars)
  x[, -1][runif(n_obs * (n_vars - 1)) < missing] <- NA
  x[-seq_len(n_seen), 1] <- NA
  fill <- predict(quietly(dhpca(x, rank, method)), x, "signal", se.fit = TRUE)
  hit <- abs(fill$fit - signal) < qnorm(0.975) * fill$se.fit
  c(rare = mean(hit[, 1], na.rm = TRUE), others = mean(hit[, -1][is.na(x[, -1])], na.rm = TRUE))
}

# The share of true values that one draw's 95% intervals cover.
covered_shares <- function(n_obs, n_vars, eigenvalues) {
  sim <- simulate_factor(n_obs, n_vars, eigenvalues, 1)
  fit <- dhpca(sim$x, length(eigenvalues))
  bounds <- confint(fit)
  truth <- sim$u %*% (eigenvalues * t(sim$u))
  entries <- bounds$lower <= truth & truth <= bounds$upper
  rows <- in_regions(confint(fit, "subspace"), sim$u)
  quiet <- order(sim$noise_sd)[seq_len(n_vars / 10)]
  c(
    "Covariance" = mean(entries), "Subspace rows" = mean(rows),
    "Covariance, quietest tenth" = mean(entries[quiet, quiet]),
    "Rows, quietest tenth" = mean(rows[quiet])
  )
}
