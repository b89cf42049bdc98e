# A noise factor for each observation, from its whitened residual.

# Coordinates of the observations of `view` on the orthonormal `basis`, and their residual squares.
split_observations <- function(view, basis, engine) {
  pass <- view_pass(view, basis, engine, per_variable = FALSE)
  residual <- pass$squares - rowSums(pass$product^2)
  if (sum(residual < 1e-9 * pass$squares) > length(residual) / 4) {
    # The difference has lost its digits, so the signal is subtracted cell by cell.
    left <- revise(view, scores = pass$product, basis = basis)
    residual <- view_squares(left, engine, per_variable = FALSE)
  }
  list(coordinates = pass$product, residual = pmax(residual, 0))
}

# A scaled inverse chi-squared prior for variances whose estimates are `squares / dof`, from the
# spread of their logs beyond what sampling explains (Smyth 2004). Rows that are alike get a
# narrow one.
learn_obs_prior <- function(squares, dof) {
  usable <- dof >= 1 & squares > 0
  if (sum(usable) < 3) {
    return(c(scale = 1, dof = 1e6))
  }
  half <- dof[usable] / 2
  levels <- unique(half)
  at <- match(half, levels)
  logs <- log(squares[usable] / 2) - digamma(levels)[at]
  excess <- max(stats::var(logs) - mean(trigamma(levels)[at]), 1e-6)
  prior_half <- 1 / excess + 0.5 # inverts trigamma(), near enough
  c(scale = exp(mean(logs) + digamma(prior_half)) / prior_half, dof = 2 * prior_half)
}

# A row far beyond the prior's reach is not one of those it describes, and is hardly shrunk.
shrink_obs_noise <- function(squares, dof, prior) {
  dof <- pmax(dof, 0)
  pooled <- function(count) (squares * (dof > 0) + count * prior[["scale"]]) / (dof + count)
  far <- squares / (dof + 4 * sqrt(2 * dof) + 4)
  pmax(pooled(prior[["dof"]]), far * (dof > 0))
}

# The power of its noise factor by which an observation's signal grows too, from 0 to 1. In real
# data a turbulent row is often large in every way, and a quiet one then says little.
signal_coupling <- function(coordinates, obs_noise) {
  squares <- rowSums(coordinates^2)
  noise <- ncol(coordinates) * obs_noise
  excess <- log(squares + 1e-3 * noise) - log(max(stats::median(squares - noise), 0) + noise)
  level <- log(obs_noise) - mean(log(obs_noise))
  slope <- sum(level * excess) / sum(level^2)
  error <- stats::sd(excess) / sqrt(sum(level^2))
  min(max(slope - 2 * error - 0.1, 0, na.rm = TRUE) / 0.7, 1)
}

# Each observation's `coordinates` on the signal's `basis`, its `obs_noise`, and how much of that is
# `trusted` as a weight.
read_observations <- function(problem, fitted_view, stage) {
  engine <- problem$engine
  deviation <- sqrt(stage$fit$noise)
  signal <- restore_dominant(stage$fit, stage$problem, stage$rank)$vectors
  basis <- orthonormalise(signal / deviation)
  view <- revise(fitted_view, obs_weight = NULL)
  view$multiplier[problem$active] <- view$multiplier[problem$active] * stage$factor / deviation
  parts <- split_observations(view, spread_active(basis, problem), engine)
  scores <- parts$coordinates * (fitted_view$obs_weight %||% 1)
  squares <- pmax(colSums(scores^2), .Machine$double.xmin)
  leverage <- drop(scores^2 %*% (1 / squares))
  dof <- length(problem$active) - stage$rank - (problem$unfilled$holes$per_obs %||% 0)
  dof <- rep_len(dof, view$n_obs)
  # What is trusted is the noise beyond that which the size of counts explains.
  residual <- parts$residual * problem$precision
  # Left out of the fit, a row would have this residual. So one that has a component shows.
  left_out <- residual / pmax(1 - leverage, 1e-3)^2
  obs_noise <- shrink_obs_noise(left_out, dof, learn_obs_prior(left_out, dof))
  coupling <- signal_coupling(parts$coordinates, obs_noise / problem$precision)
  list(
    trusted = (obs_noise / stats::median(obs_noise))^(1 - coupling / 2),
    obs_noise = obs_noise / problem$precision, coordinates = parts$coordinates,
    basis = basis * deviation, spread = squares / problem$n_obs, center = view$center,
    to_data = spread_active(basis, problem) / view$multiplier,
    prior = c(learn_obs_prior(residual, dof), coupling = coupling)
  )
}

# Each observation's weight once its noise is evened out.
evened_weight <- function(problem, obs_noise) {
  obs_weight_of(problem) / sqrt(obs_noise * mean(1 / obs_noise))
}
