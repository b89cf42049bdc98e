# Cell (i, j) has noise variance a[i] * b[j]. Given a, that is maximum likelihood on observations
# weighted by 1 / a. See "Separable noise" in the methods vignette.

# Lower than for "ml": with the rows evened out, a nearly noiseless variable can be trusted.
separable_floor_share <- 1e-4

# Weights that are off by 5% lose only 0.25% of the information.
separable_tolerance <- 0.05

# A looser start differs between solvers by enough to move the floor, or to lead to another maximum.
separable_start_tol <- 1e-4

# Factors that settle at all do so in a few rounds.
most_separable_rounds <- 30

# Before any fit, a row with over this many times the median's squares is taken for noisy.
# Otherwise it could take a component, and leave no residual to show it.
long_row_ratio <- 2

estimate_separable <- function(problem, rank, settings) {
  if (is.null(problem$view)) {
    abort(
      "argument", "`method = \"separable\"` gives each observation its own noise, so it needs ",
      "the observations, not `covmat` or moments. Use `method = \"ml\"`."
    )
  }
  squares <- view_squares(problem$view, problem$engine) + problem$imputed_variance
  even <- function(obs_noise) even_observations(refill(problem, obs_noise, rank), obs_noise, rank)
  # A factor is uncertain by sqrt(2 / p), so it need only settle to half of that.
  tolerance <- max(sqrt(2 / length(problem$active)) / 2, separable_tolerance)
  obs_noise <- long_rows(problem, squares)
  source <- even(obs_noise)
  whitened <- revise(whitened_fit(source, 0L, NULL), obs_noise = obs_noise)
  while (whitened$rank < rank) {
    tier <- next_tier(whitened$source, rank, whitened)
    rounds <- if (tier < rank) 1 else min(settings$max_iterations, most_separable_rounds)
    # The next weights are read from each fit, so any error that it has stays in the result.
    result <- even_and_fit(
      problem, tier, whitened, even, separable_floor_share, tolerance, rounds, settings,
      new_settings(tol = separable_start_tol, max_iterations = 200L)
    )
    whitened <- result$fit
  }
  fit <- with_signal_of_rows(whitened, problem)
  fit <- revise(
    fit, total = sum(squares), solver = whitened$source$gram$solver,
    gave_up = fit$gave_up || !result$settled
  )
  unwhiten(fit, whitened$factor, problem$engine)
}

long_rows <- function(problem, squares) {
  view <- revise(problem$view, obs_weight = NULL)
  view$multiplier <- view$multiplier / sqrt(ifelse(squares > 0, squares, 1))
  lengths <- view_squares(view, problem$engine, per_variable = FALSE)
  pmax(lengths / (long_row_ratio * weighted_median(lengths, problem$frequency * (lengths > 0))), 1)
}

# With many missing cells the fill is made again, as noisy rows will have spoiled it.
refill <- function(problem, obs_noise, rank) {
  unfilled <- problem$unfilled
  if (is.null(unfilled) || has_few_holes(unfilled, rank)) {
    return(problem)
  }
  weight <- obs_weight_of(problem)
  unfilled$view$obs_weight <- weight / sqrt(
    obs_noise * stats::weighted.mean(1 / obs_noise, weight^2)
  )
  filled <- fill_problem(unfilled, rank, rough_fill_settings())$problem
  revise(filled, view = revise(filled$view, obs_weight = problem$view$obs_weight))
}

# The weighted fit has the span, but its strengths are those of the weighted rows. The signal's own
# mean and covariance come from the rows' scores, less their noise.
with_signal_of_rows <- function(whitened, problem) {
  fit <- with_dominant(whitened)
  rows <- read_observations(problem, whitened)
  # The prior is for scoring, where a row's residual is that of its own cells, with no fill.
  holes <- problem$unfilled$holes
  residual <- if (is.null(holes)) {
    rows$residual
  } else {
    unit_noise <- diagonal_noise(rep(1, problem$n_vars), problem$engine)
    seen <- list(view = rows$view, holes = holes)
    unit_noise$deviances(seen, rows$fitted, numeric(ncol(rows$fitted)))$squares * problem$size
  }
  prior <- learn_obs_prior(residual, rows$dof, problem$frequency)
  prior <- with_gain(prior, residual, rows$dof, problem$frequency)
  variances <- shrink_obs_noise(residual, rows$dof, prior) / problem$size
  # The inverse of the variance of a row's squared score, on the weakest component.
  weight <- squared_weights(problem) / (min(rows$strengths) + rows$obs_noise / problem$size)^2
  weight <- weight / sum(weight)
  mean <- colSums(rows$scores * weight) * problem$center_estimated
  axes <- svd((rows$scores - rep(mean, each = length(weight))) * sqrt(weight), nu = 0)
  strengths <- pmax(axes$d^2 - sum(weight * variances), 0)
  directions <- rows$basis[problem$active, , drop = FALSE] * sqrt(whitened$fit$noise)
  signal <- principal_axes(
    thin_product(directions, axes$v, problem$engine), problem$engine,
    sqrt(strengths * problem$n_obs)
  )
  resolved <- resolved_roots(sort(fit$values, decreasing = TRUE), fit$rounding) > 0
  revise(
    fit, vectors = signal$vectors, values = signal$values * resolved,
    center = rows$view$center + drop(rows$basis %*% mean) / rows$view$multiplier,
    obs_prior = c(prior * c(problem$n_obs, 1, 1), coupling = 0),
    # The likelihood grows without bound as the noise of a row that holds a component falls.
    gave_up = fit$gave_up || (rows$collapsed && !whitened$problem$exhausted)
  )
}
