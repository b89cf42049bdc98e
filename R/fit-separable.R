# Cell (i, j) has noise variance a[i] * b[j]. Given a, that is maximum likelihood on observations
# weighted by 1 / a. See "Separable noise" in the methods vignette.
estimate_separable <- function(problem, rank, settings) {
  if (is.null(problem$view)) {
    abort(
      "argument", "`method = \"separable\"` gives each observation its own noise, so it needs ",
      "the observations, not `covmat` or moments. Use `method = \"ml\"`."
    )
  }
  squares <- view_squares(problem$view, problem$engine) + problem$hidden
  factors <- new_factor_search(wild_observations(problem, squares))
  stage <- NULL
  for (round in seq_len(rank + 30)) {
    weighted <- weigh_by_noise(problem, factors$trusted, rank, settings)
    stage <- fit_stage(weighted, rank, stage, revise(settings, tol = 0.01, accuracy = 0.01))
    factors <- move_factors(factors, read_observations(problem, weighted$view, stage)$trusted)
    settled <- has_settled(factors$moved, length(problem$active))
    if (stage$rank == rank && (settled || round >= min(settings$max_iterations, 30))) break
  }
  stage$fit <- maximise_likelihood(stage, settings, separable_floor)
  rows <- read_observations(problem, weighted$view, stage)
  fit <- restore_dominant(stage$fit, stage$problem, rank)
  fit <- with_signal_of_rows(fit, rows, problem)
  fit <- revise(
    fit, total = sum(squares), solver = weighted$gram$solver, gave_up = fit$gave_up || !settled
  )
  unscale_estimate(fit, stage$factor)
}

# Lower than for "ml": with the rows evened out, a nearly noiseless variable can be trusted.
separable_floor <- 1e-4

# Before any fit, a row much longer than the others is taken for noisy: it could take a component.
wild_observations <- function(problem, squares) {
  view <- revise(problem$view, obs_weight = NULL)
  view$multiplier <- view$multiplier / sqrt(ifelse(squares > 0, squares, 1))
  lengths <- view_squares(view, problem$engine, per_variable = FALSE)
  pmax(lengths / (2 * stats::median(lengths[lengths > 0])), 1)
}

# The factors, their last step in logs, and the share of a proposed step that each takes.
new_factor_search <- function(trusted, moved = 0, share = 1) {
  list(trusted = trusted, moved = moved, share = share)
}

# A row at the point of taking a component swings between two weights, so a step that turns back
# is halved.
move_factors <- function(factors, proposed) {
  step <- log(proposed / factors$trusted)
  swings <- step * factors$moved < 0 & abs(step) > abs(factors$moved) / 2
  share <- ifelse(swings, factors$share / 2, pmin(1.2 * factors$share, 1))
  new_factor_search(factors$trusted * exp(share * step), share * step, share)
}

# A factor is uncertain by sqrt(2 / p), so it need only settle to a part of that. And weights that
# are off by 5% lose only 0.25% of the information.
has_settled <- function(moved, n_vars) {
  typical <- max(sqrt(0.5 / n_vars), 0.05)
  # Only a row that was trusted too much can have harmed the fit.
  largest_rise <- min(max(10 / sqrt(n_vars), 0.25), 1)
  stats::sd(moved) <= typical && max(moved) < largest_rise && min(moved) > -1
}

# With many missing cells the fill is made again, as noisy rows will have spoiled it.
weigh_by_noise <- function(problem, obs_noise, rank, settings) {
  obs_weight <- evened_weight(problem, obs_noise)
  unfilled <- problem$unfilled
  if (!is.null(unfilled) && !has_few_holes(unfilled, rank)) {
    unfilled$view$obs_weight <- obs_weight
    rough <- revise(settings, tol = max(settings$tol, 1e-4))
    problem <- fill_problem(unfilled, rank, rough)$problem
  }
  with_gram(with_obs_weight(revise(problem, gram = NULL), obs_weight), rank, fits = 2)
}

# The next tier of the spectrum, and once all are in, the likelihood.
fit_stage <- function(weighted, rank, last, settings) {
  stage <- next_tier(weighted, rank, last)
  if (stage$rank == rank && !is.null(last)) {
    stage$fit <- maximise_likelihood(stage, settings, separable_floor)
  }
  stage
}

# The weighted fit has the span, but its strengths are those of the weighted rows. The signal's own
# mean and covariance come from the coordinates, less each row's noise.
with_signal_of_rows <- function(fit, rows, problem) {
  typical <- stats::median(rows$obs_noise)
  relative <- typical * (rows$obs_noise / typical)^(1 - rows$prior[["coupling"]])
  weight <- obs_weight_of(problem)^2 / (min(rows$spread) + relative)^2
  weight <- weight / sum(weight)
  mean <- colSums(rows$coordinates * weight) * problem$center_estimated
  axes <- svd((rows$coordinates - rep(mean, each = length(weight))) * sqrt(weight), nu = 0)
  strengths <- pmax(axes$d^2 - sum(weight * rows$obs_noise), axes$d^2 / 20) * problem$n_obs
  signal <- principal_axes(rows$basis %*% t(t(axes$v) * sqrt(strengths)))
  revise(
    fit, vectors = signal$vectors,
    values = signal$values * (sort(fit$values, decreasing = TRUE) > 16 * fit$rounding),
    center = rows$center + drop(rows$to_data %*% mean),
    obs_prior = rows$prior * c(problem$n_obs, 1, 1)
  )
}
