# ?dhpca_rotate explains the fields.
new_dhpca_rotated <- function(fit, transform, rotation) {
  loadings <- unclass(fit$loadings) %*% transform
  by_size <- order(-colSums(loadings^2))
  signed <- fix_signs(loadings[, by_size, drop = FALSE])
  signs <- sign(colSums(signed * loadings[, by_size]))
  transform <- transform[, by_size, drop = FALSE] * rep(signs, each = fit$rank)
  colnames(signed) <- colnames(transform) <- paste0("Factor", seq_len(fit$rank))
  expected <- if (fit$scores == "regression") fit$x else fit$regression_scores
  structure(class = "dhpca_rotated", list(
    loadings = structure(signed, class = "loadings"), correlation = solve(crossprod(transform)),
    x = if (!is.null(expected)) factor_scores(expected, fit, transform),
    noise_var = fit$noise_var, rotation = rotation, transform = transform, fit = fit,
    format_version = format_version
  ))
}

factor_scores <- function(expected, fit, transform) expected %*% (t(solve(transform)) / fit$sdev)

standardised_loadings <- function(rotated) {
  loadings <- unclass(rotated$loadings) / variable_sd(rotated$fit)
  rownames(loadings) <- variable_labels(rotated$fit)
  loadings
}

# The variables by the factor that each loads most on, and within that by size.
simple_order <- function(loadings) {
  order(max.col(abs(loadings), "first"), -apply(abs(loadings), 1, max))
}
