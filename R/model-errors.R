# Standard errors of scores and of the signal. See "Standard errors" in the methods vignette.

# The covariance of each row's error in its scores, packed, and in the model's unit. `scored` is
# from scored_rows().
score_covariances <- function(fit, model, scored, kind) {
  n_obs <- nrow(scored$scores)
  if (is.null(scored$input) && fit$n_missing > 0) {
    abort("no_scores", "Standard errors depend on which cells are missing. Give `newdata`.")
  }
  check_memory(16 * n_obs * (fit$rank + 2)^2, "The standard errors", "Give fewer observations.")
  relative <- scored$relative_noise %||% relative_noise(fit, scored$obs_noise, scored$size)
  rows <- list(view = NULL, holes = scored$holes, n_obs = n_obs)
  posterior <- row_inverses(posterior_scores(model, rows, relative, inverses = TRUE))
  relative <- relative %||% 1
  if (kind == "regression") {
    return(posterior * relative)
  }
  if (kind == "bartlett") {
    solved <- model$noise$regress(rows, model$basis, 0 * model$prior, inverses = TRUE)
    covariances <- row_inverses(solved)
    covariances[uncertain_rows(solved), ] <- posterior[uncertain_rows(solved), ]
    return(covariances * relative)
  }
  projection_covariances(model, rows$holes, posterior) * relative
}

# With cells missing, a projection is off by the posterior's error, and by the projection of the
# observed cells' residual. That residual has the noise's covariance, less what the posterior took
# up.
projection_covariances <- function(model, holes, posterior) {
  engine <- model$engine
  rank <- ncol(model$basis)
  whole <- pack(thin_cross(model$basis, model$noise$times(model$basis), engine))
  covariances <- matrix(whole, nrow(posterior), length(whole), byrow = TRUE)
  if (is.null(holes)) {
    return(covariances)
  }
  pairs <- scale_columns(pair_products(unname(model$basis)), 1 / pack(2 - diag(rank)))
  unseen <- function(values) sum_over_holes(holes, values, engine, per_variable = FALSE)
  covariances <- covariances - unseen(pairs * model$noise$variance)
  missed <- unseen(pairs)
  at <- c(packed_positions(rank))
  for (i in holes$rows) {
    seen <- diag(rank) - missed[i, at]
    taken <- seen %*% matrix(posterior[i, at], rank) %*% seen
    covariances[i, ] <- covariances[i, ] + posterior[i, ] - pack(taken)
  }
  covariances
}

# The variance of each row's error in scores %*% t(combinations).
combined_variances <- function(covariances, combinations, engine) {
  pmax(thin_product(covariances, t(pair_products(unname(combinations))), engine), 0)
}

# `value` and its standard errors, as predict.lm() gives them. The scores are taken times `turn`.
with_score_errors <- function(value, fit, scored, kind, turn = diag(fit$rank)) {
  errors <- value
  if (nrow(value) > 0) {
    engine <- local_engine()
    model <- fit_model(fit, engine)
    covariances <- score_covariances(fit, model, scored, kind)
    errors[] <- sqrt(combined_variances(covariances, t(turn) * model$unit, engine)) + 0 * value
  }
  list(fit = value, se.fit = errors)
}

# The signal is also off by the error of each variable's mean and loadings, as in a regression.
# Returns the standard errors of the `cells` of new_cells(); or of all, observations by variables.
signal_errors <- function(fit, scored, kind, cells = NULL) {
  engine <- local_engine()
  model <- fit_model(fit, engine)
  covariances <- score_covariances(fit, model, scored, kind)
  expected <- scored$expected %||% (if (is.null(scored$input)) fit$regression_scores)
  of_rows <- cbind(covariances, score_leverage(model, expected %||% scored$scores))
  of_variables <- cbind(pair_products(unname(model$basis)), coefficient_variances(fit, model))
  unlinked <- unlinked_products(fit, scored)
  of_rows <- cbind(of_rows, unlinked$rows)
  of_variables <- cbind(of_variables, unlinked$variances / model$unit^2)
  variances <- some_products(of_rows * (scored$size %||% 1)^2, of_variables, cells, engine)
  errors <- sqrt(pmax(variances, 0))
  if (is.null(cells)) {
    return(scale_columns(errors, model$divisor))
  }
  errors * model$divisor[cells$variable]
}

# The `cells` of tcrossprod(of_rows, of_variables), or all of them.
some_products <- function(of_rows, of_variables, cells, engine) {
  if (is.null(cells)) {
    return(thin_product(of_rows, t(of_variables), engine))
  }
  as.double(unlist(lapply(in_chunks(seq_along(cells$obs), ncol(of_rows)), function(at) {
    signal_cells(of_rows, cells$obs[at], cells$variable[at], of_variables)
  })))
}

# Loadings come from a regression on the `expected` scores, which vary less than the factors. This
# is each row's leverage in that regression, times the number of rows.
score_leverage <- function(model, expected) {
  reliability <- pmax(1 - diag(model$posterior) * model$prior, .Machine$double.eps)
  drop(1 + (expected / model$unit)^2 %*% (model$prior / reliability * (model$signal > 0)))
}

# The variance of each variable's mean, and of its slope on an expected score of variance 1.
coefficient_variances <- function(fit, model) {
  residual <- model$noise$variance +
    rowSums(thin_product(model$basis, model$posterior, model$engine) * model$basis)
  unname(residual) * estimation_error(fit)$share
}

# For each variable: the variance of one coefficient, as a `share` of its residual variance. That
# residual variance is itself an estimate, so the share includes a `widening`, the squared ratio of
# Student's 95% quantile to the normal one.
estimation_error <- function(fit) {
  if (is.na(fit$n_obs)) {
    return(list(share = numeric(nrow(fit$rotation)), widening = rep(1, nrow(fit$rotation))))
  }
  seen <- pmax(seen_counts(fit), 1)
  prior <- fit$diagnostics$loading_prior
  dof <- pmax(seen - fit$rank - 1, 0) + (prior$noise_count %||% noise_prior_counts[[1]])
  widening <- (stats::qt(0.975, dof) / stats::qnorm(0.975))^2
  # With normal regressors, a coefficient's variance has the divisor n - r - 2. Any prior adds its
  # precision to that. In a separable fit, each row counts for the inverse of its noise factor.
  rows <- pmax(seen - fit$rank - 2, seen / 2) * mean(1 / (fit$obs_noise %||% 1), na.rm = TRUE)
  precisions <- rows + outer(prior$weight %||% (0 * rows), prior$precision %||% 0)
  list(share = widening * rowMeans(1 / precisions), widening = widening)
}
