# factanal() takes NA for an unknown count, and an effective one need not be whole.
check_n_obs <- function(n_obs) {
  if (is.null(n_obs) || (is.atomic(n_obs) && isTRUE(is.na(n_obs)))) {
    return(NA_integer_)
  }
  check_number(n_obs, "n_obs", function(x) x >= 2, "of at least 2")
  n_obs
}

is_correlation <- function(covmat) all(abs(diag(covmat) - 1) < 1e-8)

check_covmat <- function(covmat, engine) {
  if (nrow(covmat) != ncol(covmat) || nrow(covmat) == 0) {
    abort("covmat", "`covmat` must be square, not ", nrow(covmat), " x ", ncol(covmat), ".")
  }
  names <- colnames(covmat) %||% rownames(covmat)
  # Reading a file may have mended the column names alone.
  if (!is.null(names) && setequal(rownames(covmat), names)) {
    covmat <- covmat[name_order(rownames(covmat), names, "covmat"), , drop = FALSE]
  }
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
  correlation <- covmat / bound
  correlation[covmat == 0] <- 0
  check_definite(correlation, if (is_correlation(covmat)) 1 + 1e-8 else 1 + pairwise_slack, engine)
  covmat
}

# How far under zero the eigenvalues of two or three variables may go in a pairwise or polychoric
# estimate. Beyond that it is a typing slip.
pairwise_slack <- 0.25

# A negative eigenvalue nearer zero than this comes from printing correlations to a few digits.
printing_error <- 1e-3

# No `correlation` may pass `highest`, and no three may contradict one another.
check_definite <- function(correlation, highest, engine) {
  names <- colnames(correlation)
  worst <- arrayInd(which.max(abs(correlation)), dim(correlation))
  if (abs(correlation[worst]) > highest) {
    abort(
      "covmat", "`covmat` has a covariance beyond its variances: columns ",
      list_names(sort(worst), names), " have correlation ", signif(correlation[worst], 3), "."
    )
  }
  lowest <- lowest_pair(correlation, engine)
  if (lowest$value > -printing_error) {
    return(invisible())
  }
  three <- sort(utils::head(order(-abs(lowest$vector)), 3))
  if (lowest_pair(correlation[three, three], engine)$value < -pairwise_slack) {
    abort(
      "covmat", "`covmat` is impossible: no data has these correlations among columns ",
      list_names(three, names), ". Check them for a wrong sign or digit."
    )
  }
  warn_of(signal = inform, c(indefinite = paste0(
    "`covmat` is not positive definite: as a correlation matrix it has an eigenvalue of ",
    signif(lowest$value, 2), ", mostly from columns ", list_names(three, names),
    ". That is usual for pairwise or polychoric estimates, and it is fitted as given."
  )))
}
