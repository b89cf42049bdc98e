# Fits in units of the noise. Scaling by the total variances would free a fit of the variables'
# units, but under a very strong component those say nothing of the noise. So components enter in
# tiers, and the variables are scaled again by their noise after each.

# A loose fit may leave a variable no noise, and whitening would make a component of it. So the
# noise that a start hands on is at least this part of the median.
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
  new_whitened(fit, rescale_variables(problem, factor), rank, factor)
}

# The rank that adds the components within a tier of the first that the `last` fit left out.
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

# A loose deflated fit to the variables divided by the noise of the `last` fit, or of none.
whitened_fit <- function(problem, rank, last, settings = loose_settings()) {
  factor <- whitening_factor(problem, last)
  scaled <- rescale_variables(problem, factor)
  whitened <- impute_precisely(scaled, rank, settings, whitened_coarseness)
  revise(
    whitened, fit = revise(whitened$fit, noise = raised_noise(whitened$fit, whitened$problem)),
    factor = factor, source = problem
  )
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
