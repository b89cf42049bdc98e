# A step of EM for a factor model on the observed cells. See "Missing cells" in the methods
# vignette.

# A variable is well seen from this many observations for each of its parameters, provided that
# those outnumber the variables and half the model's loadings. Its priors fade in down to half that.
well_seen_count <- 10

# The weight, in observations, of the prior on a rarely seen variable's noise. Without it, two or
# three cells are fitted exactly, and that variable then decides the factors.
noise_prior_count <- 3

# In the units of the problem's view, and for all of its variables.
new_factor_model <- function(mean, loadings, noise) {
  list(mean = mean, loadings = loadings, noise = noise)
}

# What every step needs of an incomplete problem. No noise variance goes under `floor`. For the
# likelihood itself a well-seen variable has no prior; for a fill, its loadings keep theirs.
new_observed <- function(problem, rank, floor = 0, likelihood = FALSE) {
  weight <- squared_weights(problem)
  totals <- view_pass(problem$view, as.matrix(sqrt(weight)), problem$engine, per_variable = TRUE)
  seen <- seen_weights(problem$holes, weight, problem$n_vars, problem$engine)
  seen <- pmax(seen, .Machine$double.eps * sum(weight))
  variance <- totals$squares / seen
  is_active <- replace(logical(problem$n_vars), problem$active, TRUE)
  incomplete <- is_active & problem$holes$per_variable > 0
  rarity <- incomplete * rarity_of(seen, length(problem$active), rank)
  list(
    problem = problem, weight = weight, seen = seen, is_active = is_active,
    sums = drop(totals$product), squares = totals$squares,
    noise_prior_weight = rarity,
    loading_prior_weight = if (likelihood) rarity else as.double(incomplete),
    # A residual is a difference of sums of squares, and rounds as they do.
    floor = replace(
      pmax(floor, rounding_margin * .Machine$double.eps * variance, tiny), !is_active, 1
    )
  )
}

# From 0 for a variable that is well seen, to 1.
rarity_of <- function(seen, n_vars, rank) {
  well_seen <- max(well_seen_count * (rank + 2), n_vars * max(rank / 2, 1))
  pmin(pmax(2 - 2 * seen / well_seen, 0), 1)
}

# The loadings have a normal prior in units of their noise. Returns its `variance` for each factor,
# which is learnt, and each incomplete variable's `posterior` variance about its loadings.
loading_prior <- function(observed, whitened) {
  holed <- observed$problem$holes$columns
  count <- length(observed$problem$active)
  variance <- squares <- column_squares(whitened, observed$problem$engine) / count + tiny
  if (!any(observed$loading_prior_weight > 0)) {
    return(list(variance = variance, posterior = NULL))
  }
  weight <- observed$loading_prior_weight[holed]
  posterior_at <- function(variance) weight / (observed$seen[holed] + outer(weight, 1 / variance))
  variance <- squares + colSums(posterior_at(squares)) / count
  list(variance = variance, posterior = posterior_at(variance))
}

# The E step: regress_observations() under the model, with its `deviance`. The `whitened` loadings
# may be on any axes.
expect_factors <- function(observed, model, whitened = model$loadings / sqrt(model$noise),
                           loading_variance = NULL, means = TRUE) {
  problem <- observed$problem
  deviation <- sqrt(model$noise)
  view <- revise(problem$view, obs_weight = NULL, multiplier = problem$view$multiplier / deviation)
  posterior <- regress_observations(
    view_multiply(view, whitened, problem$engine), whitened, problem$holes, problem$engine,
    prior = 1, offset = model$mean / deviation, loading_variance = loading_variance,
    moments = list(weight = observed$weight[problem$holes$rows], means = means)
  )
  squares <- observed$squares + model$mean * (model$mean * observed$seen - 2 * observed$sums)
  by_variable <- observed$seen * log(model$noise) + squares / model$noise
  by_row <- observed$weight * (posterior$log_determinants - posterior$explained)
  c(posterior, list(deviance = sum(by_variable[problem$active]) + sum(by_row)))
}

# The M step: each variable's regression on the factors and a constant, over the rows that have
# seen it. Returns its `coefficients` and `residual` squares, and the `moments` of all rows.
regress_variables <- function(observed, posterior, prior_variance) {
  problem <- observed$problem
  engine <- problem$engine
  holes <- problem$holes
  slopes <- seq_along(prior_variance)
  design <- cbind(posterior$solutions, 1) * sqrt(observed$weight)
  sums <- view_cross(problem$view, design, engine)
  design <- design[holes$per_obs == 0, , drop = FALSE]
  complete <- thin_cross(design, design, engine)
  complete[slopes, slopes] <- complete[slopes, slopes] +
    complete[-slopes, -slopes] * posterior$common
  moments <- complete + unpack(posterior$own$total, ncol(design))
  # A prior of no width holds the mean at zero.
  held <- c(numeric(length(slopes)), if (problem$center_estimated) 0 else 1 / tiny)
  coefficients <- thin_product(sums, invert_system(moments, held, engine)$inverse, engine)
  coefficients[holes$columns, ] <- solve_systems(engine, list(
    right_sides = sums[holes$columns, , drop = FALSE], own = posterior$own$sums, inverses = FALSE,
    shared = pad_system(complete + diag(held)), prior = c(1 / prior_variance, 0),
    prior_scale = observed$loading_prior_weight[holes$columns]
  ))$solutions
  residual <- pmax(observed$squares - rowSums(coefficients * sums), 0)
  list(coefficients = coefficients, residual = residual, moments = moments)
}

# Each variable's mean squared residual, shrunk by its prior to the median share of noise.
pooled_noise <- function(observed, residual) {
  share <- stats::median((residual / observed$squares)[observed$is_active])
  count <- noise_prior_count * observed$noise_prior_weight
  (residual + count * share * observed$squares / observed$seen) / (observed$seen + count)
}

# While a far stronger component is still being fitted, a weak one shrinks to nothing, and could not
# grow back. So each is held up to this part of the least strength that the data could show.
least_strength <- 0.3

floor_strengths <- function(whitened, observed) {
  lowest <- least_strength * sqrt(length(observed$problem$active) / max(observed$seen))
  strengths <- column_squares(whitened, observed$problem$engine)
  for (k in which(strengths < lowest)) {
    column <- whitened[, k]
    if (strengths[[k]] < tiny) column <- (scattered(length(column), k) - 1 / 2) * observed$is_active
    whitened[, k] <- column * sqrt(lowest / sum(column^2))
  }
  whitened
}

# One step from `model`: the next `model`, and the `deviance` of this one. NULL if that is not
# under `highest`, or if the cells are fitted so exactly that rounding leaves a system singular.
em_step <- function(observed, model, highest) {
  engine <- observed$problem$engine
  whitened <- model$loadings / sqrt(model$noise)
  # The prior is diagonal on the whitened principal axes, so the step is taken there.
  axes <- eigen(thin_cross(whitened, whitened, engine), symmetric = TRUE)
  whitened <- floor_strengths(thin_product(whitened, axes$vectors, engine), observed)
  prior <- loading_prior(observed, whitened)
  posterior <- expect_factors(observed, model, whitened, prior$posterior)
  if (!isTRUE(posterior$deviance <= highest)) {
    return(NULL)
  }
  fitted <- regress_variables(observed, posterior, prior$variance)
  if (anyNA(fitted$residual)) {
    return(NULL)
  }
  # EM moves a quiet variable's noise slowly, by the square of one less its leverage.
  leverage <- row_squares(whitened, engine, 1 / (1 + pmax(axes$values, 0)))
  step <- log(pmax(pooled_noise(observed, fitted$residual), observed$floor) / model$noise)
  step <- sign(step) * pmax(abs(step), pmin(abs(step) / pmax(1 - leverage, tiny), 1))
  standardised <- standardise_factors(fitted, observed$problem, model)
  noise <- replace(pmax(model$noise * exp(step), observed$floor), !observed$is_active, 1)
  list(model = revise(standardised, noise = noise), deviance = posterior$deviance)
}

# The parameter expansion of Liu, Rubin and Wu (1998): the factors get mean 0 and variance 1 again.
# Without it a strong component's scale barely moves. Any rotation of them would do as well, so
# they are turned to match the `last` model's.
standardise_factors <- function(fitted, problem, last) {
  constant <- ncol(fitted$coefficients)
  moments <- fitted$moments / fitted$moments[[constant, constant]]
  mean <- moments[-constant, constant] * problem$center_estimated
  spread <- eigen(moments[-constant, -constant] - tcrossprod(mean), symmetric = TRUE)
  root <- rbind(scale_columns(spread$vectors, sqrt(pmax(spread$values, 0))), 0)
  overlap <- thin_cross(fitted$coefficients, last$loadings, problem$engine, 1 / last$noise)
  turn <- svd(crossprod(root, overlap))
  new_factor_model(
    drop(fitted$coefficients %*% c(mean, 1)),
    thin_product(fitted$coefficients, root %*% tcrossprod(turn$u, turn$v), problem$engine), NULL
  )
}
