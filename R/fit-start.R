# A deflated fit that does not depend on the variables' units.
#
# Scaling by the total variances would do, but under a very strong component those say nothing of
# the noise. So the variables are scaled again by their noise after each tier of the spectrum.
# Returns the `fit`, its `rank`, the `problem` that it is a fit to, the `factor` that scaled that
# problem, and its `variances` before anything was removed.
whitened_start <- function(problem, rank, coarsest = 1e-5) {
  start <- NULL
  while (!isTRUE(start$rank == rank)) start <- next_tier(problem, rank, start, coarsest)
  start
}

# Adds the components within a factor of 100 of the first that the `last` start left out.
next_tier <- function(problem, rank, last, coarsest = 1e-5) {
  factor <- whitening_factor(problem, last)
  whitened <- rescale_variables(problem, factor)
  done <- last$rank %||% 0L
  if (done < rank - 1) {
    spectrum <- leading_pairs(whitened, rank, whitened$gram$diagonal, accuracy = 0.1)$values
    done <- max(done, sum(spectrum > spectrum[[done + 1]] / 100) - 1L)
  }
  rough_stage(whitened, factor, min(done + 1L, rank), coarsest)
}

whitening_factor <- function(problem, last) {
  noise <- if (is.null(last)) problem$gram$diagonal else last$fit$noise / last$factor^2
  1 / sqrt(ifelse(noise > 1e-300, noise, 1))
}

rough_stage <- function(whitened, factor, rank, coarsest) {
  rough <- new_settings(tol = 0.03, max_iterations = 20L, accuracy = 0.003)
  stage <- impute_precisely(whitened, rank, rough, coarsest)
  list(
    fit = revise(stage$fit, noise = steadied_noise(stage$fit, stage$problem)),
    problem = stage$problem, factor = factor, rank = rank, variances = whitened$gram$diagonal
  )
}

# A loose fit may leave a variable no noise, and whitening would make a component of it.
steadied_noise <- function(fit, problem) {
  beneath <- if (is.finite(fit$next_value)) abs(fit$next_value) else 0
  lowest <- max(100 * fit$rounding, data_rounding(problem)^2 / length(fit$noise))
  raised <- pmin(fit$noise + rowSums(fit$vectors^2)^2 * beneath, problem$gram$diagonal)
  pmax(raised, stats::median(fit$noise) / 20, lowest, 1e-200)
}

# A fit to a problem whose variables were multiplied by `factor`, in the units it had before.
unscale_estimate <- function(fit, factor) {
  strengths <- resolved_roots(fit$values, fit$rounding)
  axes <- principal_axes(fit$vectors * rep(strengths, each = length(factor)) / factor)
  axes$values[-seq_len(sum(strengths > 0))] <- 0
  revise(
    fit, vectors = axes$vectors, values = axes$values, noise = fit$noise / factor^2,
    precise = is_precise(fit), rounding = 0
  )
}
