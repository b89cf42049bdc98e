# From a problem to an estimate, in the units of its Gram matrix and on its
# active variables: `vectors`, `values`, `noise`, and the loop's record.
estimate_components <- function(problem, rank, settings) {
  if (problem$n_missing > 0 && settings$deflate) {
    return(estimate_incomplete(problem, rank, settings))
  }
  stage <- impute_precisely(problem, rank, settings)
  fit <- stage$fit
  rest <- stage$problem
  if (length(fit$values) > 0 && imputes(settings$method) && settings$safeguards) {
    fit <- guard_concentrated_fit(fit, rest, settings)
  }
  if (length(fit$values) > 0 && settings$method == "weighted") fit <- reweight(fit, rest, settings)
  restore_dominant(fit, rest, rank)
}

# One run of the loop. Rank 0 leaves everything to the noise.
impute <- function(problem, rank, settings, start = NULL) {
  gram <- problem$gram
  if (rank == 0) {
    return(list(
      vectors = gram$removed[, 0, drop = FALSE], values = numeric(), noise = gram$diagonal,
      diagonal = 0 * gram$diagonal, rounding = 0, next_value = Inf, gave_up = FALSE
    ))
  }
  start <- start %||% if (settings$method == "svd") gram$diagonal else 0 * gram$diagonal
  fit <- run_loop(gram, rank, settings, problem$engine, start)
  fit$noise <- gram$diagonal - fit$imputed
  if (settings$safeguards) fit$noise <- pmax(fit$noise, 0)
  if (!imputes(settings$method)) fit$converged <- TRUE
  fit$undetermined <- stopped_on_flat(fit, gram, settings)
  fit
}

# The objective's curvature in a variable's noise is at most (1 - leverage)^2. Where
# that is tiny, the loop can stop far from the minimum.
stopped_on_flat <- function(fit, gram, settings) {
  if (length(settings$iterations) > 0 || !all(fit$converged)) {
    return(FALSE)
  }
  leverage <- drop(fit$vectors^2 %*% (fit$values > 1e3 * fit$rounding))
  at <- which(leverage > 0.5)
  step <- abs(pmin(fit$imputed[at], gram$diagonal[at]) - fit$diagonal[at]) + fit$rounding
  any(step > 1e-4 * (1 - leverage[at])^2 * gram$diagonal[at])
}

# The leading pairs of a problem's operator at a given diagonal.
leading_pairs <- function(problem, rank, diagonal, accuracy) {
  settings <- loop_settings("svd", problem$control)
  settings$accuracy <- accuracy
  impute(problem, rank, settings, start = diagonal)
}

# The diagonal has p entries to fit beside the loadings (Ledermann's bound).
is_identified <- function(n_vars, rank) (n_vars - rank)^2 >= n_vars + rank

# The first columns span what they spanned. Dependent ones are replaced.
orthonormalise <- function(vectors) qr.Q(qr(vectors, tol = 0))

extend_basis <- function(vectors, rank) {
  if (ncol(vectors) == rank) {
    return(vectors)
  }
  filled <- cbind(vectors, matrix(0, nrow(vectors), rank - ncol(vectors)))
  orthonormalise(filled)
}

# Eigenpairs of factor %*% t(factor), without forming it.
principal_axes <- function(factor) {
  decomposition <- svd(factor, nv = 0)
  list(vectors = decomposition$u, values = decomposition$d^2)
}
