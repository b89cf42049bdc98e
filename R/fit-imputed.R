# The paper's four estimators, which are settings of one loop, and the weighted one. Of the
# safeguards, that against iterating on noise is here and the others are inside the C loop. See
# "Safeguards" and "Weighting" in the methods vignette.

# A variable's variance is capped, for the fit, at this many times the sum of all the smaller ones.
towering_ratio <- 1e4

# `refine` may improve the fit to what is left after the dominant components.
estimate_imputed <- function(problem, rank, settings, refine = function(imputed, ...) imputed) {
  guarded <- settings$imputes && settings$safeguards
  factor <- if (guarded) towering_factor(problem$gram$diagonal, rank)
  estimate <- impute_scaled(problem, rank, settings, refine, factor)
  of_sets <- if (guarded) replicate_factor(problem, estimate)
  if (is.null(of_sets)) {
    return(estimate)
  }
  impute_scaled(revise(problem, nearby = NULL), rank, settings, refine, (factor %||% 1) * of_sets)
}

# The fit to the variables times `factor`, in their own units.
impute_scaled <- function(problem, rank, settings, refine, factor) {
  guarded <- settings$imputes && settings$safeguards
  if (!is.null(factor)) problem <- rescale_variables(problem, factor)
  imputed <- if (is.null(problem$nearby) || !guarded || length(settings$iterations) > 0) {
    impute_precisely(problem, rank, settings)
  } else {
    refit_if_coarse(impute_from_nearby(problem, rank, settings), problem, rank, settings)
  }
  if (guarded) imputed$fit <- guard_fit(imputed$fit, imputed$problem, settings)
  estimate <- with_dominant(
    if (length(imputed$fit$values) > 0) refine(imputed, settings) else imputed
  )
  if (is.null(factor)) estimate else unwhiten(estimate, factor, problem$engine)
}

# The nearby fit has restored the strong components' diagonal, so there is nothing to deflate.
impute_from_nearby <- function(problem, rank, settings) {
  gram <- problem$gram
  loadings <- problem$nearby$loadings[problem$active, , drop = FALSE] * sqrt(gram$diagonal)
  start <- c(
    gram$diagonal * (1 - problem$nearby$share[problem$active]),
    sqrt(2) * signal_cells(loadings, gram$pairs$first, gram$pairs$second)
  )
  impute(problem, rank, revise(settings, deflate = FALSE), start, loadings)
}

estimate_weighted <- function(problem, rank, settings) {
  estimate_imputed(problem, rank, settings, function(imputed, settings) {
    fit <- imputed$fit
    pairs <- whitened_pairs(
      imputed$problem, fit$noise, floored_noise(fit$noise, fit$rounding), length(fit$values),
      settings$accuracy, fit$vectors
    )
    fit$gave_up <- fit$gave_up || pairs$gave_up
    revise(imputed, fit = with_whitened_axes(fit, pairs, imputed$problem))
  })
}

# A variable above the cap takes a component, which fits its covariances exactly whatever its units.
# Scaling it down thus leaves the answer alone, and keeps the objective from being too flat to
# minimise. Returns a factor for each variable, or NULL if none is above the cap.
towering_factor <- function(variances, rank) {
  sorted <- sort(variances, decreasing = TRUE)
  beneath <- rev(cumsum(rev(sorted)))[-1]
  gaps <- which(
    utils::head(sorted[seq_along(beneath)] > towering_ratio * beneath & beneath > 0, rank)
  )
  if (length(gaps) > 0) sqrt(pmin(towering_ratio * beneath[[max(gaps)]] / variances, 1))
}

# Least squares counts a chance covariance of k copies k times, and can spend a component on it. So
# a variable whose leverage with its copies is high is divided by sqrt(k), where k is the sum of its
# squared correlations with itself and its partners. NULL if there is no such variable.
replicate_factor <- function(problem, estimate) {
  pairs <- problem$gram$pairs
  variances <- problem$gram$diagonal
  if (is.null(pairs)) {
    return(NULL)
  }
  leverage <- row_squares(estimate$vectors, problem$engine)
  ones <- rep(1, length(leverage))
  squares <- pairs$observed / variances[pairs$first] * pairs$observed / variances[pairs$second]
  with_copies <- leverage + drop(pairs_times(pairs, squares, leverage))
  tempting <- with_copies > high_leverage
  if (any(tempting)) drop(1 / sqrt(1 + tempting * pairs_times(pairs, squares, ones)))
}

# A fit in which one variable has high leverage may have spent a component on noise.
guard_fit <- function(fit, problem, settings) {
  if (max(row_squares(fit$vectors, problem$engine)) <= high_leverage) {
    return(fit)
  }
  # The noise edge needs the sample size.
  if (!is.na(problem$dof)) {
    fit <- refit_above_edge(fit, problem, settings) %||% fit
  }
  no_worse_than_pca(fit, problem, settings)
}

# Imputes the diagonal from only those components that pass the edge of the noise's spectrum. The
# rest, called spare, are further eigenvectors of that matrix. NULL if all of them pass.
refit_above_edge <- function(full, problem, settings) {
  rank <- length(full$values)
  # The count is a lower bound, as unfitted signal inflates the noise and a rough eigenvalue is too
  # low.
  count_real <- function(fit, accuracy) count_above_edge(problem, fit, rank, accuracy, full$vectors)
  real <- count_real(impute(problem, 0, settings), accuracies[["rough"]])
  while (real < rank) {
    fit <- impute(problem, real, settings)
    count <- count_real(fit, accuracies[["loose"]])
    if (count <= real) {
      return(with_spare_components(fit, problem, full, settings))
    }
    real <- count
  }
  NULL
}

with_spare_components <- function(fit, problem, full, settings) {
  rank <- length(full$values)
  spare <- leading_pairs(problem, rank, fit$diagonal, settings$accuracy, full$vectors)
  spare$n_spare <- rank - length(fit$values)
  spare$undetermined <- fit$undetermined
  spare$changes <- 0
  for (field in c("ranks", "iterations", "converged", "changes")) {
    spare[[field]] <- c(fit[[field]], spare[[field]])
  }
  spare
}

# Descent from a zero diagonal can end in a poor local minimum. Descent from the
# observed one starts at PCA's fit to the covariances, and can only improve it.
no_worse_than_pca <- function(fit, problem, settings) {
  if (length(settings$iterations) > 0 || ncol(problem$gram$removed) > 0) {
    return(fit)
  }
  rank <- length(fit$values)
  observed <- problem$gram$diagonal
  # A rough PCA settles all but a close call.
  for (accuracy in c(accuracies, settings$accuracy)) {
    pca <- leading_pairs(problem, rank, observed, accuracy, fit$vectors)
    margin <- if (accuracy == settings$accuracy) 0 else accuracy * rank * pca$values[[rank]]^2
    if (off_diagonal_loss(fit, problem) + margin <= off_diagonal_loss(pca, problem)) {
      return(fit)
    }
  }
  settings$deflate <- FALSE
  impute(problem, rank, settings, start = observed)
}

# The squared off-diagonal residual, less a constant of the data and any part along the effects.
off_diagonal_loss <- function(fit, problem) {
  effects <- with_projection(problem$gram)$removed
  image <- gram_times(problem, effects, fit$diagonal)
  sum(fit$diagonal^2) - sum(pmax(fit$values, 0)^2) - sum((fit$diagonal - fit$imputed)^2) -
    2 * sum(image^2) + sum(crossprod(effects, image)^2)
}
