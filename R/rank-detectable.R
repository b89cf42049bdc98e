# Whether a component stands above the noise. See "Rank" in the methods vignette.

# The test of rank `rank` against the next.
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
  reweigh_gram(problem, obs_weight_of(problem) * sqrt(min(residual) / residual))
}

search_detectable <- function(problem, limit) {
  settings <- new_settings(tol = 1e-3, max_iterations = 100L)
  for (rank in 0:limit) {
    result <- test_rank(filled_for_rank(problem, rank, settings), rank, settings, extra = 4)
    if (!result$above) break
  }
  at_rounding <- !result$above && result$at_rounding
  new_selection(rank, result$spectrum, result$edge, limit, result$above, at_rounding, "detectable")
}
