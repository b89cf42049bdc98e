estimate_weighted <- function(problem, rank, settings) {
  estimate_imputed(problem, rank, settings, refine = reweight)
}

# See "Weighting" in the methods vignette.
reweight <- function(fit, problem, settings) {
  pairs <- whitened_pairs(problem, fit, length(fit$values), settings$accuracy)
  fit$gave_up <- fit$gave_up || pairs$gave_up
  with_whitened_axes(fit, pairs, problem$gram$removed)
}
