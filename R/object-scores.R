# Scores for any view of the fit's variables, whatever its centring was.
score_view <- function(fit, view, incomplete, engine) {
  view <- revise(
    view,
    center = if (isFALSE(fit$center)) numeric(view$n_vars) else fit$center,
    multiplier = if (isFALSE(fit$scale)) rep(1, view$n_vars) else 1 / fit$scale,
    missing = if (incomplete) "zero" else "nan"
  )
  projections <- view_multiply(view, fit$rotation, engine)
  if (incomplete) least_squares_scores(fit, view, projections, engine) else projections
}

least_squares_scores <- function(fit, view, projections, engine) {
  check_memory(
    8 * (2 * view$n_obs + view$n_vars) * fit$rank^2, "Scoring incomplete observations",
    "Score fewer at a time."
  )
  normal <- view_multiply(revise(view, missing = "mask"), row_products(fit$rotation), engine)
  solved <- solve_systems(normal, projections, engine)
  scores <- solved$solutions
  on_diagonal <- diag(triangle_positions(fit$rank))
  steady <- rowSums(solved$inverses[, on_diagonal, drop = FALSE] <= 25, na.rm = TRUE) == fit$rank
  if (!all(steady)) {
    ridge <- mean(pmax(fit$noise_var, 0)) / fit$sdev^2
    ridge <- pmin(pmax(ridge, 1e-12, na.rm = TRUE), 1e12)
    shrunk <- normal[!steady, , drop = FALSE]
    shrunk[, on_diagonal] <- shrunk[, on_diagonal] + rep(ridge, each = nrow(shrunk))
    shrunk <- solve_systems(shrunk, projections[!steady, , drop = FALSE], engine)
    scores[!steady, ] <- shrunk$solutions
    scores[observed_per_observation(view, engine) == 0, ] <- NA
  }
  scores
}

# Scores line up with the input, so a blank observation has a row of NA.
training_scores <- function(fit, problem, origin) {
  scores <- score_view(fit, problem$view, problem$n_missing > 0, problem$engine)
  kept <- origin$kept_obs
  if (!is.null(kept)) scores <- scores[ifelse(kept, cumsum(kept), NA), , drop = FALSE]
  dimnames(scores) <- list(origin$obs_names, colnames(fit$rotation))
  if (is.null(origin$omitted)) scores else stats::napredict(origin$omitted, scores)
}

fit_scores <- function(fit) {
  fit$x %||% abort(
    "no_scores", "A fit from `covmat` or moments has no scores. Score the data as `newdata`, ",
    "as in `predict(fit, newdata)`."
  )
}
