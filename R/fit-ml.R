# See "Maximum likelihood" in the methods vignette.

estimate_ml <- function(problem, rank, settings) {
  start <- if (is.null(problem$nearby)) whitened_start else whitened_nearby
  start <- start(problem, rank)
  search <- if (is.null(problem$nearby) && settings$searches) best_maximum else maximise_likelihood
  whitened <- with_lower_floors(search(start, settings), settings)
  unwhiten(with_dominant(whitened), whitened$factor, problem$engine)
}

# The floor on a noise variance is meant for a Heywood case. For a variable that is merely quiet it
# is lowered, to this `share` of its variance given the other variables. That takes up to so many
# `rounds`, which reach about 1e-11 of its variance. A variable that needs more is an exact copy.
quiet_floor <- c(share = 0.02, rounds = 6)

# Exact copies leave the likelihood no maximum, so those get their first floors back.
with_lower_floors <- function(whitened, settings) {
  lowered <- whitened
  for (round in 0:quiet_floor[["rounds"]]) {
    excess <- floor_excess(lowered)
    if (all(excess == 1)) {
      return(lowered)
    }
    floor <- lowered$floor / excess
    if (round == quiet_floor[["rounds"]]) floor[excess > 1] <- whitened$floor[excess > 1]
    lowered <- maximise_likelihood(revise(lowered, floor = floor), settings)
  }
  revise(lowered, fit = revise(lowered$fit, copies = which(excess > 1)))
}

# How many times too high each variable's floor is; 1 if it is under twice, or does not hold. A
# paired variable has a penalty in proportion to its floor, so that always counts as holding.
floor_excess <- function(whitened) {
  fit <- whitened$fit
  problem <- whitened$problem
  held <- c(fit$at_floor, problem$gram$pairs$first, problem$gram$pairs$second)
  excess <- rep(1, length(fit$noise))
  if (length(held) > 0 && !is.null(whitened$floor)) {
    signal <- cbind(with_projection(problem$gram)$removed, fit$vectors) / sqrt(fit$noise)
    # One less its leverage is a variable's noise over its variance given the others.
    leverage <- row_squares(orthonormalise(signal, problem$engine), problem$engine)
    excess[held] <- (whitened$floor / fit$noise * (1 - leverage))[held] / quiet_floor[["share"]]
  }
  replace(excess, excess < 2, 1)
}

# ---- The highest maximum ----
# Maxima differ in which variables, or groups of nearly collinear ones, hold a factor of their own.

# A group of variables is tried as a factor if its estimated gain in deviance is at least this
# `share` of the weakest factor's. From one maximum, the search tries up to `count` groups of each
# kind, and up to so many `exchanges` of such a group for one that now holds a factor.
rival_groups <- c(share = 0.2, count = 6, exchanges = 72)

# A rival is fitted to this tolerance, and further only if it is then ahead.
rival_tolerance <- 1e-3

# Moves to a neighbouring maximum for as long as one is higher.
best_maximum <- function(start, settings) {
  best <- maximise_likelihood(start, settings)
  while (length(best$fit$values) == start$rank) {
    higher <- higher_maximum(best, settings)
    if (is.null(higher)) break
    best <- higher
  }
  best
}

# A fit with a lower deviance than `best`, or NULL. Single moves are tried first. Then come
# exchanges, in the order of the summed deviances of their two moves.
higher_maximum <- function(best, settings) {
  rough <- revise(settings, tol = max(settings$tol, rival_tolerance), accuracy = rival_tolerance)
  to_beat <- best$fit$deviance - same_deviance - rounding_margin * best$fit$rounding
  try_starts <- function(starts) {
    trials <- lapply(starts, function(noise) maximise_likelihood(best, rough, noise = noise))
    deviances <- vapply(trials, function(trial) trial$fit$deviance, 0)
    lead <- if (any(deviances < to_beat)) {
      maximise_likelihood(trials[[which.min(deviances)]], settings)
    }
    list(deviances = deviances, higher = if (isTRUE(lead$fit$deviance < to_beat)) lead)
  }
  rivals <- rival_starts(best)
  single <- try_starts(c(lapply(rivals$taking, `*`, best$fit$noise), rivals$released))
  taking <- seq_along(single$deviances) <= length(rivals$taking)
  losses <- outer(single$deviances[taking], single$deviances[!taking], "+")
  exchanges <- lapply(utils::head(order(losses), rival_groups[["exchanges"]]), function(at) {
    rivals$taking[[row(losses)[[at]]]] * rivals$released[[col(losses)[[at]]]]
  })
  single$higher %||% try_starts(exchanges)$higher
}

# Starting values for the noise. `taking` has, for each group that might become a factor, the shares
# of the present noise that it would leave. `released` has, for each group that holds a factor, the
# noise with that group's raised to half its variance.
rival_starts <- function(whitened) {
  fit <- whitened$fit
  axes <- principal_axes(
    fit$vectors / sqrt(fit$noise), whitened$problem$engine, sqrt(pmax(fit$values, 0))
  )
  # The deviance that a factor saves, against leaving its variance to the noise.
  gains <- colSums(log1p(scale_columns(axes$vectors^2, axes$values))) - log1p(axes$values)
  least_gain <- rival_groups[["share"]] * min(gains)
  released <- lapply(holding_groups(axes$vectors), function(group) {
    replace(fit$noise, group, pmax(fit$noise, whitened$variances / 2)[group])
  })
  examined <- examined_variables(whitened)
  residual <- whitened_residual(whitened, outer(seq_along(fit$noise), examined, "==") + 0)
  taking <- c(
    correlated_groups(residual, examined, least_gain),
    collinear_groups(residual, examined, least_gain, whitened$problem)
  )
  list(taking = taking, released = released)
}

# Each variable with much leverage on the orthonormal `axes`, and those that point the same way.
holding_groups <- function(axes) {
  leverage <- left <- rowSums(axes^2)
  groups <- list()
  while (max(left) > high_leverage) {
    first <- which.max(left)
    group <- which(drop(axes %*% axes[first, ])^2 > leverage * leverage[[first]] / 2)
    groups <- c(groups, list(group[leverage[group] > leverage[[first]] * noise_floor_share]))
    left[group] <- 0
  }
  groups
}

# The residual correlations times `x`, with a diagonal of zero at a maximum.
whitened_residual <- function(whitened, x) {
  fit <- whitened$fit
  problem <- whitened$problem
  removed <- with_projection(problem$gram)$removed
  project <- function(x) x - removed %*% crossprod(removed, x)
  x <- project(x / sqrt(fit$noise))
  noise <- c(fit$noise, sqrt(2) * pair_covariances(fit, problem$gram$pairs))
  along <- fit$values * thin_cross(fit$vectors, x, problem$engine)
  less_noise <- gram_times(problem, x, observed_cells(problem$gram) - noise)
  project(less_noise - thin_product(fit$vectors, along, problem$engine)) / sqrt(fit$noise)
}

# Among many variables, groups are sought in those with the largest residuals. Two steps of the
# power method bring them out.
examined_variables <- function(whitened) {
  count <- length(whitened$fit$noise)
  if (count <= most_inverted_variables) {
    return(seq_len(count))
  }
  probes <- matrix(sign(scattered(count * 8, 1) - 1 / 2), count)
  size <- rowSums(whitened_residual(whitened, whitened_residual(whitened, probes))^2)
  order(-size)[seq_len(most_inverted_variables / 4)]
}

# The groups of the examined variables with the highest `gains`, none among the `members()` of one
# before. Each is given as the `shares()` of the variables' noise that its factors would leave.
leading_groups <- function(gains, least_gain, shares, members) {
  groups <- list()
  while (length(groups) < rival_groups[["count"]] && isTRUE(max(gains) > max(least_gain, 0))) {
    first <- which.max(gains)
    groups <- c(groups, list(shares(first)))
    gains[c(first, members(first))] <- 0
  }
  groups
}

# A variable that becomes a factor takes its squared residual correlation from each other's noise.
correlated_groups <- function(residual, examined, least_gain) {
  squares <- pmin(residual^2, 1 - noise_floor_share)
  squares[cbind(examined, seq_along(examined))] <- 0
  leading_groups(
    -colSums(log1p(-squares)), least_gain,
    function(k) replace(1 - squares[, k], examined[[k]], noise_floor_share),
    function(k) which(squares[examined, k] > 1 / 2)
  )
}

# A sum and its parts gain only from several factors at once, and show in the partial correlations.
collinear_groups <- function(residual, examined, least_gain, problem) {
  correlation <- replace(residual[examined, , drop = FALSE], diagonal_cells(length(examined)), 1)
  ridge <- rep(noise_floor_share, length(examined))
  precision <- invert_system(correlation, ridge, problem$engine)$inverse
  inflation <- diag(precision)
  partial <- precision / tcrossprod(sqrt(abs(inflation)))
  members <- function(k) which(abs(partial[, k]) > notable_correlation)
  leading_groups(log(inflation), least_gain, members = members, shares = function(k) {
    replace(rep(1, nrow(residual)), examined[members(k)], 1 / inflation[members(k)])
  })
}
