# Fits under components of very unequal strength. See "Any condition number" in the methods
# vignette. Components so strong that the Gram matrix rounds away what lies beneath them are taken
# out of the data itself.

# Components are removed once rounding passes this share of the first eigenvalue outside the fit.
# Whitening magnifies the rounding, so a fit that leads to that needs more digits.
fit_coarseness <- 3e-3
whitened_coarseness <- 1e-7

# Only a spectrum that spans this ratio has dominant components. At that strength noise cannot
# disturb plain PCA, which finds them.
dominant_ratio <- 1e8

# The ratio of eigenvalues that are fitted, or removed, together.
tier_width <- 100

# impute(), on what remains after removing any dominant components, as a new_whitened() record.
impute_precisely <- function(problem, rank, settings, coarsest = fit_coarseness) {
  refit_if_coarse(impute(problem, rank, settings), problem, rank, settings, coarsest)
}

refit_if_coarse <- function(fit, problem, rank, settings, coarsest = fit_coarseness) {
  variances <- problem$gram$diagonal
  too_coarse <- fit$rounding > coarsest * abs(fit$next_value)
  has_data <- !is.null(problem$view)
  # A diagonal that stays deleted keeps the dominant components' bias, which is part of its answer.
  restores_diagonal <- settings$imputes || settings$keeps_diagonal
  if (too_coarse && has_data && settings$safeguards && restores_diagonal) {
    problem <- remove_dominant(problem, rank)
    removed <- length(problem$dominant_values)
    if (removed > 0) fit <- impute(problem, if (problem$exhausted) 0 else rank - removed, settings)
  }
  new_whitened(fit, problem, rank, variances = variances)
}

remove_dominant <- function(problem, rank) {
  repeat {
    least <- sum(problem$imputed_variance) + data_rounding(problem)^2
    problem$exhausted <- sum(problem$gram$diagonal) <= least
    remaining <- rank - length(problem$dominant_values)
    if (remaining == 0 || problem$exhausted) {
      return(problem)
    }
    pca <- leading_pairs(as_independent(problem), remaining, problem$gram$diagonal, full_accuracy)
    if (pca$values[[1]] <= dominant_ratio * pca$next_value) {
      return(problem)
    }
    # Weaker eigenvectors are not yet accurate enough to subtract.
    leading <- pca$values >= pca$values[[1]] / tier_width
    problem <- remove_components(problem, pca$vectors[, leading, drop = FALSE])
  }
}

# The size of the error that storing the data in doubles has already made.
data_rounding <- function(problem) 2 * .Machine$double.eps * sqrt(problem$magnitude)

remove_components <- function(problem, vectors) {
  view <- problem$view
  subtract <- function(scores, basis) {
    revise(view, scores = cbind(view$scores, scores), basis = cbind(view$basis, basis))
  }
  basis <- spread_active(vectors, problem)
  weight <- view$obs_weight %||% 1
  scores <- view_multiply(revise(view, obs_weight = NULL), basis, problem$engine)
  # Regressing the residual on the scores removes what the eigensolver left.
  leftover <- view_cross(subtract(scores, basis), scores * weight, problem$engine)
  basis <- basis + leftover %*% solve(crossprod(scores * weight), tol = 0)
  view <- subtract(scores, basis)
  problem$dominant_values <- c(problem$dominant_values, colSums((scores * weight)^2))
  problem$gram$removed <- orthonormalise(view$basis[problem$active, , drop = FALSE])
  with_view(problem, view)
}

# The estimate with the removed components back in front, as a block of their own.
with_dominant <- function(whitened) {
  fit <- whitened$fit
  problem <- whitened$problem
  rank <- whitened$rank
  removed <- length(problem$dominant_values)
  fit$n_removed <- removed
  if (removed == 0) {
    return(fit)
  }
  if (problem$exhausted) fit$noise[] <- 0
  values <- c(problem$dominant_values, fit$values)
  fit$vectors <- extend_basis(orthonormalise(cbind(problem$gram$removed, fit$vectors)), rank)
  fit$values <- c(values, numeric(rank - length(values)))
  # An error in the data moves an eigenvalue by twice its product with the root.
  moved <- 2 * data_rounding(problem) * sqrt(abs(values[[length(values)]]))
  fit$rounding <- max(fit$rounding, moved / rounding_margin)
  fit$ranks <- c(removed, removed + fit$ranks, if (length(values) < rank) rank)
  padding <- length(fit$ranks) - length(fit$iterations) - 1
  fit$iterations <- c(0L, fit$iterations, integer(padding))
  fit$converged <- c(TRUE, fit$converged, rep(TRUE, padding))
  fit$changes <- c(0, fit$changes, numeric(padding))
  fit
}

is_precise <- function(estimate) {
  size <- abs(estimate$values)
  # Deflating the data tells an exact zero from a small value; the Gram matrix cannot.
  if (estimate$n_removed > 0) size <- size[size > 0]
  # Beside noise that is well resolved, a tiny eigenvalue is a matter of rank.
  all(size > resolved_ratio * estimate$rounding) ||
    max(estimate$noise) > resolved_ratio^2 * estimate$rounding
}

# Fits in units of the noise. Scaling by the total variances would free a fit of the variables'
# units, but under a very strong component those say nothing of the noise. So components enter in
# tiers, and the variables are scaled again by their noise after each.

# A rough fit may give a variable no noise, and whitening would then make a component of it. So a
# start's noise variances are at least this share of their median.
least_start_noise <- 0.05

whitened_start <- function(problem, rank) {
  whitened <- NULL
  while (!isTRUE(whitened$rank == rank)) {
    whitened <- whitened_fit(problem, next_tier(problem, rank, whitened), whitened)
  }
  whitened
}

whitened_nearby <- function(problem, rank) {
  share <- problem$nearby$share[problem$active]
  share <- pmax(share, least_start_noise * quick_median(share))
  factor <- 1 / sqrt(share * problem$gram$diagonal)
  vectors <- problem$nearby$loadings[problem$active, , drop = FALSE] / sqrt(share)
  whitened_variances <- 1 / share
  fit <- new_estimate(
    vectors, colSums(vectors^2), rep(1, length(share)),
    .Machine$double.eps * sum(whitened_variances)
  )
  problem <- rescale_variables(problem, factor)
  pairs <- problem$gram$pairs
  left <- observed_cells(problem$gram) -
    c(0 * share, sqrt(2) * signal_cells(vectors, pairs$first, pairs$second))
  new_whitened(with_correlations(fit, problem$gram, left), problem, rank, factor)
}

# The next rank to fit. It adds the first component that the `last` fit left out, and those whose
# eigenvalues are within a factor `tier_width` of that one's.
next_tier <- function(problem, rank, last) {
  done <- last$rank %||% 0L
  if (done >= rank - 1) {
    return(rank)
  }
  scaled <- rescale_variables(problem, whitening_factor(problem, last))
  spectrum <- leading_pairs(scaled, rank, scaled$gram$diagonal, accuracies[["rough"]])$values
  max(done + 1L, sum(spectrum > spectrum[[done + 1]] / tier_width))
}

whitening_factor <- function(problem, last) {
  noise <- if (is.null(last)) problem$gram$diagonal else last$fit$noise / last$factor^2
  1 / sqrt(ifelse(noise > tiny, noise, 1))
}

# A loose deflated fit to the variables divided by the noise of the `last` fit, or of none. If most
# of that noise proves to be signal, the true noise is under the fit's tolerance or its rounding. So
# the fit is made again from its own noise, until the two are within a tier.
whitened_fit <- function(problem, rank, last, settings = loose_settings()) {
  for (round in seq_len(most_search_rounds)) {
    factor <- whitening_factor(problem, last)
    scaled <- rescale_variables(problem, factor)
    last <- impute_precisely(scaled, rank, settings, whitened_coarseness)
    noise <- raised_noise(last$fit, last$problem)
    # A variable that was removed whole only looked dominant, beside others scaled far too small.
    alone <- rowSums(last$problem$gram$removed^2) > 1 - 1 / dominant_ratio
    noise[alone] <- last$variances[alone]
    last <- revise(last, fit = revise(last$fit, noise = noise), factor = factor, source = problem)
    if (quick_median(noise) > 1 / tier_width) break
  }
  last
}

# The `last` fit as a start for nearly the same problem. It must have had no dominant components.
resumed_fit <- function(problem, last) {
  factor <- whitening_factor(problem, last)
  fit <- revise(last$fit, vectors = last$fit$vectors / sqrt(last$fit$noise), noise = 1 + 0 * factor)
  revise(new_whitened(fit, rescale_variables(problem, factor), last$rank, factor), source = problem)
}

raised_noise <- function(fit, problem) {
  # A variable with much leverage may have taken its own noise for signal.
  next_value <- if (is.finite(fit$next_value)) abs(fit$next_value) else 0
  raised <- pmin(
    fit$noise + row_squares(fit$vectors, problem$engine)^2 * next_value,
    pmax.int(problem$gram$diagonal, fit$noise)
  )
  pmax(
    raised, least_start_noise * quick_median(fit$noise), rounding_margin * fit$rounding,
    data_rounding(problem)^2 / length(raised), tiny
  )
}

# The maximum that is reached from `noise`, as a whitened fit. One that has a floor keeps it.
maximise_likelihood <- function(whitened, settings, noise = whitened$fit$noise) {
  fit <- whitened$fit
  problem <- whitened$problem
  if (length(fit$values) == 0) {
    return(whitened)
  }
  # The floor on a uniqueness is factanal()'s where noise is plentiful, and lower where it is not.
  share <- noise_floor_share * min(1 / 2, quick_median(fit$noise / whitened$variances))
  floor <- whitened$floor %||% (share * whitened$variances)
  floor <- pmax(floor, rounding_margin * fit$rounding, tiny)
  loop <- likelihood_loop(problem, revise(fit, noise = noise), length(fit$values), settings, floor)
  noise <- loop$noise
  fit <- revise(
    loop_estimate(loop, noise), rounding = fit$rounding, at_floor = which(loop$at_floor),
    deviance = loop$objective, excess = loop$held_gradient, correlation = loop$correlation
  )
  pairs <- c(loop[c("vectors", "values", "rounding")], list(whitening = 1 / sqrt(noise)))
  revise(whitened, fit = with_whitened_axes(fit, pairs, problem), floor = floor)
}

# An estimate whose variables were multiplied by `factor`, in the units that they had before.
unwhiten <- function(fit, factor, engine) {
  strengths <- resolved_roots(fit$values, fit$rounding)
  axes <- principal_axes(scale_cells(fit$vectors, 1 / factor, strengths), engine)
  axes$values[-seq_len(sum(strengths > 0))] <- 0
  revise(
    fit, vectors = axes$vectors, values = axes$values, noise = fit$noise / factor^2,
    precise = is_precise(fit), rounding = 0
  )
}
