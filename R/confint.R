#' Confidence intervals for the signal covariance and the subspace
#'
#' Large-sample intervals under the Gaussian factor model, with the rank known.
#' They hold for each entry or row alone, not for all at once. They are this
#' package's extension; `vignette("methods", "dhpca")` gives the formulas.
#'
#' They describe the deflated estimator on complete data, so other methods, missing
#' cells and `scale = TRUE` are refused, as is a fit that gave a warning. A numeric
#' `scale` fixed in advance is fine.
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
  if (parm == "covariance") covariance_intervals(object, level) else subspace_ellipsoids(object, level)
}

check_intervals_hold <- function(fit) {
  reasons <- c(
    if (fit$method != "deflated") "they describe `method = \"deflated\"`; refit with it",
    if (fit$n_missing > 0) "missing cells add error that they leave out; use complete rows",
    if (fit$diagnostics$scale_estimated) {
      "`scale = TRUE` adds error that they leave out; use no scale, or one fixed in advance"
    },
    if (is.na(fit$n_obs)) "they need the sample size; refit with `n_obs`",
    if (fit$diagnostics$n_spare > 0) "a component is under the noise edge; lower the rank",
    if (!is.null(describe_doubts(fit)) || !is.finite(fit$total_var)) "the fit itself is in doubt"
  )
  if (length(reasons) > 0) abort("intervals", "The interval formulas do not hold: ", reasons[[1]], ".")
}

covariance_intervals <- function(fit, level) {
  # In units of the total variance, whose square could overflow.
  noise <- pmax(fit$noise_var, 0) / fit$total_var
  rotation <- fit$rotation
  signal <- tcrossprod(unclass(fit$loadings) / sqrt(fit$total_var))
  own <- diag(signal)
  leaked <- rowSums((rotation %*% crossprod(rotation, noise * rotation)) * rotation)
  one_way <- tcrossprod(noise, own + leaked)
  variance <- tcrossprod(own) + signal^2 + one_way + t(one_way)
  diag(variance) <- 2 * own^2 + 4 * diag(one_way)
  margin <- stats::qnorm((1 + level) / 2) * sqrt(variance / fit$n_obs) * fit$total_var
  estimate <- signal * fit$total_var
  list(estimate = estimate, lower = estimate - margin, upper = estimate + margin)
}

subspace_ellipsoids <- function(fit, level) {
  noise <- pmax(fit$noise_var, 0) / fit$total_var
  rotation <- fit$rotation
  inverse <- 1 / signal_shares(fit)
  within <- crossprod(rotation, noise * rotation)
  # A row's own noise alone would undercover the quiet variables.
  outside <- noise * (1 - 2 * rowSums(rotation^2)) + rowSums((rotation %*% within) * rotation)
  shape <- (diag(inverse, fit$rank) + within * tcrossprod(inverse)) / fit$n_obs
  covariance <- outer(shape, pmax(outside, 0))
  dimnames(covariance) <- dimnames(rotation)[c(2, 2, 1)]
  list(
    estimate = rotation, covariance = covariance, radius = sqrt(stats::qchisq(level, fit$rank)),
    level = level
  )
}
