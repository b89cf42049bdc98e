# Scores under a fit's noise model.

# Counts of `size` are that many times as precise. The `empty` rows have no score.
model_scores <- function(fit, view, holes, kind, engine, size, empty, weights) {
  check_memory(
    32 * (length(holes$rows) + length(holes$columns)) * fit$rank^2,
    "Scoring incomplete observations", "Score fewer at a time."
  )
  model <- scoring_model(fit, unweighted = kind == "projection" && fit$diagnostics$least_squares)
  whitened <- fill_holes(view, holes)
  whitened$multiplier <- view$multiplier * sqrt(model$weight) / model$unit
  pass <- view_pass(whitened, model$basis * sqrt(model$weight) * model$unit, engine, FALSE)
  regress <- function(prior, how = regress_observations, ...) {
    how(pass$product, model$basis, model$weight, prior, holes, engine, ...)
  }
  relative <- if (!is.null(size)) 1 / replace(size, empty, 1)
  obs_noise <- level <- NULL
  prior <- fit$diagnostics$obs_prior
  if (!is.null(prior)) {
    squares <- whitened_residuals(view, holes, pass, regress(0)$solutions, model, engine)
    dof <- sum(model$weight > 0) - fit$rank - (holes$per_obs %||% 0)
    obs_noise <- shrink_obs_noise(squares * (size %||% 1), dof, prior)
    level <- 1
    if (!is.null(weights)) level <- stats::weighted.mean(obs_noise, replace(weights, empty, 0))
    obs_noise <- obs_noise / level
    relative <- level * obs_noise^(1 - prior[["coupling"]]) * (relative %||% 1)
  }
  expected <- if (is.null(relative)) {
    regress(model$prior)$solutions
  } else {
    regress(model$prior, regress_unequal, relative)
  }
  scores <- switch(if (model$unweighted) "bartlett" else kind,
    regression = expected,
    bartlett = steadied_scores(regress(0), expected, holes),
    projection = view_multiply(
      fill_holes(view, holes, at_holes(holes, expected, model$basis)), model$basis, engine
    )
  )
  list(scores = scores, expected = expected, obs_noise = obs_noise, level = level)
}

# For complete rows of equal noise both kinds are linear, and one pass gives them.
project_and_regress <- function(fit, view, engine) {
  model <- scoring_model(fit)
  evidence <- model$basis * model$weight
  regression <- regress_observations(evidence, model$basis, model$weight, model$prior, NULL, engine)
  both <- view_multiply(view, cbind(model$basis, regression$solutions), engine)
  first <- seq_len(fit$rank)
  list(scores = both[, first, drop = FALSE], expected = both[, -first, drop = FALSE])
}

# Each variable's `weight` and each component's `prior` precision, for data in this `unit`.
scoring_model <- function(fit, unweighted = FALSE) {
  unit <- if (any(fit$sdev > 0)) max(fit$sdev) else 1
  signal <- (fit$sdev / unit)^2
  noise <- unname(fit$noise_var) / unit / unit
  # Beyond the range of a double the variances say nothing.
  if (!all(is.finite(noise))) noise <- numeric(length(noise))
  variance <- pmax.int(noise, 0) + drop(fit$rotation^2 %*% signal)
  if (!method_of(fit$method)$likelihood) {
    typical <- stats::median(noise[noise > 0])
    noise <- pmax.int(noise, pmin.int(typical / 100, variance / 200), na.rm = TRUE)
    if (is.na(typical)) noise[] <- 1e-30
  }
  weight <- ifelse(variance > 0, 1 / pmax.int(noise, 1e-32 * variance, 1e-200), 0)
  if (unweighted) weight[] <- 1 / mean(noise)
  list(
    basis = unname(fit$rotation), weight = unname(weight), prior = pmin.int(1 / signal, 1e250),
    unit = unit, unweighted = unweighted
  )
}

# Least squares, unless its cells leave a score over five times as uncertain as a complete row's.
steadied_scores <- function(solved, expected, holes) {
  scores <- solved$solutions
  if (!is.null(holes)) {
    variances <- solved$inverses[, diag(triangle_positions(ncol(scores))), drop = FALSE]
    steady <- colSums(t(variances) <= 25 * diag(solved$common), na.rm = TRUE) == ncol(scores)
    scores[holes$rows[!steady], ] <- expected[holes$rows[!steady], ]
  }
  scores
}

# Each observation's sum of squared residuals over the noise, after its least-squares `scores`.
whitened_residuals <- function(view, holes, pass, scores, model, engine) {
  rotation <- model$basis
  scores[is.na(scores)] <- 0
  squares <- pass$squares - rowSums((pass$product / model$unit) * (scores / model$unit))
  has_residual <- (holes$per_obs %||% 0) + ncol(scores) < nrow(rotation)
  if (any(squares < 1e-9 * pass$squares & has_residual)) {
    # The difference has lost its digits, so the signal is subtracted cell by cell.
    factor <- sqrt(model$weight) / model$unit
    left <- fill_holes(view, holes, at_holes(holes, scores, rotation))
    left <- revise(
      left, multiplier = view$multiplier * factor, scores = scores, basis = rotation * factor
    )
    squares <- view_squares(left, engine, per_variable = FALSE)
  }
  pmax(squares, 0)
}
