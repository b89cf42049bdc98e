# Whether a component is more than noise: the test between ranks, and a fit's weak components. See
# "Tests" in the methods vignette.

# The standard deviation and skewness of the Tracy-Widom law for real data.
tracy_widom <- c(sd = 1.268, skewness = 0.293)

# Correlated pairs are refitted with a further factor, which multiplies its gain by 1 + c sqrt(s p /
# n), where s is their share of all pairs. This is c, which simulation set.
paired_gain <- 0.45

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
  paired <- length(lower$diagnostics$pairs$first) / choose(count_varying(lower), 2)
  gain <- function(values) {
    n_obs * (values - 1 - log(values)) * (1 + paired_gain * sqrt(paired * n_vars / dof))
  }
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

# Whether the `higher` fit has all the pairs of the `lower`, in any order of the variables.
is_nested <- function(lower, higher) {
  places <- match(make.unique(variable_labels(lower)), make.unique(variable_labels(higher)))
  pairs <- lower$diagnostics$pairs
  all(is_modelled(higher, places[pairs$first], places[pairs$second]))
}

# A covariance matrix with no sample size counts as nearly exact.
exact_rows <- 1e6

# How many of the last components cannot be told from noise. Component k is clear if the residual
# correlations that dropping it would leave have a norm above the edge of white noise. The diagonal
# and the modelled pairs do not count, so one that rests on a single variable or set is weak.
count_weak <- function(fit) {
  engine <- quiet_engine()
  model <- fit_model(fit, engine)
  deviation <- model_sd(model) + !model$varying
  noise <- model$noise$variance / deviation^2 + !model$varying
  loadings <- scale_cells(unname(model$basis), 1 / deviation, sqrt(model$signal))
  loadings <- loadings %*% svd(loadings, nu = 0, nv = fit$rank)$v
  n_obs <- if (is.na(fit$n_obs)) exact_rows else mean_seen(fit)
  is_clear <- function(k) {
    left <- sqrt(noise + rowSums(loadings[, k:fit$rank, drop = FALSE]^2))
    whitened <- loadings[, seq_len(k), drop = FALSE] / left
    axes <- qr.Q(qr(whitened[, -k, drop = FALSE]))
    own <- drop(whitened[, k] - axes %*% crossprod(axes, whitened[, k]))
    edge <- noise_edge(max(n_obs - k, 1), max(model_dimension(fit) - k, 1))
    # Correlated noise can be stronger along the component, and chance with it.
    along <- as.matrix(own / left / deviation)
    gain <- sum(along * model$noise$times(along)) / sum(along^2 * model$noise$variance)
    sum(own^2)^2 - absorbed_squares(own, axes, fit$diagnostics$pairs, engine) >
      ((edge - 1) * max(gain, 1, na.rm = TRUE))^2
  }
  fit$rank - (Position(is_clear, seq_len(fit$rank), right = TRUE, nomatch = 0))
}

# How much of the squared norm of own own' is explained by a least-squares fit of the diagonal and
# the `pairs`, once the earlier components' `axes` are projected out on both sides.
absorbed_squares <- function(own, axes, pairs, engine) {
  variables <- seq_along(own)
  first <- c(variables, pairs$first)
  second <- c(variables, pairs$second)
  inner <- function(one, other) sum((2 - (first == second)) * one * other)
  projected <- function(cells) {
    image <- cells[variables] * axes + pairs_times(pairs, cells[-variables], axes)
    image <- image - thin_product(axes, thin_cross(axes, image, engine), engine) / 2
    cells - signal_cells(axes, first, second, image) - signal_cells(image, first, second, axes)
  }
  direction <- left <- own[first] * own[second]
  least <- .Machine$double.eps * sum(own^2)^2
  absorbed <- 0
  # Conjugate gradients need a few steps, and one more for each variable that holds a component.
  for (step in seq_len(most_rounds + ncol(axes))) {
    squares <- inner(left, left)
    image <- projected(direction)
    curvature <- inner(direction, image)
    if (squares <= least || curvature <= 0) break
    absorbed <- absorbed + squares^2 / curvature
    left <- left - squares / curvature * image
    direction <- left + inner(left, left) / squares * direction
  }
  absorbed
}

# So many variables can make a factor by themselves.
least_factor_size <- 3

# Whether a component is weak, and some set of correlated noise may have taken its place.
is_lost_to_pairs <- function(fit) {
  pairs <- fit$diagnostics$pairs
  sets <- if (!is.null(pairs)) connected_sets(pairs, nrow(fit$rotation))
  any(lengths(sets) >= least_factor_size) && count_weak(fit) > 0
}

strongest_set <- function(fit) {
  pairs <- fit$diagnostics$pairs
  n_vars <- nrow(fit$rotation)
  shared <- pairs_times(pairs, pairs$correlation^2, rep(1, n_vars))
  sets <- connected_sets(pairs, n_vars)
  sets[[which.max(vapply(sets, function(set) sum(shared[set]), 0))]]
}
