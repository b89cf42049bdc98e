estimate_weighted <- function(problem, rank, settings) {
  estimate_deflated(problem, rank, settings, refine = reweight)
}

# See "Weighting" in the methods vignette.
reweight <- function(fit, problem, settings) {
  pairs <- whitened_pairs(problem, fit, length(fit$values), settings$accuracy)
  removed <- problem$gram$removed
  directions <- pairs$vectors / pairs$weight
  directions <- directions - removed %*% crossprod(removed, directions)
  basis <- orthonormalise(directions)
  strengths <- sqrt(pairs$values * (pairs$values > 16 * pairs$rounding))
  axes <- principal_axes(crossprod(basis, directions) * rep(strengths, each = ncol(basis)))
  fit$vectors <- basis %*% axes$vectors
  fit$values <- axes$values
  fit$gave_up <- fit$gave_up || pairs$gave_up
  fit
}
