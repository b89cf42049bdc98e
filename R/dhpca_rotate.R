#' Rotate a fit to simple structure
#'
#' Turns the components into factors of variance 1 that each load on few variables.
#' The signal stays the same. The criterion is applied to the standardised loadings,
#' so the variables' units do not matter to it.
#'
#' @param fit A `"dhpca"` fit.
#' @param rotation String: `"varimax"`, `"promax"`, or the name of a rotation of the
#'   GPArotation package, such as `"oblimin"`.
#' @param ... For `dhpca_rotate()`, arguments of that rotation. For plots, graphical
#'   arguments. Other methods pass them to the fit's.
#' @return A list of class `"dhpca_rotated"`: `loadings` (the pattern, in the fit's
#'   units); the factors' `correlation`; `x`, their regression scores, as from
#'   [factanal()], or `NULL` if the fit has none; `noise_var`; `rotation`, the
#'   criterion's name; `transform`, which turns the fit's loadings into these; and
#'   the `fit`. Factors are in order of their squared loadings, and each one's largest
#'   loading is positive.
#'
#'   `print()` shows the standardised loadings, sorted, with each variable's
#'   communality `h2` and uniqueness `u2`. `predict()` gives scores. `tidy()` gives the
#'   columns `column`, `factor` and `value`, or `row` for scores. `augment()` is that of
#'   the fit, with the factors' scores in place of the components'. `summary()` is the fit's.
#' @examples
#' fit <- dhpca(covmat = Harman74.cor, rank = 4, method = "ml")
#' rotated <- dhpca_rotate(fit, "promax")
#' rotated
#' plot(rotated)
#' @export
dhpca_rotate <- function(fit, rotation = "varimax", ...) {
  check_required()
  fit <- check_fit(fit)
  rotate <- find_rotation(rotation)
  if (any(fit$sdev == 0)) {
    abort("rank", "A component has no signal to rotate. Refit with a lower `rank`.")
  }
  standardised <- unclass(fit$loadings) / variable_sd(fit)
  standardised <- standardised[rowSums(standardised^2) > 0, , drop = FALSE]
  transform <- if (fit$rank == 1) diag(1) else qr.solve(standardised, rotate(standardised, ...), 0)
  new_dhpca_rotated(fit, unit_factors(transform, rotation), rotation)
}

# A function from loadings to rotated ones.
find_rotation <- function(name) {
  if (!is.character(name) || length(name) != 1 || is.na(name)) {
    abort("argument", "`rotation` must be one string, such as \"varimax\".")
  }
  rotate <- switch(name,
    # The usual tolerance leaves the loadings good to only two digits.
    varimax = function(x, ..., eps = 1e-12) stats::varimax(x, ..., eps = eps),
    promax = stats::promax,
    {
      check_installed("GPArotation", paste0("for `rotation = \"", name, "\"`"))
      if (!name %in% getNamespaceExports("GPArotation")) {
        abort("argument", "`rotation` is \"", name, "\", which neither stats nor GPArotation has.")
      }
      getExportedValue("GPArotation", name)
    }
  )
  function(loadings, ...) {
    result <- tryCatch(rotate(loadings, ...), error = function(error) {
      abort("argument", "The rotation \"", name, "\" failed: ", conditionMessage(error), ".")
    })
    rotated <- if (is.list(result)) unclass(result$loadings)
    if (!identical(dim(rotated), dim(loadings)) || !all(is.finite(rotated))) {
      abort("argument", "The rotation \"", name, "\" failed.")
    }
    rotated
  }
}

# The transform, scaled so that the factors have variance 1. Some oblique criteria can drive
# factors into one another, and their loadings then grow without bound.
unit_factors <- function(transform, name) {
  inverse <- if (rcond(transform) > 1e-12) solve(transform)
  lengths <- if (!is.null(inverse)) sqrt(rowSums(inverse^2))
  if (is.null(inverse) || min(svd(inverse / lengths, 0, 0)$d)^2 < 1e-3) {
    abort(
      "rank", "The rotation \"", name, "\" collapsed: one factor is a blend of the others. ",
      "Use `rotation = \"varimax\"`, or refit with a lower `rank`."
    )
  }
  transform * rep(lengths, each = nrow(transform))
}
