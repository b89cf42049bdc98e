# A variable that holds more than this share of the signal's span is hard to tell from its noise.
high_leverage <- 0.5

# The loop has not determined a variance that it may still be off by more than this share.
undetermined_share <- 1e-4

# An eigenvalue is resolved at this many times the rounding, and noise at the square of that.
resolved_ratio <- 1e3

# One run of the loop. Rank 0 leaves everything to the noise.
impute <- function(problem, rank, settings, start = NULL, guesses = NULL) {
  gram <- problem$gram
  deleted <- function() numeric(length(gram$diagonal))
  if (rank == 0) {
    none <- gram$removed[, 0, drop = FALSE]
    return(new_estimate(none, numeric(), noise_alone(gram), 0, diagonal = deleted()))
  }
  start <- start %||% if (settings$keeps_diagonal) gram$diagonal else deleted()
  loop <- run_loop(gram, rank, settings, problem$engine, start, guesses)
  noise <- gram$diagonal - loop$imputed
  fit <- loop_estimate(loop, if (settings$safeguards) pmax.int(noise, 0) else noise)
  fit$converged <- fit$converged | !settings$imputes
  fit$to_convergence <- length(settings$iterations) == 0
  fit$undetermined <- stopped_on_flat(fit, gram, problem$engine)
  fit
}

# The noise that would give the observed variances with no signal. In closed rows each variable has
# shed some of its own and gained some of the others'. Where signal leaves that with no positive
# solution, a tenth of the variance stands in.
noise_alone <- function(gram) {
  noise <- gram$diagonal
  for (step in seq_len(30 * !is.null(gram$closure))) {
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
stopped_on_flat <- function(fit, gram, engine) {
  if (!fit$to_convergence || !all(fit$converged)) {
    return(FALSE)
  }
  leverage <- row_squares(fit$vectors, engine, fit$values > resolved_ratio * fit$rounding)
  at <- which(leverage > high_leverage)
  step <- abs(pmin(fit$imputed[at], gram$diagonal[at]) - fit$diagonal[at]) + fit$rounding
  any(step > undetermined_share * (1 - leverage[at])^2 * gram$diagonal[at])
}

# The leading pairs of a problem's operator at a given diagonal.
leading_pairs <- function(problem, rank, diagonal, accuracy, guesses = NULL) {
  settings <- new_settings(imputes = FALSE, deflate = FALSE, accuracy = accuracy)
  impute(problem, rank, settings, start = diagonal, guesses)
}
