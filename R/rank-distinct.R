# The components that stand clear of the rest of the whitened spectrum, whose edge is read from
# the spectrum itself. See "Rank" in the methods vignette.

# The edge is extrapolated from the eigenvalues this far and twice as far down. The window is the
# same for every `max_rank`, as answers on real data would grow with it.
edge_window <- 20

# A narrower window says too little, and the threshold is then that of white noise.
least_edge_window <- 4

# A component is distinct at this multiple of an edge that correlated noise has raised.
distinct_ratio <- 1.33

# An edge within this factor of the white one, and one part in the window more, is that edge.
white_edge_ratio <- 1.05

# A run of equal components ends where an eigenvalue is this many times the next.
cliff_ratio <- 1.5

# A spectrum that falls by less than this over the window may be such a run, so more is read, up to
# `longest_spectrum` eigenvalues.
plateau_ratio <- 3
longest_spectrum <- 400

# The lowest level to which components not yet fitted are taken to have pushed the noise.
lowest_bulk_level <- 0.8

residual_dof <- function(whitened) max(whitened$problem$dof - whitened$rank, 1)

# The fit and the whitening use up some variables, which tells when there are few.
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
  pairs <- whitened_pairs(
    for_long_spectrum(problem), 0, fit$noise, count, accuracies[["loose"]], fit$vectors
  )
  list(spectrum = c(removed, pairs$values), rounding = rounding_margin * pairs$rounding)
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
    cliff <- last_cliff(spectrum, white)
    lowered <- max(white * bulk_level(spectrum, rank, n_vars, dof), pairs$rounding)
    threshold <- max(spectrum_threshold(spectrum, cliff, lowered, expected), pairs$rounding)
    count <- sum(spectrum > threshold)
    # While there are components to add, the fit at a higher rank will look past a plateau.
    plateau <- cliff == 0 && count <= rank && is_plateau(spectrum, rank, white)
    needed <- min(if (plateau) 2 * wanted else cliff + 2 * edge_window + 1, longest_spectrum)
    if (needed <= wanted || length(spectrum) < wanted) break
    wanted <- needed
  }
  # Total variances hide the edge, so a first component need only pass that of white noise.
  if (rank == 0) count <- max(count, spectrum[[1]] > lowered)
  list(spectrum = spectrum, threshold = threshold, count = count)
}

# The last place, from the window on, where the spectrum is above white noise and has a cliff; or 0.
last_cliff <- function(spectrum, white) {
  higher <- spectrum[-length(spectrum)]
  is_cliff <- higher > white & higher > cliff_ratio * spectrum[-1]
  max(0L, which(is_cliff & seq_along(higher) >= edge_window))
}

is_plateau <- function(spectrum, rank, white) {
  last <- spectrum[[length(spectrum)]]
  last > white && spectrum[[min(rank + 1, length(spectrum))]] < plateau_ratio * last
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

# Components not yet fitted are counted as noise, which lowers the rest of the spectrum. That
# matters only with few variables, and then the whole spectrum is at hand.
bulk_level <- function(spectrum, rank, n_vars, dof) {
  if (length(spectrum) < n_vars || n_vars - rank <= least_edge_window || dof < n_vars) {
    return(1)
  }
  # The Marchenko-Pastur law has its median near 1 - ratio / 3.
  level <- quick_median(spectrum[(rank + 1):n_vars]) / (1 - (n_vars - rank) / dof / 3)
  min(max(level * 1.02, lowest_bulk_level), 1)
}
