# Intervals from replicates. See "Intervals" in the methods vignette.

# A component is nearly tied with another if its mean squared cosine with its replicates is under
# this.
identified_cosine <- 0.8

# What an interval is for: the `estimate`, its value in a replicate, and the function that gives a
# `bound` that lies `z` standard errors from it. That error has `dof_share` degrees of freedom for
# each observation.
new_quantity <- function(estimate, of, bound = plain_bound, dof_share = 1) {
  list(estimate = estimate, of = of, bound = bound, dof_share = dof_share)
}

plain_bound <- function(estimate, std_error, bias, z) estimate + z * std_error

# The replicates estimate the bias at the estimate. Near a tie, or with weak factors, the bias at
# the truth is from one to over two times that. So this multiple of it is subtracted, and its square
# is added to the variance.
bias_multiple <- 1.5

unbiased_step <- function(std_error, bias, z) z * sqrt(std_error^2 + bias^2) - bias_multiple * bias

# A bound on the log scale, corrected for the replicates' bias. A variance may be zero, so an
# estimate under two standard errors is shifted up to that before taking logs, and back afterwards.
variance_bound <- function(estimate, std_error, bias, z, near_ties = FALSE) {
  shifted <- pmax(estimate, 2 * std_error)
  spread <- std_error / shifted
  log_bias <- log(pmax(1 + bias / shifted, 1 / 2)) - spread^2 / 2
  step <- if (near_ties) unbiased_step(spread, log_bias, z) else z * spread - log_bias
  ifelse(std_error > 0, pmax(estimate + shifted * expm1(step), 0), estimate)
}

# Student's quantile for a variance has this share of n as its degrees of freedom. Squares of normal
# values have excess kurtosis 12, so their standard deviation is that much less certain.
variance_dof_share <- 1 / 7

variance_quantity <- function(estimate, of, near_ties = FALSE) {
  new_quantity(estimate, of, function(...) variance_bound(..., near_ties), variance_dof_share)
}

# On the scale of Fisher's z.
correlation_bound <- function(estimate, std_error, bias, z) {
  off <- 1 - diag(nrow(estimate))
  step <- unbiased_step(std_error, bias, z) / (1 - (estimate * off)^2)
  tanh(atanh(estimate * off) + off * step) + (1 - off)
}

fit_quantity <- function(fit, parm) {
  switch(parm,
    covariance = new_quantity(tcrossprod(unclass(fit$loadings)), function(again) {
      tcrossprod(unclass(again$loadings))
    }),
    loadings = new_quantity(unclass(fit$loadings), function(again) {
      signs <- ifelse(colSums(again$rotation * fit$rotation) < 0, -1, 1)
      scale_columns(unclass(again$loadings), signs)
    }),
    sdev = variance_quantity(fit$sdev, function(again) again$sdev, near_ties = TRUE),
    noise_var = variance_quantity(fit$noise_var, function(again) again$noise_var)
  )
}

rotated_quantity <- function(rotated, parm, engine) {
  if (parm == "noise_var") {
    return(fit_quantity(rotated$fit, parm))
  }
  criterion <- find_criterion(rotated$rotation)
  near <- unname(standardised_loadings(rotated))
  transform_of <- function(again) {
    if (any(again$sdev == 0)) abort("rank", "A component had no signal to rotate.")
    transform <- best_rotation(again, criterion, rotated$arguments, engine, near)
    match_factors(transform, unclass(again$loadings) %*% transform / variable_sd(again), near)
  }
  if (parm == "loadings") {
    return(new_quantity(unclass(rotated$loadings), function(again) {
      unclass(again$loadings) %*% transform_of(again)
    }))
  }
  of <- function(again) solve(crossprod(transform_of(again)))
  new_quantity(rotated$correlation, of, correlation_bound)
}

# The transform, with its columns in the order and signs that bring `loadings` nearest to `target`.
# The pair with the largest cosine is matched first.
match_factors <- function(transform, loadings, target) {
  unit_columns <- function(x) scale_columns(x, 1 / sqrt(colSums(x^2)))
  cosines <- crossprod(unit_columns(loadings), unit_columns(target))
  left <- abs(cosines)
  matched <- transform
  for (k in seq_len(ncol(target))) {
    at <- arrayInd(which.max(left), dim(left))
    matched[, at[[2]]] <- transform[, at[[1]]] * if (cosines[at] < 0) -1 else 1
    left[at[[1]], ] <- left[, at[[2]]] <- -1
  }
  matched
}

# `run(measure)` is sum_replicates(), with the number of `clusters` if there are such.
replicate_intervals <- function(fit, quantity, run, level, parm, checks_axes = FALSE) {
  estimate <- quantity$estimate
  check_memory(128 * length(estimate), "The replicates' sums", "Use `parm = \"subspace\"`.")
  # Keeps the squares in range.
  unit <- power_of_two(max(abs(estimate)))
  replicates <- run(function(again) {
    error <- (quantity$of(again) - estimate) / unit
    list(error = error, squares = error^2, cosines = colSums(again$rotation * fit$rotation)^2)
  })
  means <- replicates$means
  count <- replicates$count
  std_error <- sqrt(pmax(means$squares - means$error^2, 0) * count / (count - 1)) * unit
  clusters <- replicates$clusters
  if (!is.null(clusters)) std_error <- std_error * sqrt(clusters / (clusters - 1))
  dof <- min(count - 1, (fit$n_obs - 1) * quantity$dof_share, clusters - 1)
  z <- stats::qt((1 + level) / 2, dof)
  bound <- function(z) quantity$bound(estimate, std_error, means$error * unit, z)
  if (checks_axes) warn_of_tied(colnames(fit$rotation)[means$cosines < identified_cosine])
  new_intervals(
    estimate, pmin(bound(-z), estimate), pmax(bound(z), estimate), std_error, parm, level, count,
    length(replicates$failures), clusters
  )
}

warn_of_tied <- function(components) {
  if (length(components) > 0) {
    warn_of(c(tied = paste0(
      "The loadings of ", toString(components, width = 40), " are not identified one by one: ",
      "they are nearly tied with other components, and turn into them from sample to sample. ",
      "Their intervals mean little. Use `dhpca_rotate()`, or `parm = \"subspace\"`."
    )))
  }
}

# As subspace_ellipsoids(), with the mean squared error of each row over the replicates.
replicate_ellipsoids <- function(fit, run, level) {
  components <- seq_len(fit$rank)
  replicates <- run(function(again) {
    error <- again$rotation %*% nearest_turn(again$rotation, fit$rotation) - fit$rotation
    list(
      error[, rep(components, fit$rank), drop = FALSE] * error[, rep(components, each = fit$rank)]
    )
  })
  covariance <- array(
    t(replicates$means[[1]]), dim(fit$rotation)[c(2, 2, 1)], dimnames(fit$rotation)[c(2, 2, 1)]
  )
  # Hotelling's radius, as a covariance from few clusters is itself uncertain.
  clusters <- replicates$clusters
  left <- max(clusters - fit$rank, 1)
  squared <- if (is.null(clusters)) {
    stats::qchisq(level, fit$rank)
  } else {
    stats::qf(level, fit$rank, left) * fit$rank * clusters / left
  }
  list(estimate = fit$rotation, covariance = covariance, radius = sqrt(squared), level = level)
}
