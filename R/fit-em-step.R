# Variational EM for a factor model on the observed cells. Loadings have a normal prior in units of
# their noise, whose variance is learnt: without it a rarely seen variable gets wild ones.

# In the units of the problem's view, and for all of its variables.
new_factor_model <- function(mean, loadings, noise, doubt = 0 * loadings) {
  list(
    mean = mean, loadings = loadings, noise = noise,
    doubt = doubt # the posterior variance of each loading, over its noise
  )
}

# The posterior `factors` of each observation, and their covariances as from solve_lines().
expect_factors <- function(problem, model) {
  engine <- problem$engine
  weighted <- model$loadings / model$noise
  evidence <- view_multiply(revise(problem$view, obs_weight = NULL), weighted, engine)
  evidence <- evidence - rep(colSums(model$mean * weighted), each = nrow(evidence)) +
    sum_over_holes(problem$holes, model$mean * weighted, engine, per_variable = FALSE)
  solved <- regress_observations(
    evidence, model$loadings, 1 / model$noise, 1, problem$holes, engine, model$doubt
  )
  list(factors = solved$solutions, inverses = solved$inverses, common = solved$common)
}

update_model <- function(problem, model, posterior) {
  engine <- problem$engine
  holes <- problem$holes
  slopes <- seq_len(ncol(model$loadings))
  root_weight <- obs_weight_of(problem)
  own_weight <- root_weight[holes$rows]^2
  design <- cbind(posterior$factors, 1) * root_weight
  moments <- thin_cross(design, design, engine)
  moments[slopes, slopes] <- moments[slopes, slopes] +
    (sum(root_weight^2) - sum(own_weight)) * posterior$common +
    unpack(colSums(posterior$inverses * own_weight), length(slopes))
  parts <- row_products(design[holes$rows, , drop = FALSE])
  among_slopes <- triangle_pairs(ncol(design))$row <= length(slopes)
  parts[, among_slopes] <- parts[, among_slopes] + posterior$inverses * own_weight
  lost <- view_cross(holes$pattern, parts, engine)
  seen <- sum(root_weight^2) - replace(0 * model$noise, holes$columns, lost[, ncol(lost)])
  # A prior of no width holds the mean at zero.
  mean_prior <- if (problem$center_estimated) 0 else 1e200
  prior <- diag(c(1 / loading_variances(model, problem), mean_prior))
  sums <- view_pass(problem$view, design, engine, per_variable = TRUE)
  fitted <- solve_lines(moments + prior, lost, holes$columns, sums$product, engine)$solutions
  residual <- pmax(sums$squares - rowSums(fitted * sums$product), 0)
  noise <- pooled_noise(residual, sums$squares, seen, problem)
  restandardise(fitted, noise, moments, seen, problem)
}

loading_variances <- function(model, problem) {
  squares <- model$loadings^2 / model$noise + model$doubt
  pmax(colMeans(squares[problem$active, , drop = FALSE]), 1e-12)
}

# With three more observations at the median share of noise, which is free of units.
pooled_noise <- function(residual, squares, seen, problem) {
  active <- problem$active
  dof <- pmax(seen - problem$center_estimated, 1e-3)
  share <- stats::median(residual[active] / squares[active])
  noise <- (residual + 3 * share * squares / dof) / (dof + 3)
  noise <- pmax(noise, 100 * .Machine$double.eps * squares / dof, 1e-300)
  replace(rep(1, problem$n_vars), active, noise[active])
}

# Parameter expansion, without which a strong component's scale barely moves; and then a turn to
# the whitened principal axes, on which the prior is diagonal.
restandardise <- function(fitted, noise, moments, seen, problem) {
  last <- ncol(fitted)
  moments <- moments / moments[[last, last]]
  offset <- moments[-last, last] * problem$center_estimated
  loadings <- fitted[, -last, drop = FALSE]
  spread <- eigen(moments[-last, -last] - tcrossprod(offset), symmetric = TRUE)
  root <- spread$vectors * rep(sqrt(pmax(spread$values, 0)), each = last - 1)
  model <- hold_up(new_factor_model(
    fitted[, last] + drop(loadings %*% offset), loadings %*% root, noise
  ), 0)
  # The doubt and the prior depend on each other.
  prior <- loading_variances(model, problem)
  for (step in 1:2) {
    model$doubt[problem$active, ] <- 1 / outer(seen[problem$active], 1 / prior, "+")
    prior <- loading_variances(model, problem)
  }
  model
}

# The model on its whitened principal axes, none weaker than `strength`.
hold_up <- function(model, strength) {
  deviation <- sqrt(model$noise)
  axes <- principal_axes(model$loadings / deviation)
  lengths <- rep(sqrt(pmax(axes$values, strength)), each = length(deviation))
  revise(model, loadings = axes$vectors * deviation * lengths * (rowSums(model$loadings^2) > 0))
}
