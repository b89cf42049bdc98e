# A noise factor for each observation, from its whitened residual. Fitting, choosing the rank and
# scoring all use these steps.

# A variance estimate is shrunk no further than this many standard errors allow. A row so far from
# the prior is not one of those that it describes.
shrinkage_limit <- 4

# A row's leverage counts as this at most, so that an exactly fitted row gets a finite weight.
highest_leverage <- 0.999

# A row that holds a component or the centre is being fitted exactly, if it has under this share of
# the mean residual.
collapsed_share <- 0.01

# A component rests on a few observations if it is shared by under this many, and by under this
# part of them all. Normal scores share it among a third.
few_observations <- c(count = 10, share = 1 / 500)

# For each column of weighted squared scores. The number that share it is Kish's.
rests_on_few <- function(squares, frequency = 1) {
  shares <- scale_columns(squares, 1 / (colSums(squares, na.rm = TRUE) + tiny))
  n_obs <- sum(rep_len(frequency, nrow(squares)))
  fewest <- min(few_observations[["count"]], few_observations[["share"]] * n_obs)
  colSums(shares^2 / frequency, na.rm = TRUE) * fewest > 1
}

# A scaled inverse chi-squared prior for variances whose estimates are `squares / dof`, from the
# spread of their logs beyond what sampling explains (Smyth 2004). Rows that are alike get a narrow
# one.
learn_obs_prior <- function(squares, dof, frequency) {
  usable <- dof >= 1 & squares > 0
  frequency <- rep_len(frequency, length(squares))[usable]
  if (sum(frequency) < 3) {
    return(c(scale = 1, dof = 2 / least_log_variance))
  }
  half <- dof[usable] / 2
  levels <- unique(half)
  at <- match(half, levels)
  logs <- log(squares[usable] / 2) - digamma(levels)[at]
  average <- function(values) sum(frequency * values) / sum(frequency)
  spread <- sum(frequency * (logs - average(logs))^2) / (sum(frequency) - 1)
  excess <- max(spread - average(trigamma(levels)[at]), least_log_variance)
  prior_half <- 1 / excess + 1 / 2 # inverts trigamma(), near enough
  c(scale = exp(average(logs) + digamma(prior_half)) / prior_half, dof = 2 * prior_half)
}

# Keeps the prior's degrees of freedom finite when the rows are all alike.
least_log_variance <- 1e-6

# The inverse of a row's expected precision, which is its best weight. Those are smaller on average
# than the variances, by much when `dof` is few. A prior with a `gain` gives the variances.
shrink_obs_noise <- function(squares, dof, prior) {
  dof <- pmax(dof, 0)
  squares <- squares * (dof > 0)
  posterior <- (squares + prior[["dof"]] * prior[["scale"]]) / (dof + prior[["dof"]])
  limit <- shrinkage_limit * (sqrt(2 * dof) + 1)
  if (!"gain" %in% names(prior)) {
    return(pmax(posterior, squares / (dof + limit)))
  }
  # A wild row can hold most of the noise, so it loses a fixed amount and not a share.
  prior[["gain"]] * pmax(posterior, (squares - limit * prior[["scale"]]) / pmax(dof, 1))
}

# The prior with the `gain` at which shrinking leaves the mean variance as it was.
with_gain <- function(prior, squares, dof, frequency) {
  weight <- frequency * pmax(dof, 0)
  shrunk <- sum(weight * shrink_obs_noise(squares, dof, c(prior, gain = 1)))
  gain <- sum(frequency * squares * (dof > 0)) / shrunk
  c(prior, gain = if (isTRUE(gain > 0)) gain else 1)
}

# Each observation of `problem` under a whitened fit to its weighted rows: its `scores` on the
# signal's `basis`, and its `obs_noise`.
read_observations <- function(problem, whitened) {
  deviation <- sqrt(whitened$fit$noise)
  view <- whitened$source$view
  weight <- view$obs_weight %||% 1
  view <- revise(view, obs_weight = NULL)
  active <- problem$active
  view$multiplier[active] <- view$multiplier[active] * whitened$factor / deviation
  signal <- with_dominant(whitened)$vectors
  # What a closed row has along the direction of closure is neither signal nor its own noise.
  fitted <- cbind(whitened$problem$gram$closure$direction, signal) / deviation
  fitted <- spread_active(orthonormalise(fitted, problem$engine), problem)
  pass <- view_pass(view, fitted, problem$engine, per_variable = FALSE)
  residual <- residual_squares(
    view, NULL, pass$product, fitted, pass$squares, rowSums(pass$product^2), problem$engine
  )
  components <- utils::tail(seq_len(ncol(fitted)), whitened$rank)
  scores <- pass$product[, components, drop = FALSE]
  weighted <- (scores * weight)^2
  strengths <- colSums(weighted) + tiny
  leverage <- drop(weighted %*% (1 / strengths)) / pmax(problem$frequency, tiny)
  leverage <- pmin(leverage, highest_leverage)
  dof <- rep_len(
    length(active) - ncol(fitted) - (problem$unfilled$holes$per_obs %||% 0), view$n_obs
  )
  # With `counts = TRUE` the rows are already weighted by their totals, so remove that part.
  residual <- residual * problem$size
  # Left out of the fit, a row would have this residual. So one that has taken a component shows.
  left_out <- residual / (1 - leverage)^2
  with_centre <- leverage + problem$center_estimated * proportions(rep_len(weight^2, view$n_obs))
  list(
    obs_noise = shrink_obs_noise(left_out, dof, learn_obs_prior(left_out, dof, problem$frequency)),
    scores = scores, basis = fitted[, components, drop = FALSE], fitted = fitted, view = view,
    strengths = strengths / problem$n_obs,
    residual = residual, dof = dof, spiked = any(rests_on_few(weighted, problem$frequency)),
    collapsed = any(with_centre > high_leverage & residual < collapsed_share * mean(residual))
  )
}

# The problem with each observation divided by the root of its noise, and its total weight as it
# was. Its operator is formed again.
even_observations <- function(problem, obs_noise, rank) {
  if (is.null(obs_noise)) {
    return(problem)
  }
  weight <- squared_weights(problem)
  evened <- weight / obs_noise * (sum(weight) / sum(weight / obs_noise))
  with_gram(with_obs_weight(revise(problem, gram = NULL), sqrt(evened)), rank, fits = 2)
}
