# A fit as a Gaussian model, whose covariance is the signal's plus the noise that scoring uses.

covariance_types <- c("covariance", "correlation", "precision")

# A scoring model, with what Woodbury's identity needs: the `posterior` covariance of a complete
# row's scores, and the `log_determinant` of the covariance in the data's units. `varying` flags the
# variables that are not constant, `noise` is zero for the others, and `divisor` takes each from the
# data's units to the model's.
gaussian_model <- function(fit, engine) {
  model <- scoring_model(fit, engine)
  varying <- model$weight > 0
  divisor <- model$unit * scale_divisors(fit$scale, length(varying))
  solved <- invert_system(weighted_cross(model$basis, model$weight, engine), model$prior, engine)
  by_variable <- sum(2 * log(divisor[varying]) - log(model$weight[varying]))
  c(model, list(
    posterior = solved$inverse, varying = varying, divisor = divisor,
    noise = ifelse(varying, 1 / model$weight, 0),
    log_determinant = by_variable + solved$log_determinant - sum(log(model$prior))
  ))
}

fitted_covariance <- function(fit, type, engine) {
  n_vars <- nrow(fit$rotation)
  check_memory(
    24 * n_vars^2, paste("The", type, "of", count_of(n_vars, "variable")),
    "Work with `loadings` and `noise_var`, of which it is made."
  )
  model <- gaussian_model(fit, engine)
  if (type != "covariance" && !all(model$varying)) {
    abort(
      "constant", "There is no ", type, " with a constant variable: ",
      list_names(which(!model$varying), rownames(fit$rotation)), ". Fit without it."
    )
  }
  noise <- model$noise
  root <- scale_cells(model$basis, columns = fit$sdev / model$unit)
  result <- switch(type,
    covariance = low_rank_plus_diagonal(root * model$divisor, noise * model$divisor^2, engine),
    correlation = {
      variance <- rowSums(root^2) + noise
      low_rank_plus_diagonal(root / sqrt(variance), noise / variance, engine)
    },
    precision = {
      axes <- svd(root * sqrt(model$weight), nv = 0)
      root <- scale_cells(axes$u, sqrt(model$weight) / model$divisor, axes$d / sqrt(1 + axes$d^2))
      low_rank_plus_diagonal(root, model$weight / model$divisor^2, engine, sign = -1)
    }
  )
  if (!all(is.finite(range(result)))) {
    abort("non_finite", "The ", type, " is beyond the range of a double. Rescale the data.")
  }
  dimnames(result) <- if (!is.null(rownames(fit$rotation))) dimnames(fit$rotation)[c(1, 1)]
  result
}

# sign * tcrossprod(root) + diag(diagonal), exactly symmetric.
low_rank_plus_diagonal <- function(root, diagonal, engine, sign = 1) {
  products <- view_gram(new_view(root, ncol(root), nrow(root), slab = 1), engine)
  result <- if (sign < 0) -products$off_diagonal else products$off_diagonal
  result[diagonal_cells(nrow(root))] <- diagonal + sign * products$diagonal
  result
}

# Each factor's correlation with its regression score.
factor_determinacy <- function(rotated) {
  fit <- rotated$fit
  model <- gaussian_model(fit, quiet_engine())
  turn <- t(solve(rotated$transform)) / (fit$sdev / model$unit)
  sqrt(pmax(1 - colSums(turn * (model$posterior %*% turn)), 0))
}
