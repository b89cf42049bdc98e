# Whether a component stands above the noise. See "Rank" in the methods vignette.

# The Marchenko-Pastur edge for unit noise, plus the 99% Tracy-Widom margin.
noise_edge <- function(dof, n_vars) {
  root <- sqrt(dof) + sqrt(n_vars)
  (root^2 + 2.02 * root * (1 / sqrt(dof) + 1 / sqrt(n_vars))^(1 / 3)) / dof
}

# Whitens by the noise of `fit`, and compares the first eigenvalue beyond the
# fit's own with the edge. The spectrum shows `extra` of them.
edge_test <- function(problem, fit, extra = 1) {
  rank <- length(fit$values)
  removed <- ncol(problem$gram$removed)
  n_vars <- length(problem$gram$active)
  # A quiet variable's noise is known only roughly, and its error would pass for a component.
  count <- min(rank + extra, n_vars - removed)
  pairs <- whitened_pairs(problem, fit, count, accuracy = 1e-3, floor_share = 0.1)
  edge <- noise_edge(max(problem$dof - rank - removed, 1), n_vars)
  beyond <- pairs$values[rank + 1]
  list(
    spectrum = c(problem$dominant_values / stats::median(1 / pairs$weight^2), pairs$values + 1),
    edge = edge, at_rounding = 100 * pairs$rounding > edge - 1 && !isTRUE(problem$exhausted),
    above = !isTRUE(problem$exhausted) && isTRUE(beyond > max(edge - 1, 100 * pairs$rounding))
  )
}

# The test of rank `rank` against the next, on complete data or cross-products.
test_rank <- function(problem, rank, settings, extra) {
  # Whitening magnifies the rounding, so this needs more digits than a fit does.
  stage <- impute_precisely(problem, rank, settings, coarsest = 1e-7)
  if (!is.null(problem$view) && abs(stage$fit$next_value) <= data_rounding(problem)^2) {
    stage$problem$exhausted <- TRUE
  } else if (!is.null(problem$view) && !isTRUE(stage$problem$exhausted)) {
    stage$problem <- equalise_observations(stage$problem, stage$fit)
    stage$fit <- impute(stage$problem, length(stage$fit$values), settings)
  }
  edge_test(stage$problem, stage$fit, extra)
}

# Noise that varies by observation pushes eigenvalues past the edge, so each
# observation is divided by the size of its whitened residual.
equalise_observations <- function(problem, fit) {
  view <- problem$view
  engine <- problem$engine
  pairs <- whitened_pairs(problem, fit, length(fit$values), accuracy = 1e-3)
  weight <- drop(spread_active(pairs$weight, problem))
  whitened <- view_with(view, multiplier = view$multiplier * weight)
  if (!is.null(view$basis)) whitened$basis <- view$basis * weight
  signal <- spread_active(cbind(pairs$removed, pairs$vectors), problem)
  total <- view_squares(whitened, engine, per_variable = FALSE)
  residual <- total - rowSums(view_multiply(whitened, signal, engine)^2)
  residual <- floored_noise(residual, .Machine$double.eps * max(total))
  obs_weight <- sqrt(min(residual) / residual)
  if (problem$center_estimated) {
    # The plain mean carries the noisy observations' error into the quiet ones.
    shift <- view_cross(view, as.matrix(obs_weight^2 / sum(obs_weight^2)), engine)
    view$center <- view$center + drop(shift) / view$multiplier
  }
  with_view(problem, view_with(view, obs_weight = obs_weight))
}

# With missing cells the whitened matrix is that of the residuals, zero where
# unobserved, and rescaled so that every row and column has the same variance.
test_rank_incomplete <- function(problem, rank, settings, extra) {
  check_memory(
    48 * problem$n_obs * problem$n_vars, "Choosing the rank of incomplete data", "Give `rank`."
  )
  fit <- incomplete_residuals(problem, rank, settings)
  observed <- fit$observed
  size <- floored_noise(rowSums(fit$residuals^2) / pmax(rowSums(observed) - rank, 1), 0)
  columns <- rep(1, ncol(observed))
  for (sweep in 1:20) {
    rows <- ncol(observed) / pmax(drop(observed %*% columns), 1e-3)
    columns <- nrow(observed) / drop(crossprod(observed, rows))
  }
  whitened <- fit$residuals * sqrt(rows / size / problem$n_obs)
  whitened <- whitened * rep(sqrt(columns), each = nrow(whitened))
  residual <- list(
    view = as_input(whitened)$view, n_obs = nrow(whitened), n_vars = ncol(whitened), n_missing = 0,
    control = problem$control, engine = problem$engine
  )
  edge <- noise_edge(max(problem$dof - rank, 1), ncol(whitened))
  spectrum <- 0
  if (!fit$exact) {
    residual <- with_gram(residual, extra)
    count <- min(extra, length(residual$gram$active))
    spectrum <- leading_pairs(residual, count, residual$gram$diagonal, accuracy = 1e-3)$values
  }
  list(
    spectrum = c(fit$strengths + 1, spectrum), edge = edge, at_rounding = fit$exact,
    above = spectrum[[1]] > edge
  )
}
