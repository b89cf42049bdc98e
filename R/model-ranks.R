# Whether a component is more than noise: the test between ranks, and a fit's weak components. See
# "The model" in the methods vignette.

# The standard deviation and skewness of the Tracy-Widom law for real data.
tracy_widom <- c(sd = 1.268, skewness = 0.293)

# The expected leading `count` eigenvalues of white noise, from the Marchenko-Pastur law.
white_eigenvalues <- function(dof, n_vars, count) {
  ratio <- (n_vars - 1 / 2) / (dof - 1 / 2)
  angle <- (seq_len(2000) - 1 / 2) * pi / 2000
  values <- 1 + ratio + 2 * sqrt(ratio) * cos(angle)
  density <- proportions(sin(angle)^2 / values)
  above <- (seq_len(count) - 3 / 4) / (min(n_vars, dof) - 1 / 2)
  stats::approx(cumsum(density) - density / 2, values, above, rule = 2)$y
}

# The rows that a variable has on average.
mean_seen <- function(fit) {
  if (fit$n_missing == 0) fit$n_obs else mean(seen_counts(fit))
}

# The chance of so large a likelihood ratio if the `lower` fit's rank is true. The `higher` fit then
# spends its other factors on the largest eigenvalues of the noise. The ratio's law is taken to be a
# shifted gamma with three of their moments.
rank_p_value <- function(statistic, lower, higher) {
  n_vars <- model_dimension(lower) - lower$rank
  n_obs <- mean_seen(lower)
  dof <- max(n_obs - 1 - lower$rank, 2)
  steps <- min(higher$rank - lower$rank, n_vars - 1)
  values <- white_eigenvalues(dof, n_vars, steps) + (weight_skew(lower) - 1) * n_vars / dof
  rest <- max((n_vars - sum(values)) / (n_vars - steps), tiny)
  gain <- function(values) n_obs * (values - 1 - log(values))
  # Parameters beyond the loadings each add a chi-squared. Refitting the noise adds about one more
  # for each factor, and a fit with few degrees of freedom left keeps about half of them as misfit.
  others <- max(test_df(lower) - test_df(higher) - steps * n_vars + choose(steps, 2), 0)
  inflation <- n_obs / max(bartlett_size(n_obs, model_dimension(lower), lower$rank), 1)
  mean <- min(
    sum(gain(values)) + (n_vars - steps) * gain(rest) + steps + others,
    test_df(lower) * inflation - test_df(higher) / 2
  )
  spread <- tracy_widom[["sd"]] * (sqrt(dof) + sqrt(n_vars)) * (dof^-0.5 + n_vars^-0.5)^(1 / 3) *
    n_obs / dof * sum(pmax(1 - 1 / values, 0)) / max(steps, 1)^(1 / 3)
  spread <- sqrt(spread^2 + 2 * others)
  if (test_df(higher) == 0) spread <- sqrt(2 * mean * inflation)
  shape <- 4 / max(2 * spread / mean, tracy_widom[["skewness"]] * (steps > 0))^2
  stats::pgamma(shape + sqrt(shape) * (statistic - mean) / spread, shape, lower.tail = FALSE)
}

# The noise of only so many variables, those that weigh most in it, can take up much of a component.
most_absorbing_variables <- 100

# How many of the last components do not stand clear of the noise. Each is judged by the
# correlations that it would leave if it were dropped, so one that rests on a single variable has no
# strength.
count_weak <- function(fit) {
  engine <- quiet_engine()
  model <- fit_model(fit, engine)
  deviation <- model_sd(model)[model$varying]
  noise <- model$noise$variance[model$varying] / deviation^2
  loadings <- scale_cells(
    model$basis[model$varying, , drop = FALSE], 1 / deviation, sqrt(model$signal)
  )
  loadings <- loadings %*% svd(loadings, nu = 0, nv = fit$rank)$v
  is_clear <- function(k) {
    whitened <- loadings[, seq_len(k), drop = FALSE] /
      sqrt(noise + rowSums(loadings[, k:fit$rank, drop = FALSE]^2))
    axes <- qr.Q(qr(whitened[, -k, drop = FALSE]))
    own <- drop(whitened[, k] - axes %*% crossprod(axes, whitened[, k]))^2
    # The earlier components take up what lies along their axes, and the noise what least squares
    # can.
    at <- utils::head(order(-own), most_absorbing_variables)
    system <- (diag(length(at)) - tcrossprod(axes[at, , drop = FALSE]))^2
    absorbed <- sum(own[at] * solve(system + diag(sqrt(.Machine$double.eps), length(at)), own[at]))
    edge <- noise_edge(max(mean_seen(fit) - k, 1), max(model_dimension(fit) - k, 1))
    sum(own)^2 - absorbed > (edge - 1)^2
  }
  fit$rank - (Position(is_clear, seq_len(fit$rank), right = TRUE, nomatch = 0))
}
