# Whether a component stands above the noise. See "Rank" in the methods vignette.

# The test of rank `rank` against the next, on complete data or cross-products.
test_rank <- function(problem, rank, settings, extra) {
  # Whitening magnifies the rounding, so this needs more digits than a fit does.
  stage <- impute_precisely(problem, rank, settings, coarsest = 1e-7)
  if (!is.null(problem$view) && abs(stage$fit$next_value) <= data_rounding(problem)^2) {
    stage$problem$exhausted <- TRUE
  } else if (!is.null(problem$view) && !stage$problem$exhausted) {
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
  whitened <- revise(view, multiplier = view$multiplier * weight)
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
  with_view(problem, revise(view, obs_weight = obs_weight))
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
  residual <- new_problem(
    nrow(whitened), ncol(whitened), problem$engine, problem$solver, as_input(whitened)$view
  )
  edge <- noise_edge(max(problem$dof - rank, 1), ncol(whitened))
  spectrum <- 0
  if (!fit$exact) {
    residual <- with_gram(residual, extra)
    count <- min(extra, length(residual$active))
    spectrum <- leading_pairs(residual, count, residual$gram$diagonal, accuracy = 1e-3)$values
  }
  list(
    spectrum = c(fit$strengths + 1, spectrum), edge = edge, at_rounding = fit$exact,
    above = spectrum[[1]] > edge
  )
}

search_rank <- function(problem, max_rank) {
  if (is.na(problem$dof)) {
    abort("argument", "Choosing the rank needs the sample size. Give `n_obs`.")
  }
  n_vars <- length(problem$active)
  ranks <- seq_len(min(max_rank, largest_rank(problem)))
  limit <- max(1L, ranks[is_identified(n_vars, ranks) & ranks < problem$dof])
  settings <- new_settings(tol = 1e-3, max_iterations = 100L)
  test <- if (problem$n_missing > 0) test_rank_incomplete else test_rank
  for (rank in 0:limit) {
    result <- test(problem, rank, settings, extra = 4)
    if (!result$above) break
  }
  new_selection(
    rank, result$spectrum, result$edge, limit, result$above, !result$above && result$at_rounding
  )
}

# Whitened residuals of a rank `rank` model as a dense matrix, for choosing the rank.
incomplete_residuals <- function(problem, rank, settings) {
  active <- problem$active
  view <- problem$view
  fit <- list(strengths = numeric(), exact = FALSE)
  weight <- problem$n_obs / problem$gram$diagonal
  if (rank > 0) {
    factors <- fit_factor_model(problem, rank, settings)
    view <- expect_factors(problem, factors$model, 1 / factors$weight)$residuals
    weight <- factors$weight[active]
    whitened <- factors$model$loadings * sqrt(factors$weight)
    fit <- list(
      strengths = principal_axes(whitened)$values,
      exact = all(factors$model$noise <= 100 * factors$rounding)
    )
  }
  cells <- function(view) view_cells(view, problem$engine)[, active, drop = FALSE]
  c(fit, list(
    residuals = cells(view) * rep(sqrt(weight), each = problem$n_obs),
    observed = cells(revise(view, missing = "mask"))
  ))
}
