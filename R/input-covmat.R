# factanal() takes NA for an unknown count, and an effective one need not be whole.
check_n_obs <- function(n_obs) {
  if (is.null(n_obs) || (is.atomic(n_obs) && isTRUE(is.na(n_obs)))) {
    return(NA_integer_)
  }
  check_number(n_obs, "n_obs", function(x) x >= 2, "of at least 2")
  n_obs
}

check_covmat <- function(covmat) {
  if (nrow(covmat) != ncol(covmat) || nrow(covmat) == 0) {
    abort("covmat", "`covmat` must be square, not ", nrow(covmat), " x ", ncol(covmat), ".")
  }
  names <- colnames(covmat) %||% rownames(covmat)
  covmat <- matrix(as.double(covmat), nrow(covmat), dimnames = list(names, names))
  covmat <- filled_triangle(covmat) %||% covmat
  refuse <- function(faulty, ...) {
    if (any(faulty)) {
      abort("covmat", "`covmat` ", ..., " in columns ", list_names(which(faulty), names), ".")
    }
  }
  refuse(colSums(!is.finite(covmat)) > 0, "has missing or infinite entries")
  refuse(diag(covmat) < 0, "has a negative diagonal, which no variance can be,")
  bound <- tcrossprod(sqrt(diag(covmat)))
  asymmetric <- colSums(abs(covmat - t(covmat)) > 1e-8 * bound) > 0
  if (any(asymmetric) && is_hollow(covmat, function(cells) cells == 0)) {
    abort(
      "covmat", "`covmat` is not symmetric: one triangle is all zeros. If the other holds the ",
      "covariances, use `covmat + t(covmat) - diag(diag(covmat))`."
    )
  }
  refuse(asymmetric, "is not symmetric")
  # Pairwise estimates can pass the bound, so only its clear breach is refused.
  refuse(colSums(abs(covmat) > 10 * bound) > 0, "has covariances far beyond its variances")
  covmat
}

# Whether all of one triangle, without the diagonal, is `empty`.
is_hollow <- function(x, empty) {
  isTRUE(all(empty(x[upper.tri(x)]))) || isTRUE(all(empty(x[lower.tri(x)])))
}

# The whole matrix from one triangle, as tables are published; NULL if `x` is not one. A
# correlation matrix may lack its diagonal too, or have zeros for blanks. Other matrices may
# not: with zeros, one could be a Cholesky factor.
filled_triangle <- function(x) {
  correlation <- (all(is.na(diag(x))) | all(diag(x) %in% 1)) & all(abs(x) <= 1, na.rm = TRUE)
  blank <- is.na(x) | (correlation & x == 0)
  upper <- upper.tri(x)
  for (empty in list(upper, t(upper))) {
    given <- x[t(empty)]
    if (all(blank[empty], !is.na(given)) && any(given != 0)) {
      x[empty] <- t(x)[empty]
      if (correlation) diag(x) <- 1
      return(x)
    }
  }
  NULL
}
