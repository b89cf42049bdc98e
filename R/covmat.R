# A covariance matrix, or a list as from cov.wt(), as moments. The count and the
# mean may be unknown (NA and NULL).
covmat_as_moments <- function(covmat, n_obs) {
  mean <- NULL
  if (is.list(covmat) && !is.data.frame(covmat)) {
    if (is.null(covmat[["cov"]])) {
      abort("covmat", "`covmat` must be a matrix, or a list with an element `cov`.")
    }
    n_obs <- n_obs %||% covmat[["n.obs"]]
    mean <- covmat[["center"]]
    covmat <- covmat[["cov"]]
  }
  covmat <- check_covmat(as.matrix(as_input(covmat, arg = "covmat")$x))
  known_mean <- is.numeric(mean) && length(mean) == ncol(covmat) && all(is.finite(mean))
  if (!is.null(n_obs) && (length(n_obs) != 1 || !is_whole(n_obs, 2, Inf))) {
    abort("argument", "`n_obs` must be one whole number of at least 2.")
  }
  unit <- rep(power_of_two(sqrt(max(abs(covmat)))), ncol(covmat))
  moments <- list(n_obs = n_obs %||% NA_integer_, mean = if (known_mean) mean, unit = unit)
  moments$correlation <- all(abs(diag(covmat) - 1) < 1e-8)
  covmat <- covmat / unit[[1]] / unit[[1]]
  moments$crossprod <- (covmat + t(covmat)) * (moments_divisor(moments) / 2)
  moments
}

check_covmat <- function(covmat) {
  if (nrow(covmat) != ncol(covmat) || nrow(covmat) == 0) {
    abort("covmat", "`covmat` must be square, not ", nrow(covmat), " x ", ncol(covmat), ".")
  }
  names <- colnames(covmat) %||% rownames(covmat)
  covmat <- matrix(as.double(covmat), nrow(covmat), dimnames = list(names, names))
  refuse <- function(faulty, ...) {
    if (any(faulty)) {
      abort("covmat", "`covmat` ", ..., " in columns ", list_names(which(faulty), names), ".")
    }
  }
  refuse(colSums(!is.finite(covmat)) > 0, "has missing or infinite entries")
  refuse(diag(covmat) < 0, "has a negative diagonal, which no variance can be,")
  bound <- tcrossprod(sqrt(diag(covmat)))
  refuse(colSums(abs(covmat - t(covmat)) > 1e-8 * bound) > 0, "is not symmetric")
  # Pairwise estimates can pass the bound, so only its clear breach is refused.
  refuse(colSums(abs(covmat) > 10 * bound) > 0, "has covariances far beyond its variances")
  covmat
}
