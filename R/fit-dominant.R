# Components so strong that the Gram matrix rounds away what lies beneath them
# are taken out of the data itself. See "Any condition number" in the methods
# vignette.

# Components are removed once rounding passes this share of the first eigenvalue outside the fit.
# Whitening magnifies the rounding, so a fit that leads to that needs more digits.
fit_coarseness <- 3e-3
whitened_coarseness <- 1e-7

# Only a spectrum that spans this ratio has dominant components. At that strength noise cannot
# disturb plain PCA, which finds them.
dominant_ratio <- 1e8

# The ratio of eigenvalues that are fitted, or removed, together.
tier_width <- 100

# impute(), on what remains after removing any dominant components, as a new_whitened() record.
impute_precisely <- function(problem, rank, settings, coarsest = fit_coarseness) {
  refit_if_coarse(impute(problem, rank, settings), problem, rank, settings, coarsest)
}

refit_if_coarse <- function(fit, problem, rank, settings, coarsest = fit_coarseness) {
  variances <- problem$gram$diagonal
  too_coarse <- fit$rounding > coarsest * abs(fit$next_value)
  has_data <- !is.null(problem$view)
  # A diagonal that stays deleted keeps the dominant components' bias, which is part of its answer.
  restores_diagonal <- settings$imputes || settings$keeps_diagonal
  if (too_coarse && has_data && settings$safeguards && restores_diagonal) {
    problem <- remove_dominant(problem, rank)
    removed <- length(problem$dominant_values)
    if (removed > 0) fit <- impute(problem, if (problem$exhausted) 0 else rank - removed, settings)
  }
  new_whitened(fit, problem, rank, variances = variances)
}

remove_dominant <- function(problem, rank) {
  repeat {
    least <- sum(problem$imputed_variance) + data_rounding(problem)^2
    problem$exhausted <- sum(problem$gram$diagonal) <= least
    remaining <- rank - length(problem$dominant_values)
    if (remaining == 0 || problem$exhausted) {
      return(problem)
    }
    pca <- leading_pairs(without_closure(problem), remaining, problem$gram$diagonal, full_accuracy)
    if (pca$values[[1]] <= dominant_ratio * pca$next_value) {
      return(problem)
    }
    # Weaker eigenvectors are not yet accurate enough to subtract.
    leading <- pca$values >= pca$values[[1]] / tier_width
    problem <- remove_components(problem, pca$vectors[, leading, drop = FALSE])
  }
}

# The size of the error that storing the data in doubles has already made.
data_rounding <- function(problem) 2 * .Machine$double.eps * sqrt(problem$magnitude)

remove_components <- function(problem, vectors) {
  view <- problem$view
  subtract <- function(scores, basis) {
    revise(view, scores = cbind(view$scores, scores), basis = cbind(view$basis, basis))
  }
  basis <- spread_active(vectors, problem)
  weight <- view$obs_weight %||% 1
  scores <- view_multiply(revise(view, obs_weight = NULL), basis, problem$engine)
  # Regressing the residual on the scores removes what the eigensolver left.
  leftover <- view_cross(subtract(scores, basis), scores * weight, problem$engine)
  basis <- basis + leftover %*% solve(crossprod(scores * weight), tol = 0)
  view <- subtract(scores, basis)
  problem$dominant_values <- c(problem$dominant_values, colSums((scores * weight)^2))
  problem$gram$removed <- orthonormalise(view$basis[problem$active, , drop = FALSE])
  with_view(problem, view)
}

# The estimate with the removed components back in front, as a block of their own.
with_dominant <- function(whitened) {
  fit <- whitened$fit
  problem <- whitened$problem
  rank <- whitened$rank
  removed <- length(problem$dominant_values)
  fit$n_removed <- removed
  if (removed == 0) {
    return(fit)
  }
  if (problem$exhausted) fit$noise[] <- 0
  values <- c(problem$dominant_values, fit$values)
  fit$vectors <- extend_basis(orthonormalise(cbind(problem$gram$removed, fit$vectors)), rank)
  fit$values <- c(values, numeric(rank - length(values)))
  # An error in the data moves an eigenvalue by twice its product with the root.
  moved <- 2 * data_rounding(problem) * sqrt(abs(values[[length(values)]]))
  fit$rounding <- max(fit$rounding, moved / rounding_margin)
  fit$ranks <- c(removed, removed + fit$ranks, if (length(values) < rank) rank)
  padding <- length(fit$ranks) - length(fit$iterations) - 1
  fit$iterations <- c(0L, fit$iterations, integer(padding))
  fit$converged <- c(TRUE, fit$converged, rep(TRUE, padding))
  fit$changes <- c(0, fit$changes, numeric(padding))
  fit
}

is_precise <- function(estimate) {
  size <- abs(estimate$values)
  # Deflating the data tells an exact zero from a small value; the Gram matrix cannot.
  if (estimate$n_removed > 0) size <- size[size > 0]
  # Beside noise that is well resolved, a tiny eigenvalue is a matter of rank.
  all(size > resolved_ratio * estimate$rounding) ||
    max(estimate$noise) > resolved_ratio^2 * estimate$rounding
}
