# The two rules for the rank. See "Rank" in the methods vignette.

rank_rules <- c("distinct", "detectable")

# Observations are evened out once their noise factors spread by more than this, in logs. Less
# than that moves the edge by under its own sampling error.
uneven_rows <- 0.15

# Components join the fit only if they are within this factor of the first new one. Far weaker ones
# may only be the shadow of those, which the noise still holds.
rank_step_width <- 30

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
    clear <- reading$spectrum[seq_len(reading$count)]
    rank <- min(sum(clear > clear[[rank + 1]] / rank_step_width), limit)
  }
  fit <- whitened$fit
  at_rounding <- quick_median(fit$noise) <= 2 * rounding_margin * fit$rounding
  c(reading, list(at_rounding = at_rounding && !whitened$problem$exhausted))
}

# A loose fit by maximum likelihood, which is free of the variables' units. Noise that varies by
# observation would pass for components, so the observations are evened out.
fit_for_rank <- function(problem, rank, last) {
  if (!is.null(problem$holes)) {
    # Filled cells have no residual, and the whitening allows for that as for any quiet variable.
    filled <- fill_problem(problem, rank, rough_fill_settings())$problem
    problem <- with_gram(revise(filled, imputed_variance = 0), rank + spare_eigenvalues)
    if (!is.null(last)) last <- revise(last, source = NULL)
  }
  even <- function(obs_noise) even_observations(problem, obs_noise, rank + spare_eigenvalues)
  even_and_fit(problem, rank, last, even, noise_floor_share, uneven_rows, max_rounds = 1)$fit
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
