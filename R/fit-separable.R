# Cell (i, j) has noise variance a[i] * b[j]. Given a, that is maximum likelihood on observations
# weighted by 1 / a. See "Separable noise" in the methods vignette.

# Weights that are off by 5% lose only 0.25% of the information.
separable_tolerance <- 0.05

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
  weight <- squared_weights(problem)
  seen <- seen_weights(problem$holes, weight, problem$n_vars, problem$engine)
  squares <- view_squares(problem$view, problem$engine) * sum(weight) / pmax(seen, tiny)
  em <- NULL
  even <- function(obs_noise) {
    if (is.null(problem$holes)) {
      return(even_observations(problem, obs_noise, rank))
    }
    view <- revise(problem$view, obs_weight = sqrt(evened_weights(weight, obs_noise)))
    em <<- fit_observed(revise(problem, view = view), rank, settings, em)
    method <- list(likelihood = TRUE, whitens = TRUE)
    with_gram(expected_problem(em, method, settings, fits = 2), rank, fits = 2)
  }
  maximise <- function(start) with_lower_floors(maximise_likelihood(start, settings), settings)
  # A factor is uncertain by sqrt(2 / p), so it need only settle to half of that.
  tolerance <- max(sqrt(2 / length(problem$active)) / 2, separable_tolerance)
  obs_noise <- long_rows(problem, squares)
  whitened <- revise(whitened_fit(even(obs_noise), 0L, NULL), obs_noise = obs_noise)
  while (whitened$rank < rank) {
    tier <- next_tier(whitened$source, rank, whitened)
    rounds <- if (tier < rank) 1 else min(settings$max_iterations, most_rounds)
    # The next weights are read from each fit, so any error that it has stays in the result.
    # A looser start differs between solvers by enough to lead to another maximum.
    result <- even_and_fit(
      problem, tier, whitened, even, maximise, tolerance, rounds, rough_settings()
    )
    whitened <- result$fit
  }
  fit <- with_signal_of_rows(whitened, problem, sum(squares), result$settled)
  fit <- unwhiten(fit, whitened$factor, problem$engine)
  if (is.null(em)) fit else with_em_doubts(fit, em, likelihood = TRUE)
}

long_rows <- function(problem, squares) {
  view <- revise(problem$view, obs_weight = NULL)
  view$multiplier <- view$multiplier / sqrt(ifelse(squares > 0, squares, 1))
  lengths <- view_squares(view, problem$engine, per_variable = FALSE) /
    (1 - (problem$holes$per_obs %||% 0) / problem$n_vars)
  pmax(lengths / (long_row_ratio * weighted_median(lengths, problem$frequency * (lengths > 0))), 1)
}

# The weighted fit gives the signal's span, but its variances are those of the weighted rows. So the
# signal's mean and covariance are estimated from the rows' Bartlett scores, less the covariance of
# their errors.
with_signal_of_rows <- function(whitened, problem, total, settled) {
  fit <- with_dominant(whitened)
  rows <- read_observations(problem, whitened)
  rows <- on_seen_cells(rows, problem)
  residual <- rows$residual
  prior <- c(learn_obs_prior(residual, rows$dof, problem$frequency), gain = 1)
  # Shrinking lowers the mean of the rows' variances, and multiplying by `gain` restores it.
  shrunk <- sum(problem$frequency * pmax(rows$dof, 0) * shrink_obs_noise(residual, rows$dof, prior))
  gain <- sum(problem$frequency * residual * (rows$dof > 0)) / shrunk
  if (isTRUE(gain > 0)) prior[["gain"]] <- gain
  variances <- shrink_obs_noise(residual, rows$dof, prior) / problem$size
  # The inverse of the variance of a row's squared score, on the weakest component.
  weight <- squared_weights(problem) /
    (min(rows$strengths) + rows$uncertainty * rows$obs_noise / problem$size)^2
  weight <- weight / sum(weight)
  mean <- colSums(rows$scores * weight) * problem$center_estimated
  axes <- svd((rows$scores - rep(mean, each = length(weight))) * sqrt(weight), nu = 0)
  strengths <- pmax(axes$d^2 - rows$errors(weight * variances, axes$v), 0)
  directions <- rows$basis[problem$active, , drop = FALSE] * sqrt(whitened$fit$noise)
  signal <- principal_axes(
    thin_product(directions, axes$v, problem$engine), problem$engine,
    sqrt(strengths * problem$n_obs / problem$free_share)
  )
  resolved <- resolved_roots(sort(fit$values, decreasing = TRUE), fit$rounding) > 0
  revise(
    fit, vectors = signal$vectors, values = signal$values * resolved, total = total,
    center = rows$view$center + drop(rows$basis %*% mean) / rows$view$multiplier,
    obs_prior = c(prior * c(problem$n_obs, 1, 1), coupling = 0),
    solver = whitened$source$gram$solver, loading_prior = whitened$source$missing$prior,
    # The likelihood grows without bound as the noise of a row that holds a component falls.
    gave_up = fit$gave_up || !settled || (rows$collapsed && !whitened$problem$exhausted)
  )
}

# The `scores` and `residual` of read_observations() from each row's own cells, with no fill. A
# row's scores then have up to `uncertainty` times the variance of a complete row's. The weighted
# sum of those variances along some axes is `errors(weight, axes)`.
on_seen_cells <- function(rows, problem) {
  if (is.null(problem$holes)) {
    return(c(rows, list(uncertainty = 1, errors = function(weight, axes) sum(weight))))
  }
  noise <- diagonal_noise(replace(numeric(problem$n_vars), problem$active, 1), problem$engine)
  closure <- scale_closure(problem$closure, rows$view$multiplier)
  if (!is.null(closure)) noise <- closed_noise(noise, closure, problem$engine)
  view <- revise(
    problem$view, center = rows$view$center, multiplier = rows$view$multiplier, obs_weight = NULL
  )
  seen <- list(view = view, holes = problem$holes, n_obs = view$n_obs)
  flat <- numeric(ncol(rows$basis))
  solved <- noise$regress(seen, rows$basis, flat, inverses = TRUE)
  inverses <- row_inverses(solved)
  known <- is.finite(rowSums(inverses))
  inverses[!known, ] <- 0
  mean_variance <- drop(inverses %*% pack(diag(length(flat)))) / length(flat)
  terms <- noise$deviances(seen, rows$basis, flat)
  c(revise(
    rows, scores = replace(solved$solutions, !known, 0), residual = terms$squares,
    dof = terms$dimension - length(flat)
  ), list(
    uncertainty = ifelse(known, mean_variance, Inf),
    errors = function(weight, axes) drop(pair_products(t(axes)) %*% crossprod(inverses, weight))
  ))
}

# `fit` was made with the factors `noise`. `read_noise(fit)` proposes new ones,
# and `refit(noise, fit)` fits with them. Returns the last `fit` and `noise`, and whether they
# `settled`: their logs would move by under the tolerance, in root mean square.
alternate <- function(fit, noise, read_noise, refit, tolerance, max_rounds, frequency = 1) {
  last_step <- 0
  damping <- 1
  for (round in seq_len(max_rounds)) {
    step <- log(read_noise(fit) / noise)
    average <- function(values) stats::weighted.mean(values, rep_len(frequency, length(step)))
    # Only the factors' ratios matter.
    step <- (step - average(step)) * (frequency > 0)
    if (sqrt(average(step^2)) <= tolerance) {
      return(list(fit = fit, noise = noise, settled = TRUE))
    }
    # A row on the verge of taking a component oscillates between two weights, so its step is halved
    # at each reversal.
    swings <- step * last_step < 0 & abs(step) > abs(last_step) / 2
    damping <- damping / (1 + swings)
    last_step <- damping * step
    noise <- noise * exp(last_step)
    fit <- refit(noise, fit)
  }
  list(fit = fit, noise = noise, settled = FALSE)
}

# A likelihood fit of this rank, with each row weighted by the inverse of its noise factor in the
# `last` fit. The factors and the fit are then updated in turn, up to `max_rounds` times.
# `even(obs_noise)` gives the weighted problem, and `maximise(start)` its fit.
even_and_fit <- function(problem, rank, last, even, maximise, tolerance, max_rounds,
                         start_settings = loose_settings()) {
  fit_to <- function(source, obs_noise, last) {
    start <- if (rank > 0 && length(last$fit$values) == rank) {
      resumed_fit(source, last)
    } else {
      whitened_fit(source, rank, last, start_settings)
    }
    revise(maximise(start), obs_noise = obs_noise)
  }
  first <- fit_to(last$source %||% even(last$obs_noise), last$obs_noise, last)
  if (is.null(problem$view) || first$problem$exhausted) {
    return(list(fit = first, settled = TRUE))
  }
  alternate(
    first, last$obs_noise %||% 1, function(fit) read_observations(problem, fit)$obs_noise,
    function(obs_noise, last) fit_to(even(obs_noise), obs_noise, last), tolerance, max_rounds,
    problem$frequency
  )
}

# A noise factor for each observation, from its whitened residual. Fitting, choosing the rank and
# scoring all use these steps.

# A row's leverage counts as this at most, so that an exactly fitted row gets a finite weight.
highest_leverage <- 0.999

# A scaled inverse chi-squared prior for variances whose estimates are `squares / dof`, from the
# spread of their logs beyond what sampling explains (Smyth 2004). Rows that are alike get a narrow
# one.
learn_obs_prior <- function(squares, dof, frequency) {
  usable <- dof >= 1 & squares > 0
  frequency <- rep_len(frequency, length(squares))[usable]
  if (sum(frequency) < 3) {
    return(c(scale = 1, dof = 2 / tiny))
  }
  half <- dof[usable] / 2
  levels <- unique(half)
  at <- match(half, levels)
  logs <- log(squares[usable] / 2) - digamma(levels)[at]
  average <- function(values) sum(frequency * values) / sum(frequency)
  spread <- sum(frequency * (logs - average(logs))^2) / (sum(frequency) - 1)
  excess <- max(spread - average(trigamma(levels)[at]), tiny)
  prior_half <- 1 / excess + 1 / 2 # inverts trigamma(), near enough
  c(scale = exp(average(logs) + digamma(prior_half)) / prior_half, dof = 2 * prior_half)
}

# Each row's noise factor, as 1 / E(precision) under the prior, which gives the best weight. That is
# less than the expected variance, so a prior with a `gain` rescales it to estimate the variance.
# Shrinkage is limited to a few standard errors.
shrink_obs_noise <- function(squares, dof, prior) {
  dof <- pmax(dof, 0)
  squares <- squares * (dof > 0)
  posterior <- (squares + prior[["dof"]] * prior[["scale"]]) / (dof + prior[["dof"]])
  limit <- chance_errors * (sqrt(2 * dof) + 1)
  if (!"gain" %in% names(prior)) {
    return(pmax(posterior, squares / (dof + limit)))
  }
  # An outlying row can hold most of the noise, so it is shrunk by a fixed amount and not by a
  # share.
  prior[["gain"]] * pmax(posterior, (squares - limit * prior[["scale"]]) / pmax(dof, 1))
}

# Each observation of `problem` under a whitened fit to its weighted rows: its `scores` on the
# signal's `basis`, and its `obs_noise`.
read_observations <- function(problem, whitened) {
  deviation <- sqrt(whitened$fit$noise)
  view <- whitened$source$view
  weight <- view$obs_weight %||% 1
  view <- revise(view, obs_weight = NULL)
  active <- problem$active
  view$multiplier[active] <- view$multiplier[active] * whitened$factor / deviation
  signal <- with_dominant(whitened)$vectors
  # What a row has along the effects is neither signal nor its own noise.
  fitted <- cbind(whitened$problem$gram$closure$direction, signal) / deviation
  fitted <- spread_active(orthonormalise(fitted, problem$engine), problem)
  pass <- view_pass(view, fitted, problem$engine, per_variable = FALSE)
  residual <- residual_squares(
    view, NULL, pass$product, fitted, pass$squares, rowSums(pass$product^2), problem$engine
  )
  components <- utils::tail(seq_len(ncol(fitted)), whitened$rank)
  scores <- pass$product[, components, drop = FALSE]
  weighted <- (scores * weight)^2
  strengths <- colSums(weighted) + tiny
  leverage <- drop(weighted %*% (1 / strengths)) / pmax(problem$frequency, tiny)
  leverage <- pmin(leverage, highest_leverage)
  dof <- rep_len(
    length(active) - ncol(fitted) - (whitened$source$unfilled$holes$per_obs %||% 0), view$n_obs
  )
  # With `counts = TRUE` the rows are already weighted by their totals, so remove that part.
  residual <- residual * problem$size
  # The leave-one-out residual, which exposes a row that has taken a component.
  left_out <- residual * (1 / (1 - leverage) + added_odds(whitened$source, leverage))^2
  prior <- learn_obs_prior(left_out, dof, problem$frequency)
  with_centre <- leverage + problem$center_estimated * proportions(rep_len(weight^2, view$n_obs))
  list(
    obs_noise = shrink_obs_noise(left_out, dof, prior),
    scores = scores, basis = fitted[, components, drop = FALSE], view = view,
    strengths = strengths / problem$n_obs,
    residual = residual, dof = dof,
    # Whether a row that holds a component is being fitted exactly.
    collapsed = any(with_centre > high_leverage & residual < noise_floor_share * mean(residual))
  )
}

# What missing cells add to the odds h / (1 - h) of each row's leverage h, with that on the centre.
# A row that is nearly alone in its variables decides their means and loadings. Its residual is then
# small, which would raise its weight, and so without end.
added_odds <- function(filled, leverage) {
  problem <- filled$unfilled
  if (is.null(problem$holes)) {
    return(0)
  }
  weight <- squared_weights(problem)
  seen <- pmax(seen_weights(problem$holes, weight, problem$n_vars, problem$engine), tiny)
  prior <- filled$missing$prior
  # The variance of a variable's coefficients over that of its noise, and its mean in each row.
  variance <- rowMeans(1 / (seen + outer(prior$weight %||% (0 * seen), prior$precision %||% 0)))
  terms <- spread_active(cbind(variance, 1)[problem$active, , drop = FALSE], problem)
  sums <- sum_over_seen(problem$holes, terms, length(weight), problem$engine)
  variance <- sums[, 1] / pmax(sums[, 2], 1)
  own <- weight / pmax(problem$frequency, tiny)
  # The other rows' weight in all, over that in this row's variables.
  scarcity <- (sum(weight) - own) * variance / (1 - pmin(own * variance, highest_leverage))
  leverage <- pmin(leverage + problem$center_estimated * own / sum(weight), highest_leverage)
  pmax(scarcity - 1, 0) * leverage / (1 - leverage)
}

# The problem with each observation divided by the root of its noise, and its total weight as it
# was. Its operator is formed again.
even_observations <- function(problem, obs_noise, rank) {
  if (is.null(obs_noise)) {
    return(problem)
  }
  evened <- evened_weights(squared_weights(problem), obs_noise)
  with_gram(with_obs_weight(revise(problem, gram = NULL), sqrt(evened)), rank, fits = 2)
}

evened_weights <- function(weight, obs_noise) {
  weight / obs_noise * (sum(weight) / sum(weight / obs_noise))
}
