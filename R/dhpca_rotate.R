#' Rotate a fit to simple structure
#'
#' Turns the components into factors of variance 1 that each load on few variables.
#' The signal stays the same. The criterion is applied to the standardised loadings,
#' so the variables' units do not matter to it, nor to the factors' order and signs.
#'
#' Criteria have local optima, so the best of 20 to 200 starts is kept. The starts are
#' fixed, and R's random numbers are left alone. Large loadings get fewer, down to one
#' start once the variables times the squared rank pass 500,000 for varimax and promax,
#' 5,000 for the slow `"lpT"` and `"lpQ"`, or 50,000 for the others. There is also one start
#' if you give `Tmat` or `randomStarts`.
#'
#' @param fit A `"dhpca"` fit.
#' @param rotation String: `"varimax"`, `"promax"`, `"none"` for the fit's own
#'   components, or the name of a rotation of the GPArotation package, such as `"oblimin"`.
#' @param ... For `dhpca_rotate()`, arguments of that rotation. The rows of a `Target` or
#'   `W` and the weights in `normalize` are matched to the variables by name; `reference` and
#'   `identity` give names or places among the fit's variables. For `update()`, new arguments
#'   of `dhpca_rotate()` or of [dhpca()], which replace the old ones; `NULL` drops one.
#'   For plots, graphical arguments. Other methods pass them to the fit's.
#' @return A list of class `"dhpca_rotated"`: `loadings` (the pattern, in the fit's
#'   units); the factors' `correlation`; `x`, their scores, or `NULL` if the fit has none;
#'   `scores`, which is `"bartlett"` if the fit's are and otherwise `"regression"`, both as
#'   in [factanal()]; `noise_var`; `rotation` and `arguments`, the criterion; `transform`,
#'   which turns the fit's loadings into these; and the `fit`.
#'
#'   Factors are in order of the standardised variance that they explain, and each one's
#'   largest standardised loading is positive. Where the criterion gives the order a
#'   meaning, as a target or a general factor does, that is kept.
#'
#'   `print()` shows the standardised loadings, sorted, with each variable's
#'   communality `h2` and uniqueness `u2`, and each factor's determinacy: the correlation of
#'   its regression scores with it. [confint.dhpca()] gives intervals.
#'   `predict()` gives scores. `tidy()` gives the
#'   columns `column`, `factor` and `value`, or `row` for scores. `augment()` is that of
#'   the fit, with the factors' scores in place of the components'. `summary()` is the fit's.
#'   Fills and outliers do not depend on the rotation, so get them from `rotated$fit`.
#' @examples
#' fit <- dhpca(covmat = Harman74.cor, rank = 4, method = "ml")
#' rotated <- dhpca_rotate(fit, "promax")
#' rotated
#' plot(rotated)
#' @export
dhpca_rotate <- function(fit, rotation = "varimax", ...) {
  check_required()
  fit <- check_fit(fit)
  criterion <- find_criterion(rotation)
  if (any(fit$sdev == 0)) {
    abort("rank", "A component has no signal to rotate. Refit with a lower `rank`.")
  }
  engine <- local_engine()
  arguments <- name_arguments(list(...), criterion)
  transform <- catch_memory(best_rotation(fit, criterion, arguments, engine))
  new_dhpca_rotated(fit, transform, rotation, arguments)
}
