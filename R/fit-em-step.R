# One step of EM for the factor model. Every pass over the data, and every small
# system, is in C.

# The posterior mean and covariance of each observation's factors.
expect_factors <- function(problem, model, noise) {
  view <- problem$view
  view$center <- view$center + model$mean / view$multiplier
  precision <- view_multiply(
    revise(view, missing = "mask"), row_products(model$loadings) / noise, problem$engine
  )
  on_diagonal <- diag(triangle_positions(ncol(model$loadings)))
  precision[, on_diagonal] <- precision[, on_diagonal] + 1
  evidence <- view_multiply(view, model$loadings / noise, problem$engine)
  posterior <- solve_systems(precision, evidence, problem$engine)
  posterior$residuals <- revise(view, scores = posterior$solutions, basis = model$loadings)
  posterior
}

# Returns the next model, and the deviance of this one.
em_step <- function(problem, model, noise) {
  posterior <- expect_factors(problem, model, noise)
  factors <- posterior$solutions
  squares <- view_squares(posterior$residuals, problem$engine)
  deviance <- sum(squares / noise, problem$n_observed * log(noise), factors^2) +
    sum(posterior$log_determinants)
  if (!is.finite(deviance)) {
    return(list(model = model, deviance = Inf))
  }
  model$noise <- noise
  model <- regress_on_factors(problem, model, posterior, squares)
  list(model = restandardise(model, posterior, problem$center_estimated), deviance = deviance)
}

# Each variable's regression is on its residual, so that a strong component does
# not cancel in the noise variance.
regress_on_factors <- function(problem, model, posterior, squares) {
  engine <- problem$engine
  rank <- ncol(model$loadings)
  slopes <- seq_len(rank)
  design <- cbind(posterior$solutions, if (problem$center_estimated) 1)
  mask <- revise(problem$view, missing = "mask")
  products <- row_products(design)
  sums <- view_cross(mask, cbind(products, posterior$inverses), engine)
  normal <- sums[, seq_len(ncol(products)), drop = FALSE]
  uncertainty <- sums[, -seq_len(ncol(products)), drop = FALSE]
  among_slopes <- triangle_pairs(ncol(design))$row <= rank
  normal[, among_slopes] <- normal[, among_slopes] + uncertainty
  positions <- triangle_positions(rank)
  pull <- vapply(slopes, function(k) {
    rowSums(uncertainty[, positions[, k], drop = FALSE] * model$loadings)
  }, model$noise)
  gradient <- view_cross(posterior$residuals, design, engine)
  gradient[, slopes] <- gradient[, slopes] - pull
  move <- solve_systems(normal, gradient, engine)$solutions
  move[is.na(move)] <- 0
  # MacKay's form of the noise update has EM's fixed point, and does not crawl
  # when a variable is nearly noiseless.
  dof <- problem$n_observed - rowSums(pull * model$loadings) / model$noise
  list(
    mean = model$mean + if (problem$center_estimated) move[, rank + 1] else 0,
    loadings = model$loadings + move[, slopes, drop = FALSE],
    noise = pmax(squares - rowSums(move * gradient), 0) / pmax(dof, 1e-6)
  )
}

# Parameter expansion: without it, a strong component's scale barely moves.
restandardise <- function(model, posterior, centred) {
  factors <- posterior$solutions
  mean <- if (centred) colMeans(factors) else numeric(ncol(factors))
  covariance <- crossprod(factors) / nrow(factors) - tcrossprod(mean) +
    matrix(colMeans(posterior$inverses)[triangle_positions(ncol(factors))], ncol(factors))
  root <- tryCatch(chol(covariance), error = function(error) diag(ncol(factors)))
  model$mean <- model$mean + drop(model$loadings %*% mean)
  model$loadings <- tcrossprod(model$loadings, root)
  model
}
