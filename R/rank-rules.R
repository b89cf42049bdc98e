# The two rules for the rank. See "Rank" in the methods vignette.

rank_rules <- c("distinct", "detectable")

# Rows are weighted by their noise if the standard deviation of its log is over this. Less than that
# moves the edge by under its own sampling error.
uneven_rows <- 0.15

search_rank <- function(problem, max_rank, rule) {
  if (is.na(problem$dof)) {
    abort("argument", "Choosing the rank needs the sample size. Give `n_obs`.")
  }
  ranks <- seq_len(largest_rank(problem))
  size_limit <- max(1L, ranks[identifies(problem, ranks) & ranks < problem$dof])
  limit <- min(max_rank, size_limit)
  # "distinct" can lower its count at a higher rank, so it must not stop at `max_rank`.
  reading <- if (rule == "distinct") {
    raise_rank(problem, size_limit, read_distinct)
  } else {
    raise_rank(problem, limit, read_detectable)
  }
  new_selection(
    min(reading$count, limit), reading$spectrum, reading$threshold, limit, reading$count > limit,
    reading$at_rounding, rule, size_limit
  )
}

# Fits ever higher ranks until `read()` counts no more components than the fit has.
raise_rank <- function(problem, limit, read) {
  whitened <- NULL
  rank <- 0L
  repeat {
    whitened <- fit_for_rank(problem, rank, whitened)
    reading <- read(whitened)
    if (reading$count <= rank || rank == limit) break
    rank <- min(reading$count, limit)
  }
  fit <- whitened$fit
  at_rounding <- quick_median(fit$noise) <= 2 * rounding_margin * fit$rounding
  c(reading, list(at_rounding = at_rounding && !whitened$problem$exhausted))
}

# A loose fit by maximum likelihood, which is free of the variables' units. Noise that varies by
# observation would pass for components, so the observations are weighted by its inverse.
fit_for_rank <- function(problem, rank, last) {
  if (!is.null(problem$holes)) {
    # Filled cells have no residual, and the whitening allows for that as for any quiet variable.
    filled <- if (rank > 0) filled_problem(fit_observed(problem, rank, rough_settings()))
    problem <- with_gram(filled %||% revise(problem, holes = NULL), rank + spare_eigenvalues)
    if (!is.null(last)) last <- revise(last, source = NULL)
  }
  even <- function(obs_noise) even_observations(problem, obs_noise, rank + spare_eigenvalues)
  maximise <- function(start) maximise_likelihood(start, loose_settings())
  even_and_fit(problem, rank, last, even, maximise, uneven_rows, max_rounds = 1)$fit
}

# How many eigenvalues beyond the rank "detectable" shows.
spare_eigenvalues <- 4L

# One more component, if the next eigenvalue passes the edge of white noise.
read_detectable <- function(whitened) {
  rank <- whitened$rank
  pairs <- whitened_spectrum(whitened, rank + spare_eigenvalues)
  threshold <- max(white_threshold(whitened), pairs$rounding)
  count <- rank + isTRUE(pairs$spectrum[rank + 1] > threshold)
  list(spectrum = pairs$spectrum, threshold = threshold, count = count)
}

# The components that stand clear of the rest of the whitened spectrum, whose edge is read from
# the spectrum itself. See "Rank" in the methods vignette.

# The edge is extrapolated from the eigenvalues this far and twice as far down. The window is the
# same for every `max_rank`, as answers on real data would grow with it.
edge_window <- 20

# A narrower window says too little, and the threshold is then that of white noise.
least_edge_window <- 4

# A component is distinct at this multiple of an edge that correlated noise has raised.
distinct_ratio <- 1.33

# The noise counts as white if the extrapolated edge is under (this + 1 / window) times the
# Marchenko-Pastur edge.
white_edge_ratio <- 1.05

# A cliff is an eigenvalue that is this many times the next. It ends a run of nearly equal
# components, and the edge is read from below it.
cliff_ratio <- 1.5

# A spectrum that falls by less than this over the window may be such a run, so more is read, up to
# `longest_spectrum` eigenvalues.
plateau_ratio <- 3
longest_spectrum <- 400

residual_dof <- function(whitened) max(whitened$problem$dof - whitened$rank, 1)

# The 99% point of the largest eigenvalue of white noise. Fitting and whitening use up r + 2
# dimensions, which matters when the variables are few.
white_threshold <- function(whitened) {
  n_vars <- max(problem_dimension(whitened$problem) - whitened$rank - 2, 1)
  noise_edge(residual_dof(whitened), n_vars, whitened$problem$weight_table)
}

# The leading eigenvalues, as many as there are up to `count`, and what `rounding` can reach.
whitened_spectrum <- function(whitened, count) {
  problem <- whitened$problem
  fit <- whitened$fit
  removed <- problem$dominant_values / quick_median(fit$noise)
  count <- floor(min(count, largest_rank(problem), problem_dimension(problem))) - length(removed)
  if (problem$exhausted || count < 1) {
    return(list(spectrum = c(removed, numeric(max(count, 0))), rounding = 0))
  }
  pairs <- noise_spectrum(problem, fit, count, accuracies[["loose"]])
  list(
    spectrum = as_if_unfilled(c(removed, pairs$values), whitened),
    rounding = rounding_margin * pairs$rounding
  )
}

# With a share q of the cells observed, a component that would have the eigenvalue 1 + s in complete
# data has 1 + q s before it is fitted. Once the fill includes it, it has (1 + s) / q, and so would
# confirm itself. This maps the second back to the first.
as_if_unfilled <- function(spectrum, whitened) {
  problem <- whitened$source$unfilled
  if (is.null(problem)) {
    return(spectrum)
  }
  seen <- 1 - count_missing(problem$holes) / problem$view$n_obs / problem$n_vars
  fitted <- seq_len(min(whitened$rank, length(spectrum)))
  sort(replace(spectrum, fitted, 1 + seen * (seen * spectrum[fitted] - 1)), decreasing = TRUE)
}

read_distinct <- function(whitened) {
  rank <- whitened$rank
  n_vars <- problem_dimension(whitened$problem)
  dof <- residual_dof(whitened)
  white <- white_threshold(whitened)
  expected <- noise_edge(dof, n_vars, whitened$problem$weight_table, margin = 0)
  wanted <- max(edge_window, rank) + edge_window + 1
  repeat {
    pairs <- whitened_spectrum(whitened, wanted)
    spectrum <- pairs$spectrum
    # The last place, from the window on, where the spectrum has a cliff above white noise; or 0.
    higher <- spectrum[-length(spectrum)]
    is_cliff <- higher > white & higher > cliff_ratio * spectrum[-1]
    cliff <- max(0L, which(is_cliff & seq_along(higher) >= edge_window))
    least <- max(white, pairs$rounding)
    threshold <- max(spectrum_threshold(spectrum, cliff, white, expected), least)
    count <- sum(spectrum > threshold)
    # While there are components to add, the fit at a higher rank will look past a plateau.
    last <- spectrum[[length(spectrum)]]
    plateau <- cliff == 0 && count <= rank && last > white &&
      spectrum[[min(rank + 1, length(spectrum))]] < plateau_ratio * last
    needed <- min(if (plateau) 2 * wanted else cliff + 2 * edge_window + 1, longest_spectrum)
    if (needed <= wanted || length(spectrum) < wanted) break
    wanted <- needed
  }
  # At rank 0 the whitening is by total variances, which distorts the edge. So a first component
  # need only pass that of white noise.
  if (rank == 0) count <- max(count, spectrum[[1]] > least)
  list(spectrum = spectrum, threshold = threshold, count = count)
}

# Near the top of a noise spectrum, the k-th value lies below the edge by a multiple of k^(2/3).
spectrum_threshold <- function(spectrum, cliff, white, expected) {
  bulk <- spectrum[(cliff + 1):length(spectrum)]
  window <- min(edge_window, (length(bulk) - 1) %/% 2)
  if (window < least_edge_window) {
    return(white)
  }
  ends <- pmax(bulk[c(window + 1, 2 * window + 1)], 0)
  edge <- ends[[1]] + (ends[[1]] - ends[[2]]) / (2^(2 / 3) - 1)
  if (edge < (white_edge_ratio + 1 / window) * expected) white else distinct_ratio * edge
}
