# The components that stand clear of the rest of the whitened spectrum, whose edge is read from
# the spectrum itself. See "Rank" in the methods vignette.
search_distinct <- function(problem, limit) {
  stage <- NULL
  rank <- 0L
  repeat {
    stage <- whitened_stage(problem, rank, stage)
    reading <- read_spectrum(stage, problem$dof)
    spectrum <- reading$spectrum
    count <- sum(spectrum > reading$threshold)
    # Total variances hide the edge, so a first component need only pass that of white noise.
    if (rank == 0) count <- max(count, spectrum[[1]] > reading$white)
    if (count <= rank || rank == limit) break
    # Far weaker ones may only be the shadow of these, which the noise still holds.
    rank <- min(sum(spectrum[seq_len(count)] > spectrum[[rank + 1]] / 30), limit)
  }
  new_selection(
    min(count, limit), spectrum, reading$threshold, limit, count > limit, reading$at_rounding,
    "distinct"
  )
}

# A loose fit by maximum likelihood, which is free of the variables' units. Noise that varies by
# observation would pass for components, so where it does the observations are evened out.
whitened_stage <- function(problem, rank, last) {
  # Unless cells are filled again, the last stage's operator still holds.
  kept <- if (is.null(problem$holes)) last$weighted
  problem <- filled_for_rank(problem, rank, new_settings(tol = 1e-4, max_iterations = 50L))
  evened <- function(trusted) {
    if (is.null(trusted)) problem else reweigh_gram(problem, evened_weight(problem, trusted))
  }
  fit_with <- function(trusted, last, weighted = evened(trusted)) {
    factor <- whitening_factor(weighted, last)
    stage <- rough_stage(rescale_variables(weighted, factor), factor, rank, coarsest = 1e-7)
    loose <- new_settings(tol = 0.02, max_iterations = 20L, accuracy = 0.01)
    stage$fit <- maximise_likelihood(stage, loose)
    c(stage, list(weighted = weighted, trusted = trusted))
  }
  stage <- fit_with(last$trusted, last, kept %||% evened(last$trusted))
  if (is.null(problem$view) || stage$problem$exhausted) {
    return(stage)
  }
  trusted <- read_observations(problem, stage$weighted$view, stage)$trusted
  uneven <- stats::sd(log(trusted / (last$trusted %||% 1))) > 0.15
  if (isTRUE(uneven)) fit_with(trusted, stage) else stage
}

# The window is the same for every `max_rank`, as real answers would grow with it. It widens only
# to take in a cliff, at which a run of equal components ends.
read_spectrum <- function(stage, dof) {
  n_vars <- length(stage$problem$active)
  most <- floor(min(n_vars, dof))
  dof <- max(dof - stage$rank, 1)
  # The fit and the whitening use up some variables, which tells when there are few.
  white <- noise_edge(dof, max(n_vars - stage$rank - 2, 1))
  pairs <- whitened_spectrum(stage, min(max(41, stage$rank + 21), most))
  repeat {
    spectrum <- pairs$spectrum
    cliff <- last_cliff(spectrum, white)
    lowered <- white * bulk_level(spectrum, stage$rank, n_vars, dof)
    threshold <- spectrum_threshold(spectrum, cliff, lowered, (1 + sqrt(n_vars / dof))^2)
    # While there are components to add, a later stage will look past a plateau.
    plateau <- cliff == 0 && sum(spectrum > threshold) <= stage$rank &&
      is_plateau(spectrum, stage$rank, white)
    wanted <- min(if (plateau) 2 * length(spectrum) else cliff + 41, most, 400)
    if (wanted <= length(spectrum)) break
    pairs <- whitened_spectrum(stage, wanted)
  }
  list(
    spectrum = spectrum, white = max(lowered, 100 * pairs$rounding),
    threshold = max(threshold, 100 * pairs$rounding),
    at_rounding = stats::median(stage$fit$noise) <= 200 * stage$fit$rounding &&
      !stage$problem$exhausted
  )
}

whitened_spectrum <- function(stage, count) {
  problem <- stage$problem
  fit <- stage$fit
  removed <- problem$dominant_values / stats::median(fit$noise)
  count <- count - length(removed)
  if (problem$exhausted || count < 1) {
    return(list(spectrum = c(removed, numeric(max(count, 0))), rounding = 0))
  }
  if (!is.null(problem$gram$off_diagonal) && length(problem$active) <= 150) {
    problem$gram$solver <- "dense"
  }
  weight <- 1 / sqrt(fit$noise)
  pairs <- weighted_pairs(problem, weight, problem$gram$diagonal, count, 0.025, fit$vectors)
  list(spectrum = c(removed, pairs$values), rounding = pairs$rounding)
}

# The last place, from 20 on, where the spectrum is above white noise and falls by a third; or 0.
last_cliff <- function(spectrum, white) {
  higher <- spectrum[-length(spectrum)]
  max(0L, which(seq_along(higher) >= 20 & higher > white & spectrum[-1] < higher / 1.5))
}

is_plateau <- function(spectrum, rank, white) {
  last <- spectrum[[length(spectrum)]]
  last > white && spectrum[[min(rank + 1, length(spectrum))]] < 3 * last
}

# Near the top of a noise spectrum, the k-th value lies below the edge by a multiple of k^(2/3).
spectrum_threshold <- function(spectrum, cliff, white, expected) {
  bulk <- spectrum[(cliff + 1):length(spectrum)]
  half <- min(20, (length(bulk) - 1) %/% 2)
  if (half < 4) {
    return(white)
  }
  ends <- pmax(bulk[c(half + 1, 2 * half + 1)], 0)
  edge <- ends[[1]] + (ends[[1]] - ends[[2]]) / (2^(2 / 3) - 1)
  # A short spectrum shows its edge less surely.
  if (edge < (1.05 + 1 / half) * expected) white else 1.33 * edge
}

# Components not yet fitted are counted as noise, which lowers the rest of the spectrum. That
# matters only with few variables, and then the whole spectrum is at hand.
bulk_level <- function(spectrum, rank, n_vars, dof) {
  if (length(spectrum) < n_vars || n_vars - rank < 5 || dof < n_vars) {
    return(1)
  }
  # The Marchenko-Pastur law has its median near 1 - ratio / 3.
  level <- stats::median(spectrum[(rank + 1):n_vars]) / (1 - (n_vars - rank) / dof / 3)
  min(max(level * 1.02, 0.8), 1)
}
