#' Confidence intervals for the signal covariance and the subspace
#'
#' Large-sample intervals under the Gaussian factor model, with the rank known.
#' They hold for each entry or row alone, not for all at once. They are this
#' package's extension; `vignette("methods", "dhpca")` gives the formulas.
#'
#' They describe the deflated estimator on complete data, so other methods, missing
#' cells, `scale = TRUE` and a correlation matrix are refused, as is a fit that gave
#' a warning. A numeric `scale` fixed in advance is fine. A component barely above
#' the noise gives a warning.
#'
#' @param object A `"dhpca"` fit.
#' @param parm String: `"covariance"` or `"subspace"`.
#' @param level Number between 0 and 1: the confidence level.
#' @param ... Must be empty.
#' @return For `"covariance"`, a list of three matrices, variables by variables:
#'   `estimate`, `lower` and `upper`.
#'
#'   For `"subspace"`, a list of `estimate` (`rotation`), `covariance` (an array,
#'   components by components by variables), `radius` and `level`. The ellipsoid of
#'   row `l` holds the points `u` with
#'   `mahalanobis(u, estimate[l, ], covariance[, , l]) <= radius^2`. It covers that
#'   row of the true basis, once the truth is rotated to match `estimate`.
#' @examples
#' set.seed(1)
#' sim <- simulate_factor(2000, 40, c(9, 3), omega = 1)
#' fit <- dhpca(sim$x, 2)
#' bounds <- confint(fit)
#' truth <- sim$u %*% (c(9, 3) * t(sim$u))
#' mean(bounds$lower <= truth & truth <= bounds$upper)
#'
#' confint(fit, "subspace")$covariance[, , 1]
#' @export
#' @importFrom stats confint
confint.dhpca <- function(object, parm = c("covariance", "subspace"), level = 0.95, ...) {
  object <- migrate(object)
  check_dots_empty(..., .known = confint.dhpca)
  parm <- check_choice(parm, "parm", c("covariance", "subspace"))
  level <- check_number(level, "level", function(x) x > 0 && x < 1, "between 0 and 1")
  if (parm == "covariance") {
    check_memory(
      64 * nrow(object$rotation)^2,
      paste("Covariance intervals on", count_of(nrow(object$rotation), "variable")),
      "Use `parm = \"subspace\"`, or fit fewer variables."
    )
  }
  check_intervals_hold(object)
  error <- error_model(object)
  if (error$squared_error > 0.25) {
    warn("weak_signal", "A component is barely above the noise, so the intervals may be too short.")
  }
  intervals <- if (parm == "covariance") covariance_intervals else subspace_ellipsoids
  catch_memory(intervals(object, error, level))
}

check_intervals_hold <- function(fit) {
  reasons <- c(
    if (!method_of(fit$method)$has_intervals) "they describe `method = \"deflated\"`; use that",
    if (fit$n_missing > 0) "missing cells add error that they leave out; use complete rows",
    if (!is.null(fit$weights)) "they take observations to count equally; drop `weights`",
    if (fit$diagnostics$scale_estimated) {
      "they leave out the error of correlations and `scale = TRUE`; use covariances"
    },
    if (is.na(fit$n_obs)) "they need the sample size; refit with `n_obs`",
    if (fit$diagnostics$n_spare > 0) "a component is under the noise edge; lower the rank",
    if (!is.null(describe_doubts(fit)) || !is.finite(fit$total_var)) "the fit itself is in doubt"
  )
  if (length(reasons) > 0) {
    abort("intervals", "The interval formulas do not hold: ", reasons[[1]], ".")
  }
}

# The error of `rotation` to second order; see "Intervals" in the methods
# vignette. Variances are in units of the total, whose square could overflow.
error_model <- function(fit) {
  noise <- pmax(fit$noise_var, 0) / fit$total_var
  rotation <- fit$rotation
  within <- crossprod(rotation, noise * rotation)
  noise_per_obs <- sum(noise) / fit$n_obs
  estimated <- signal_shares(fit)
  # Noise inflates each eigenvalue.
  excess <- pmin(noise_per_obs * (1 + diag(within) / estimated), estimated / 2)
  inverse <- 1 / (estimated - excess)
  leaked <- rowSums((rotation %*% within) * rotation)
  # A row's own noise alone would undercover the quiet variables.
  outside <- pmax(noise * (1 - 2 * rowSums(rotation^2)) + leaked, 0)
  shape <- (diag(inverse, fit$rank) + within * tcrossprod(inverse)) / fit$n_obs
  # Errors use up part of each unit column, and noisy rows take more than their share.
  bias <- noise_per_obs * tcrossprod(noise, inverse^2) * rotation -
    rotation %*% (shape * sum(outside) / 2 + noise_per_obs * within * tcrossprod(inverse))
  list(
    noise = noise, leaked = leaked, outside = outside, shape = shape, bias = bias, excess = excess,
    squared_error = max(diag(shape)) * sum(outside)
  )
}

covariance_intervals <- function(fit, error, level) {
  rotation <- fit$rotation
  signal <- rotation %*% (signal_shares(fit) * t(rotation))
  own <- diag(signal)
  one_way <- tcrossprod(error$noise, own + error$leaked)
  variance <- tcrossprod(own) + signal^2 + one_way + t(one_way)
  diag(variance) <- 2 * own^2 + 4 * diag(one_way)
  half_bias <- rotation %*% (signal_shares(fit) * t(error$bias) + error$excess / 2 * t(rotation))
  spread <- sqrt(variance / fit$n_obs + (half_bias + t(half_bias))^2) * fit$total_var
  margin <- stats::qnorm((1 + level) / 2) * spread
  estimate <- tcrossprod(unclass(fit$loadings))
  list(estimate = estimate, lower = estimate - margin, upper = estimate + margin)
}

subspace_ellipsoids <- function(fit, error, level) {
  squared_bias <- error$bias[, rep(seq_len(fit$rank), fit$rank), drop = FALSE] *
    error$bias[, rep(seq_len(fit$rank), each = fit$rank), drop = FALSE]
  covariance <- outer(error$shape, error$outside) + as.vector(t(squared_bias))
  dimnames(covariance) <- dimnames(fit$rotation)[c(2, 2, 1)]
  list(
    estimate = fit$rotation, covariance = covariance,
    radius = sqrt(stats::qchisq(level, fit$rank)), level = level
  )
}
