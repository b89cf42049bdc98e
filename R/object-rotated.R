# ?dhpca_rotate explains the fields.
new_dhpca_rotated <- function(fit, transform, rotation, arguments) {
  colnames(transform) <- paste0("Factor", seq_len(fit$rank))
  scores <- if (fit$scores == "bartlett") "bartlett" else "regression"
  own <- if (fit$scores == scores) fit$x else fit$regression_scores
  structure(class = "dhpca_rotated", list(
    loadings = structure(unclass(fit$loadings) %*% transform, class = "loadings"),
    correlation = solve(crossprod(transform)),
    x = if (!is.null(own)) factor_scores(own, fit, transform),
    noise_var = fit$noise_var, rotation = rotation, transform = transform, fit = fit,
    format_version = format_version, scores = scores, arguments = arguments
  ))
}

factor_scores <- function(scores, fit, transform) scores %*% (t(solve(transform)) / fit$sdev)

standardised_loadings <- function(rotated) {
  loadings <- unclass(rotated$loadings) / variable_sd(rotated$fit)
  rownames(loadings) <- variable_labels(rotated$fit)
  loadings
}

# The variables by the factor that each loads most on, and within that by size.
simple_order <- function(loadings) {
  order(max.col(abs(loadings), "first"), -apply(abs(loadings), 1, max))
}

# Each factor's correlation with its regression score.
factor_determinacy <- function(rotated) {
  model <- fit_model(rotated$fit, quiet_engine())
  turn <- t(solve(rotated$transform)) * sqrt(model$prior)
  sqrt(pmax(1 - colSums(turn * (model$posterior %*% turn)), 0))
}
