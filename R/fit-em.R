# The factor model of the observed cells, fitted by EM in src/estimate/, and its starts. See
# "Missing cells" in the methods vignette.

# A variable has no prior once it has max(c (r + 2), p max(r / 2, 1)) observations, where c is this
# constant. The priors' weight rises linearly from 0 there to 1 at half that count.
well_seen_count <- 10

# The prior on a noise variance is worth between these many observations. Without it, a variable
# with two or three cells is fitted exactly, and then decides the factors.
noise_prior_counts <- c(3, 20)

# A component's variance, in units of the noise, is kept above this times sqrt(p / n). EM could
# never revive a component that had reached zero.
least_strength <- 0.3

# A residual has a rounding error of about this share of its cell, which bounds the noise's standard
# deviation from below.
residual_rounding <- 1e4 * .Machine$double.eps

# A variable's uniqueness is kept above this times the median uniqueness. That of an exact copy
# would otherwise reach zero, and the precision of rows that lack it would lose all its digits.
copy_share <- 1e-9

# In the units of the problem's view, and for all of its variables. `covariances` are those of the
# noise in the pairs of new_sets().
new_factor_model <- function(mean, loadings, noise, covariances) {
  list(mean = mean, loadings = loadings, noise = noise, covariances = covariances)
}

# What C needs of an incomplete problem; see src/estimate/em.h.
new_observed <- function(problem, rank) {
  holes <- problem$holes
  engine <- problem$engine
  weight <- squared_weights(problem)
  view <- revise(problem$view, obs_weight = NULL)
  is_active <- replace(logical(problem$n_vars), problem$active, TRUE)
  squares <- is_active * view_squares(problem$view, engine)
  seen <- seen_weights(holes, weight, problem$n_vars, engine)
  seen <- pmax.int(seen, .Machine$double.eps * sum(weight))
  well_seen <- max(well_seen_count * (rank + 2), length(problem$active) * max(rank / 2, 1))
  rarity <- is_active * pmin.int(pmax.int(2 - 2 * seen / well_seen, 0), 1)
  moderated <- moderated_variances(squares, seen - problem$center_estimated, view$multiplier)
  variance <- squares / seen + rarity * (moderated$variances - squares / seen) + tiny
  origin <- view$center * view$multiplier
  closure <- scale_closure(problem$closure, view$multiplier)
  effects <- if (!is.null(closure)) effect_basis(closure)
  # The prior shrinks the means towards a common value. That makes sense only if the rows' effects
  # move all the means alike.
  in_data <- problem$closure$direction[problem$active, ] %||% 0
  has_origin <- problem$center_estimated && diff(range(in_data)) <= tie_share * max(abs(in_data))
  list(
    problem = problem, view = if (view$layout == "blocks") view else whole_view(view),
    center_estimated = problem$center_estimated,
    reader = if (view$layout == "blocks") {
      function(thin, per_variable) view_pass(view, thin, engine, per_variable, FALSE)
    },
    residuals = function(scores, basis) {
      residuals <- residual_view(problem$view, holes, scores, basis, engine)
      view_pass(residuals, scores * sqrt(weight), engine, per_variable = TRUE)
    },
    rows = holes$rows, columns = holes$columns, by_row = holes_by_row(holes, holes$rows),
    by_column = holes_by_column(holes), weight = weight, row_noise = NULL, added_precision = NULL,
    is_active = is_active, seen = seen, squares = squares, variance = variance,
    floor = pmax.int(residual_rounding^2 * (variance + origin^2), tiny),
    lowest_strength = least_strength * sqrt(length(problem$active) / max(seen)),
    noise_prior_count = moderated$count * rarity, copy_share = copy_share,
    # The weight falls to zero as a variable nears being complete, so one missing cell changes
    # little.
    loading_prior_weight = rarity * pmin.int(pmax.int(2 - 2 * seen / sum(weight), 0), 1),
    origin = if (has_origin) origin, unit = view$multiplier,
    effects = (effects$basis %||% matrix(0, problem$n_vars, 0)) / max(abs(effects$basis %||% 1)),
    unseen_effects = if (!is.null(effects)) unseen_effects(holes, effects$axes, engine)$projectors,
    sets = new_sets(problem, view)
  )
}

# Empirical Bayes estimates of the variables' variances, from their sums of `squares`. The log
# variances have a normal prior, which is learnt from all of them and is wide if their units differ.
# Returns the posterior `variances`, and the `count` of observations that the prior is worth.
moderated_variances <- function(squares, dof, multiplier) {
  known <- dof >= 1 & squares > 0
  if (sum(known) < 2) {
    variances <- squares / pmax(dof, 1) + mean(squares)
    return(list(variances = variances, count = noise_prior_counts[[1]]))
  }
  half <- dof[known] / 2
  logs <- log(squares[known] / 2) - digamma(half) - 2 * log(multiplier[known])
  sampling <- trigamma(half)
  # Equal variances would have no spread, and the prior no bound on its weight.
  spread <- max(stats::var(logs) - mean(sampling), 2 / noise_prior_counts[[2]])
  center <- stats::weighted.mean(logs, 1 / (spread + sampling))
  pull <- (center - logs) * sampling / (spread + sampling)
  logs <- replace(rep(center, length(squares)), known, logs + pull)
  count <- max(2 / spread, noise_prior_counts[[1]])
  list(variances = exp(logs + 2 * log(multiplier)), count = count)
}

# The connected sets of paired variables, with their cells. The `pairs` are positions among all the
# variables, and `first` and `second` the same among those of the sets.
new_sets <- function(problem, view) {
  pairs <- if (!is.null(problem$pairs)) pairs_within(problem$pairs, problem$active)
  pairs <- lapply(list(first = pairs$first, second = pairs$second), function(at) problem$active[at])
  sets <- if (length(pairs$first) > 0) connected_sets(pairs, problem$n_vars)
  check_blocks(sets)
  variables <- as.integer(unlist(sets))
  check_memory(16 * view$n_obs * length(variables), "The paired variables", "Give fewer pairs.")
  pairs <- lapply(pairs, `[`, order(match(pairs$first, variables)))
  list(
    variables = variables, set_start = c(0L, cumsum(lengths(sets))), pairs = pairs,
    first = match(pairs$first, variables), second = match(pairs$second, variables),
    codes = unlist(lapply(sets, function(set) outer(set, set, pair_codes))), # of cells within sets
    cells = t(variable_cells(view, problem$holes, variables, problem$engine))
  )
}

# Two packed matrices for each incomplete variable, the steps that EM remembers, and the factors.
incomplete_bytes <- function(holes, rank) {
  8 * (rank + 2) * (
    (length(holes$columns) + length(holes$rows) / 2) * (rank + 3) +
      length(holes$per_variable) * 32 + length(holes$per_obs) * 8
  ) + (if (holes$lists_seen) 64 else 16) * length(holes$by_obs)
}

# What native_em() gives, with the `observed` cells. It goes on from `last`, if that is not NULL.
fit_observed <- function(problem, rank, settings, last = NULL) {
  check_memory(
    incomplete_bytes(problem$holes, rank), "A fit with missing cells",
    "Ask for a lower rank, or drop the incomplete observations."
  )
  observed <- new_observed(problem, rank)
  run <- function(model, ...) run_em(observed, model, settings, ...)
  if (!is.null(last)) {
    return(run(last$model))
  }
  fitted <- run(starting_model(problem, observed, rank))
  other <- one_form_start(observed, rank)
  trial <- if (!is.null(other)) run(other, form_trial[["steps"]])
  better <- isTRUE(trial$deviance < fitted$deviance - form_trial[["gain"]])
  if (better) run(trial$model) else fitted
}

# It ends when its subspace is within 10 sqrt(tol) of the limit, however few cells are missing. A
# looser bound would let it stop on a flat stretch of the likelihood, or between tied components.
run_em <- function(observed, model, settings, max_steps = settings$max_iterations, gain = 0) {
  goal <- list(tolerance = 10 * sqrt(settings$tol), max_steps = max_steps, gain = gain)
  run <- native_em(observed, c(model, goal))
  list(
    observed = observed, model = run[names(model)], deviance = run$deviance, gain = run$gain,
    converged = run$distance <= goal$tolerance
  )
}

# A loose fit to `seen`, which is the problem or a part of it with the missing cells at their means.
# It picks its own solver, so that EM does not depend on the one asked for.
starting_model <- function(seen, observed, rank) {
  seen <- with_gram(revise(seen, holes = NULL, solver = "auto"), rank)
  whitened <- whitened_start(seen, rank)
  estimate <- with_dominant(whitened)
  estimate <- revise(
    estimate, vectors = scale_cells(estimate$vectors, 1 / whitened$factor),
    noise = whitened$fit$noise / whitened$factor^2
  )
  model <- as_factor_model(estimate, seen, observed)
  # Filling cells with their mean shrinks a variable's loadings by the share that is observed.
  weight <- squared_weights(seen)
  share <- seen_weights(observed$problem$holes, weight, seen$n_vars, seen$engine) / sum(weight)
  longest <- sqrt(observed$variance / (row_squares(model$loadings, seen$engine) + tiny))
  growth <- pmax(pmin(1 / pmax(share, tiny), longest), 1)
  # EM is slow to leave a block that is nearly singular.
  revise(model, loadings = scale_cells(model$loadings, growth), covariances = model$covariances / 2)
}

# An estimate for `fitted`, in the units of the observed cells, which differ only in their centre.
as_factor_model <- function(estimate, fitted, observed) {
  count <- sum(squared_weights(fitted))
  loadings <- scale_cells(
    estimate$vectors, columns = sqrt(pmax(estimate$values, 0) / count), places = fitted$active,
    size = fitted$n_vars
  )
  noise <- replace(rep(1, fitted$n_vars), fitted$active, estimate$noise / count)
  noise <- pmax(noise, observed$floor)
  new_factor_model(
    (fitted$view$center - observed$view$center) * observed$view$multiplier, loadings, noise,
    set_covariances(observed$sets, noise, fitted_pairs(estimate, fitted))
  )
}

# The covariances of the sets' pairs, from the correlations of any `pairs`, and zero for the rest.
set_covariances <- function(sets, noise, pairs) {
  own <- sets$pairs
  at <- match(pair_codes(own$first, own$second), pair_codes(pairs$first, pairs$second), 0L)
  c(0, pairs$correlation)[at + 1] * sqrt(noise[own$first]) * sqrt(noise[own$second])
}

# A form is a set of variables that some rows have, as with versions of a test. Two variables are on
# different forms if independent missingness would put them together in at least `count` rows, and
# they are together in under this `share` of that many.
different_forms <- c(share = 1 / 4, count = 20)

# EM runs for so many `steps` from one_form_start(), and goes on if its deviance is then lower by
# `gain`. That start needs all the pairwise covariances, so it is limited to so many `variables`.
form_trial <- c(steps = 12, gain = 10, variables = 1000)

# With several forms, EM can reach a local maximum at which one form's loadings are a reflection of
# another's. This start fits one form, and then regresses each other variable's covariances on the
# loadings already found. NULL if there are no forms.
one_form_start <- function(observed, rank) {
  problem <- as_independent(observed$problem)
  holes <- problem$holes
  share <- observed$seen / sum(observed$weight)
  is_apart <- function(seen, n_rows) {
    observed$is_active & share * n_rows >= different_forms[["count"]] &
      seen < different_forms[["share"]] * share * n_rows
  }
  # A variable that about a third of the rows have is likely to be on one form alone.
  marker <- which.max(observed$is_active * share * (1 - share)^2)
  is_marker <- cbind(seq_along(share) == marker) + 0
  has_marker <- sum_over_seen(holes, is_marker, length(holes$per_obs), problem$engine)
  weight <- observed$weight * drop(has_marker)
  with_marker <- seen_weights(holes, weight, problem$n_vars, problem$engine)
  apart <- is_apart(with_marker, sum(weight))
  placed <- which(observed$is_active & !apart & with_marker >= 1)
  own <- is_apart(observed$seen - with_marker, sum(observed$weight - weight))
  # Forms that share most of their variables cannot be reflected.
  if (sum(!own[placed]) > 2 * sum(apart) || min(length(placed), sum(weight > 0) - 1) <= rank ||
    problem$n_vars > form_trial[["variables"]]) {
    return(NULL)
  }
  form <- revise(with_obs_weight(problem, sqrt(weight)), active = placed)
  model <- starting_model(form, observed, rank)
  sums <- view_gram(problem$view, problem$engine)$off_diagonal
  together <- (outer(observed$seen, observed$seen, "+") - sum(observed$weight)) * !holes$lists_seen
  pattern <- revise(holes$pattern, obs_weight = sqrt(observed$weight[holes$rows]))
  together[holes$columns, holes$columns] <- together[holes$columns, holes$columns] +
    view_gram(pattern, problem$engine)$off_diagonal
  variance <- observed$variance
  while (length(left <- setdiff(problem$active, placed)) > 0) {
    j <- left[[which.max(colSums(sqrt(abs(together[placed, left, drop = FALSE]))))]]
    known <- model$loadings[placed, , drop = FALSE] / sqrt(variance[placed])
    system <- crossprod(known, known * together[placed, j]) + diag(rank)
    model$loadings[j, ] <- solve(system, crossprod(known, sums[placed, j] / sqrt(variance[placed])))
    noise <- max(variance[[j]] - sum(model$loadings[j, ]^2), least_start_noise * variance[[j]])
    model$noise[[j]] <- max(noise, observed$floor[[j]])
    placed <- c(placed, j)
  }
  model
}
