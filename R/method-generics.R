#' Other generics of stats
#'
#' `coef()` gives a fit's `rotation`, a rotated fit's `loadings`, or a tensor's
#' `factors`. `nobs()`, `case.names()` and `variable.names()` describe what was
#' fitted. `deviance()`, `df.residual()` and `sigma()` have no meaning for these fits,
#' and stop with an error of class `"dhpca_error_unsupported"`.
#'
#' @param object A fit from [dhpca()], [dhpca_rotate()] or [dhpca_tensor()].
#' @param ... Ignored, with a warning.
#' @return A matrix, a list of matrices, a number or a character vector.
#' @examples
#' fit <- dhpca(mtcars, 2, scale = TRUE)
#' coef(fit)
#' variable.names(fit)
#' @name dhpca-generics
#' @importFrom stats case.names coef deviance df.residual nobs sigma variable.names
NULL

unsupported <- function(object, ...) {
  migrate(object)
  abort(
    "unsupported", "A fit has no deviance, residual degrees of freedom or single sigma. ",
    "Use `residuals(fit, data)`, or its noise variances."
  )
}

# For a method that has no use for its `...`.
opened <- function(object, ...) {
  object <- migrate(object)
  warn_of_dots(..., .known = sys.function(sys.parent()))
  object
}

#' @rdname dhpca-generics
#' @export
coef.dhpca <- function(object, ...) opened(object, ...)$rotation

#' @rdname dhpca-generics
#' @export
coef.dhpca_rotated <- function(object, ...) unclass(opened(object, ...)$loadings)

#' @rdname dhpca-generics
#' @export
coef.dhpca_tensor <- function(object, ...) opened(object, ...)$factors

#' @rdname dhpca-generics
#' @export
nobs.dhpca <- function(object, ...) opened(object, ...)$n_obs

#' @export
nobs.dhpca_rotated <- function(object, ...) nobs.dhpca(migrate(object)$fit, ...)

#' @rdname dhpca-generics
#' @export
case.names.dhpca <- function(object, ...) {
  as.character(row_labels(fit_scores(opened(object, ...))))
}

#' @export
case.names.dhpca_rotated <- function(object, ...) case.names.dhpca(migrate(object)$fit, ...)

#' @rdname dhpca-generics
#' @export
variable.names.dhpca <- function(object, ...) variable_labels(opened(object, ...))

#' @export
variable.names.dhpca_rotated <- function(object, ...) variable.names.dhpca(migrate(object)$fit, ...)

#' @export
deviance.dhpca <- unsupported

#' @export
df.residual.dhpca <- unsupported

#' @export
sigma.dhpca <- unsupported

#' @export
deviance.dhpca_rotated <- unsupported

#' @export
df.residual.dhpca_rotated <- unsupported

#' @export
sigma.dhpca_rotated <- unsupported

#' @export
deviance.dhpca_tensor <- unsupported

#' @export
df.residual.dhpca_tensor <- unsupported

#' @export
sigma.dhpca_tensor <- unsupported

#' @name select_rank
#' @export
print.dhpca_rank <- function(x, ...) {
  chosen <- migrate(x)
  caveat <- selection_caveat(chosen)
  if (is.null(caveat)) say(describe_selection(chosen))
  shown <- utils::tail(seq_len(min(chosen$rank + 3, length(chosen$spectrum))), 7)
  threshold <- paste("against a threshold of", signif(chosen$edge, 3))
  say(toString(c("Whitened eigenvalues", caveat, threshold)), ":")
  values <- chosen$spectrum[shown]
  evidence <- rbind(
    Eigenvalue = formatC(values, digits = 3, format = "g"),
    `Over threshold` = formatC(values / chosen$edge, digits = 3, format = "g"),
    Kept = ifelse(shown <= chosen$rank, "yes", "no")
  )
  colnames(evidence) <- shown
  print(evidence, quote = FALSE, right = TRUE)
  invisible(x)
}

#' @rdname dhpca_moments
#' @export
c.dhpca_moments <- function(...) {
  catch_memory(Reduce(merge_moments, lapply(list(...), migrate_moments)))
}

#' @rdname dhpca_moments
#' @export
print.dhpca_moments <- function(x, ...) {
  moments <- migrate_moments(x)
  mean <- moments$mean
  say(
    "Moments of ", count_of(moments$n_obs, "observation"), " of ",
    count_of(length(mean), "variable"),
    if (!is.null(names(mean))) paste0(": ", list_names(seq_along(mean), names(mean)))
  )
  invisible(x)
}
