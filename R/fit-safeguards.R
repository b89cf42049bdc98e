# The safeguard against iterating on noise; the others are inside the C loop.
# See "Safeguards" in the methods vignette.
guard_concentrated_fit <- function(fit, problem, settings) {
  if (max(rowSums(fit$vectors^2)) <= 0.5) {
    return(fit)
  }
  rank <- length(fit$values)
  # The noise edge needs the sample size, and noise that the pairwise matrix lacks.
  if (!is.na(problem$dof) && problem$n_missing == 0) {
    fit <- refit_above_edge(problem, rank, settings) %||% fit
  }
  no_worse_than_pca(fit, problem, settings)
}

# Imputes with the components above the noise edge alone, and reads the spare
# ones off that matrix. NULL if none is spare.
refit_above_edge <- function(problem, rank, settings) {
  # Total variances overstate the noise, so this many components are surely real.
  screen <- edge_test(problem, impute(problem, 0, settings), extra = rank)
  real <- sum(screen$spectrum > screen$edge)
  while (real < rank) {
    fit <- impute(problem, real, settings)
    if (!edge_test(problem, fit)$above) {
      return(with_spare_components(fit, problem, rank, settings))
    }
    real <- real + 1L
  }
  NULL
}

with_spare_components <- function(fit, problem, rank, settings) {
  spare <- leading_pairs(problem, rank, fit$diagonal, settings$accuracy)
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
  pca <- leading_pairs(problem, rank, observed, settings$accuracy)
  if (off_diagonal_loss(fit) <= off_diagonal_loss(pca)) {
    return(fit)
  }
  settings$deflate <- FALSE
  impute(problem, rank, settings, start = observed)
}

# The squared off-diagonal residual, less a constant of the data.
off_diagonal_loss <- function(fit) {
  sum(fit$diagonal^2) - sum(pmax(fit$values, 0)^2) - sum((fit$diagonal - fit$imputed)^2)
}
