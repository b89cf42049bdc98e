# The safeguard against iterating on noise; the others are inside the C loop.
# See "Safeguards" in the methods vignette.
guard_stage <- function(stage, rank, settings) {
  problem <- stage$problem
  fit <- guard_concentrated_fit(stage$fit, problem, settings)
  if (identical(fit, stage$fit) || length(problem$dominant_values) > 0) {
    return(list(fit = fit, problem = problem))
  }
  # A new start can reach a far stronger component, whose rounding drowns the rest.
  finer <- refit_if_coarse(fit, problem, rank, settings)
  if (length(finer$problem$dominant_values) > 0) {
    return(guard_stage(finer, rank, settings))
  }
  drowned <- fit$rounding > max(abs(stage$fit$values[[rank]]) / 100, 100 * stage$fit$rounding)
  if (drowned) stage else finer
}

guard_concentrated_fit <- function(fit, problem, settings) {
  if (max(rowSums(fit$vectors^2)) <= 0.5) {
    return(fit)
  }
  # The noise edge needs the sample size.
  if (!is.na(problem$dof)) {
    fit <- refit_above_edge(fit, problem, settings) %||% fit
  }
  no_worse_than_pca(fit, problem, settings)
}

# Imputes with the components above the noise edge alone, and reads the spare
# ones off that matrix. NULL if none is spare.
refit_above_edge <- function(full, problem, settings) {
  rank <- length(full$values)
  # Unfitted signal adds to the noise, and a rough eigenvalue is too low, so this many are real.
  count_real <- function(fit, accuracy) {
    test <- edge_test(problem, fit, rank - length(fit$values), accuracy, full$vectors)
    list(above = test$above, count = sum(test$spectrum > test$edge) - ncol(problem$gram$removed))
  }
  real <- count_real(impute(problem, 0, settings), accuracy = 0.1)$count
  while (real < rank) {
    fit <- impute(problem, real, settings)
    test <- count_real(fit, accuracy = 1e-3)
    if (!test$above) {
      return(with_spare_components(fit, problem, full, settings))
    }
    real <- max(real + 1L, test$count)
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
  for (accuracy in c(1e-2, settings$accuracy)) {
    pca <- leading_pairs(problem, rank, observed, accuracy, fit$vectors)
    doubt <- if (accuracy == settings$accuracy) 0 else accuracy * rank * pca$values[[rank]]^2
    if (off_diagonal_loss(fit) + doubt <= off_diagonal_loss(pca)) {
      return(fit)
    }
  }
  settings$deflate <- FALSE
  impute(problem, rank, settings, start = observed)
}

# The squared off-diagonal residual, less a constant of the data.
off_diagonal_loss <- function(fit) {
  sum(fit$diagonal^2) - sum(pmax(fit$values, 0)^2) - sum((fit$diagonal - fit$imputed)^2)
}
