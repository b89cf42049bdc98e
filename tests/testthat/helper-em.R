# Conditional moments of missing cells in plain R, from the whole covariance.

# The missing cells' conditional `means` in place, their `variances`, and the sum of the rows'
# conditional `covariance`s.
plain_expectation <- function(x, mean, covariance, weight = rep(1, nrow(x))) {
  total <- 0 * covariance
  variances <- 0 * replace(x, is.na(x), 0)
  for (i in which(rowSums(is.na(x)) > 0)) {
    lost <- is.na(x[i, ])
    slopes <- covariance[lost, !lost, drop = FALSE] %*% solve(covariance[!lost, !lost])
    x[i, lost] <- mean[lost] + slopes %*% (x[i, !lost] - mean[!lost])
    left <- covariance[lost, lost] - slopes %*% covariance[!lost, lost, drop = FALSE]
    total[lost, lost] <- total[lost, lost] + weight[[i]] * left
    variances[i, lost] <- diag(left)
  }
  list(means = x, variances = variances, covariance = total)
}

# The covariance that the seen cells lead one to expect under an "ml" fit, as cov.wt() gives one.
expected_covariance <- function(x, fit) {
  n <- nrow(x)
  expected <- plain_expectation(x, fit$center, fitted(fit, type = "covariance") * (n - 1) / n)
  covariance <- cov(expected$means) + expected$covariance / (n - 1)
  list(cov = covariance, center = colMeans(expected$means), n.obs = n)
}

# Three factors with normal loadings, under noise of variance 0.25.
three_factors <- function(seed = 1, n_obs = 600, n_vars = 12) {
  withr::local_seed(seed)
  x <- matrix(rnorm(n_obs * 3), n_obs) %*% matrix(rnorm(3 * n_vars), 3)
  `colnames<-`(x + rnorm(n_obs * n_vars, sd = 0.5), paste0("v", seq_len(n_vars)))
}

# The same with the noise of v1 and v2, v2 and v3, and all of v5 to v7 correlated, as in
# `some_pairs`.
paired_factors <- function(seed = 1, n_obs = 600, n_vars = 12) {
  shared <- withr::with_seed(seed + 100, matrix(rnorm(3 * n_obs, sd = 0.5), n_obs))
  x <- three_factors(seed, n_obs, n_vars)
  x[, 1:7] <- x[, 1:7] + shared %*% rbind(c(1, 1, 0, 0, 0, 0, 0), c(0, -1, 1, 0, 0, 0, 0), 1:7 > 4)
  x
}

some_pairs <- cbind(c(1, 2, 5, 5, 6), c(2, 3, 6, 7, 7))
