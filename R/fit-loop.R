# One run of the C loop, the records that hold its result, and its spectrum in units of the noise.

# What an estimator returns, in the units of the problem's Gram matrix and on its active variables.
new_estimate <- function(vectors, values, noise, rounding, diagonal = NULL, imputed = NULL,
                         next_value = Inf, ranks = integer(), iterations = integer(),
                         converged = logical(), changes = numeric(), gave_up = FALSE) {
  list(
    vectors = vectors, values = values, # the signal's orthonormal axes, and its size along them
    noise = noise, # of each variable
    rounding = rounding, # the error that floating point leaves in an eigenvalue
    diagonal = diagonal, imputed = imputed, # its distrusted cells, and after one more update
    next_value = next_value, # the first eigenvalue outside the fit
    ranks = ranks, iterations = iterations, converged = converged, # for each block
    changes = changes, # at each iterate of each block
    gave_up = gave_up, # whether the eigensolver missed its goal
    to_convergence = TRUE, # FALSE if the number of iterations was fixed
    total = NULL, # the total variance, unless it is the Gram matrix's trace
    center = NULL, # of all variables, in the data's units, if the estimator has moved it
    precise = NULL, # whether rounding spared the weakest component; NULL if `rounding` tells
    solver = NULL, # the one used, unless it is that of the problem's operator
    deviance = NULL, # of a likelihood fit, over the sample size and less a constant
    loading_prior = NULL, # of rarely observed variables, as in new_missing()
    obs_prior = NULL, # of the observations' noise factors, if they have any
    correlation = NULL, # of the noise, in each of the operator's pairs
    open_noise = NULL, # of closed rows, before they were closed
    excess = 0, # what noise at its floor adds to the deviance
    at_floor = integer(), # the variables whose noise was held up
    copies = integer(), # those for which the likelihood would go on rising as it fell
    undetermined = FALSE, # whether the loop stopped where its objective is flat
    n_spare = 0L, n_removed = 0L # components read off afterwards, and taken out beforehand
  )
}

# A `fit` of this `rank`, and the `problem` that it is a fit to. That has its variables multiplied
# by `factor`, and may have had dominant components taken out, which count in the rank alone.
new_whitened <- function(fit, problem, rank, factor = 1, variances = problem$gram$diagonal) {
  list(
    fit = fit, problem = problem, rank = rank, factor = factor,
    variances = variances, # of the multiplied variables, before anything was taken out
    floor = NULL, # of the noise, once the likelihood has been maximised
    source = NULL, # the problem before the factor
    obs_noise = NULL # by which its observations were divided, if they were
  )
}

# What a fit to nearly the same problem found, free of units: each variable's `share` of noise, and
# its standardised `loadings`. Estimators start from it, and skip their search for a start.
new_nearby <- function(share, loadings) list(share = share, loadings = loadings)

# NULL if the fit took dominant components out of the data, as those must be found anew.
nearby_start <- function(loadings, noise, n_removed) {
  noise <- pmax(noise, 0)
  variance <- rowSums(loadings^2) + noise
  variance[variance == 0] <- 1
  if (n_removed == 0) new_nearby(noise / variance, loadings / sqrt(variance))
}

# A variable that holds more than this share of the signal's span is hard to tell from its noise.
high_leverage <- 0.5

# A noise variance is not determined if its possible error is over this `share` of the variable's
# variance, and also over so many times `tol`.
undetermined_limits <- c(share = 1e-4, tolerances = 100)

# Two starts have reached the same maximum if their deviances for one row are this close.
same_deviance <- 1e-5

# An eigenvalue is accurate once it is this many times its rounding error. A noise variance needs
# the square of that ratio.
resolved_ratio <- 1e3

# One run of the loop. Rank 0 leaves everything to the noise. Pairs that `start` lacks are as
# observed.
impute <- function(problem, rank, settings, start = NULL, guesses = NULL) {
  gram <- problem$gram
  observed <- observed_cells(gram)
  if (rank == 0) {
    none <- gram$removed[, 0, drop = FALSE]
    fit <- new_estimate(none, numeric(), noise_alone(gram), 0, diagonal = 0 * observed)
    return(with_correlations(fit, gram, observed))
  }
  start <- start %||% if (settings$keeps_diagonal) observed else numeric(length(observed))
  if (length(start) < length(observed)) start <- replace(observed, seq_along(start), start)
  loop <- run_loop(gram, rank, settings, problem$engine, start, guesses)
  left <- observed - loop$imputed
  noise <- if (is.null(gram$pairs)) left else left[seq_along(gram$diagonal)]
  fit <- loop_estimate(loop, if (settings$safeguards) pmax.int(noise, 0) else noise)
  fit$converged <- fit$converged | !settings$imputes
  fit$to_convergence <- length(settings$iterations) == 0
  fit$undetermined <- stopped_on_flat(fit, gram, settings$tol, problem$engine)
  with_correlations(fit, gram, left)
}

# `left` is what the signal leaves in the distrusted cells.
with_correlations <- function(fit, gram, left) {
  if (!is.null(gram$pairs)) {
    covariance <- left[-seq_along(gram$diagonal)] / sqrt(2)
    bound <- pair_covariances(revise(fit, correlation = 1), gram$pairs)
    fit$correlation <- covariance / pmax(bound, abs(covariance), tiny)
  }
  fit
}

# The pairs as positions among all the variables, with correlations that some noise could have.
fitted_pairs <- function(fit, problem) {
  pairs <- problem$gram$pairs
  if (!is.null(pairs)) {
    correlation <- fit$correlation
    if (is.null(fit$deviance)) {
      correlation <- feasible_correlations(pairs, correlation, problem$engine)
    }
    list(
      first = problem$active[pairs$first], second = problem$active[pairs$second],
      correlation = correlation
    )
  }
}

pair_covariances <- function(fit, pairs) {
  fit$correlation * sqrt(pmax(fit$noise[pairs$first], 0) * pmax(fit$noise[pairs$second], 0))
}

# The noise variances that would give the observed variances at rank 0. Removing the rows' effects
# mixes the variables' noise, which this multiplicative iteration undoes. Signal can leave it no
# positive solution, so each stays above a tenth of its variance.
noise_alone <- function(gram) {
  noise <- gram$diagonal
  for (step in seq_len(most_rounds * !is.null(gram$closure))) {
    noise <- noise * gram$diagonal / pmax(closed_variances(noise, gram$closure), tiny)
    noise <- pmax(noise, gram$diagonal / 10)
  }
  noise
}

loop_estimate <- function(loop, noise) {
  new_estimate(
    loop$vectors, loop$values, noise, loop$rounding, loop$diagonal, loop$imputed, loop$next_value,
    loop$ranks, loop$iterations, loop$converged, loop$changes, loop$gave_up
  )
}

# The objective's curvature in a variable's noise is at most (1 - leverage)^2. Where
# that is tiny, the loop can stop far from the minimum.
stopped_on_flat <- function(fit, gram, tol, engine) {
  if (!fit$to_convergence || !all(fit$converged)) {
    return(FALSE)
  }
  leverage <- row_squares(fit$vectors, engine, fit$values > resolved_ratio * fit$rounding)
  at <- which(leverage > high_leverage)
  step <- abs(pmin(fit$imputed[at], gram$diagonal[at]) - fit$diagonal[at]) + fit$rounding
  share <- max(undetermined_limits[["share"]], undetermined_limits[["tolerances"]] * tol)
  any(step > share * (1 - leverage[at])^2 * gram$diagonal[at])
}

# The leading pairs of a problem's operator at a given diagonal.
leading_pairs <- function(problem, rank, diagonal, accuracy, guesses = NULL) {
  settings <- new_settings(imputes = FALSE, deflate = FALSE, accuracy = accuracy)
  impute(problem, rank, settings, start = diagonal, guesses)
}

# The 99th percentile of the Tracy-Widom law, which white noise then passes once in a hundred.
tracy_widom_margin <- 2.02

# Noise variances fit to divide by. The median that floors them is of those that are more than
# rounding.
floored_noise <- function(noise, rounding) {
  resolved <- noise[resolved_roots(noise, rounding) > 0]
  if (length(resolved) == 0) {
    return(rep(max(rounding_margin * rounding, .Machine$double.eps^2), length(noise)))
  }
  pmax(noise, noise_floor_share * quick_median(resolved))
}

# The leading pairs of W (S - diag(noise)) W, with W = diag(divisor)^(-1/2). The signal lies `near`
# the span of those columns.
whitened_pairs <- function(problem, noise, divisor, count, accuracy, near) {
  whitening <- 1 / sqrt(divisor)
  removed <- problem$gram$removed
  if (ncol(removed) > 0) removed <- orthonormalise(removed * whitening)
  problem$gram <- revise(problem$gram, whitening = whitening, removed = removed)
  pairs <- leading_pairs(
    problem, count, observed_cells(problem$gram) - noise, accuracy, near * whitening
  )
  c(pairs[c("vectors", "values", "rounding", "gave_up")], list(whitening = whitening))
}

# The C loop on the likelihood, from the noise and the correlations of `fit`.
likelihood_loop <- function(problem, fit, rank, settings, floor) {
  pairs <- problem$gram$pairs
  paired <- if (!is.null(pairs)) {
    list(
      correlation = feasible_correlations(pairs, fit$correlation, problem$engine),
      blocks = gram_blocks(problem, connected_sets(pairs, length(fit$noise)))
    )
  }
  guesses <- fit$vectors / sqrt(fit$noise)
  run_likelihood(problem$gram, rank, settings, problem$engine, fit$noise, floor, guesses, paired)
}

# The leading `values` of the Gram matrix once the noise of `fit` has been whitened, and their
# `rounding`.
noise_spectrum <- function(problem, fit, count, accuracy) {
  settings <- new_settings(max_iterations = 0L, tol = 1, accuracy = accuracy)
  loop <- likelihood_loop(problem, fit, count, settings, tiny + 0 * fit$noise)
  list(values = loop$values + 1, rounding = loop$rounding)
}

# The fit with the principal axes of the signal that whitened pairs stand for.
with_whitened_axes <- function(fit, pairs, problem) {
  removed <- problem$gram$removed
  directions <- pairs$vectors / pairs$whitening
  if (ncol(removed) > 0) directions <- directions - removed %*% crossprod(removed, directions)
  axes <- principal_axes(directions, problem$engine, resolved_roots(pairs$values, pairs$rounding))
  revise(fit, vectors = axes$vectors, values = axes$values)
}

# The Marchenko-Pastur edge for unit noise, plus a `margin` of Tracy-Widom deviations. Unequal
# case weights, given as a weight_table(), push the edge beyond that of Kish's sample size; the
# formulas are those of El Karoui (2007).
noise_edge <- function(dof, n_vars, weights = NULL, margin = tracy_widom_margin) {
  level <- (weights$level %||% 1) / max(weights$level %||% 1)
  count <- weights$count %||% 1
  count <- count * dof * sum(count * level^2) / sum(count * level)^2
  edge_at <- function(m) n_vars / m + sum(count * level / (1 - level * m))
  m <- stats::optimize(edge_at, 0:1, tol = sqrt(.Machine$double.eps))$minimum
  deviation <- (n_vars / m^3 + sum(count * (level / (1 - level * m))^3))^(1 / 3)
  (edge_at(m) + margin * deviation) / sum(count * level)
}

# The expected leading `count` eigenvalues of white noise, from the Marchenko-Pastur law.
white_eigenvalues <- function(dof, n_vars, count) {
  ratio <- (n_vars - 1 / 2) / (dof - 1 / 2)
  angle <- (seq_len(2000) - 1 / 2) * pi / 2000
  values <- 1 + ratio + 2 * sqrt(ratio) * cos(angle)
  density <- proportions(sin(angle)^2 / values)
  above <- (seq_len(count) - 3 / 4) / (min(n_vars, dof) - 1 / 2)
  stats::approx(cumsum(density) - density / 2, values, above, rule = 2)$y
}

# How many of the leading `count` eigenvalues stand above the edge, once the variables are whitened
# by the noise of `fit`.
count_above_edge <- function(problem, fit, count, accuracy, near) {
  divisor <- floored_noise(fit$noise, fit$rounding)
  noise <- c(fit$noise, sqrt(2) * pair_covariances(fit, problem$gram$pairs))
  pairs <- whitened_pairs(problem, noise, divisor, count, accuracy, near)
  dof <- max(problem$dof - length(fit$values) - ncol(problem$gram$removed), 1)
  edge <- noise_edge(dof, problem_dimension(problem), problem$weight_table)
  sum(pairs$values > max(edge - 1, rounding_margin * pairs$rounding))
}

# These cells of tcrossprod(loadings, other).
signal_cells <- function(loadings, rows, columns, other = loadings) {
  rowSums(loadings[rows, , drop = FALSE] * other[columns, , drop = FALSE])
}
