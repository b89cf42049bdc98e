# The unrestricted covariance of some rows, which a fit is tested against. See "Tests" in the
# methods vignette.

# The unrestricted fit has converged when its parameters are within this share of their standard
# errors from the limit.
saturated_tolerance <- 0.01
most_saturated_steps <- 2000

# The unrestricted normal fit to incomplete `cells`, which are the `variables` of `model` in its
# units. EM starts from that model, with its covariance times `shrinkage`. Returns the `covariance`,
# and the likelihood `ratio` over the start; or else the `reason` why not, which is "unbounded" if
# the likelihood has no maximum, or "slow" if it takes more than `budget` multiply-adds.
saturated_fit <- function(cells, weight, model, variables, with_means, shrinkage = 1,
                          budget = Inf) {
  missing <- is.na(cells)
  size <- ncol(cells)
  is_scarce <- min(colSums(!missing)) <= size
  if (is_scarce || min(weighted_cross(1 - missing, weight, model$engine)) <= 0) {
    return(list(reason = "unbounded"))
  }
  deviation <- model_sd(model)[variables]
  start <- model_covariance(model, rep(1, nrow(model$basis)))[variables, variables]
  closure <- model$closure
  effects <- matrix(0, size, 0)
  if (!is.null(closure)) {
    closure <- lapply(closure[c("direction", "weights")], function(x) x[variables, , drop = FALSE])
    effects <- orthonormalise(closure$direction / deviation)
    cells <- anchor_unseen_effects(cells, effects, model$engine)
    missing <- is.na(cells)
  }
  patterns <- missing_patterns(missing, mean(missing) > 1 / 2 && is.null(closure))
  rows <- patterns$rows
  work <- sum(diff(patterns$line_start)^3) / 2 + 2 * size^2 * (nrow(cells) + 4 * size)
  steps <- min(budget %/% work, most_saturated_steps)
  fitted <- if (steps > 0) {
    native_saturated(list(
      cells = t(cells[rows, , drop = FALSE]) / deviation, n_vars = size, weight = weight[rows],
      pattern_start = patterns$pattern_start, missing = patterns,
      effects = effects, center_estimated = with_means,
      moments = cbind(start * shrinkage / tcrossprod(deviation), 0),
      tolerance = saturated_tolerance, max_steps = steps, gain = 0
    ), model$engine)
  }
  if (!isTRUE(fitted$distance <= saturated_tolerance)) {
    ran_out <- steps < most_saturated_steps && !identical(fitted$distance, Inf)
    return(list(reason = if (ran_out) "slow" else "unbounded"))
  }
  covariance <- fitted$moments[, seq_len(size)] * tcrossprod(deviation)
  if (!is.null(closure)) {
    covariance <- close_columns(t(close_columns(covariance, closure)), closure)
  }
  list(covariance = covariance, ratio = max(fitted$first_deviance - fitted$deviance, 0))
}

# A row may lack all the variables of some effect. One of them is then given a value, which that
# effect absorbs, so the likelihood is unchanged and the row's system is not singular.
anchor_unseen_effects <- function(cells, axes, engine) {
  at <- which(is.na(cells), arr.ind = TRUE, useNames = FALSE)
  holes <- new_holes(at[, 1], at[, 2], list(n_obs = nrow(cells), n_vars = ncol(cells)))
  unseen <- unseen_effects(holes, axes, engine)
  for (row in which(unseen$count > 0)) {
    projector <- unseen$projectors[c(packed_positions(ncol(axes))), match(row, holes$rows)]
    lacking <- which(is.na(cells[row, ]))
    reach <- tcrossprod(matrix(projector, ncol(axes)), axes[lacking, , drop = FALSE])
    cells[row, lacking[qr(reach, LAPACK = TRUE)$pivot[seq_len(unseen$count[[row]])]]] <- 0
  }
  cells
}

# The `rows` in the order of their patterns, and for each pattern its missing variables, or its seen
# ones. See src/estimate/saturated.h.
missing_patterns <- function(missing, lists_seen) {
  listed <- missing != lists_seen
  keys <- do.call(paste0, as.data.frame(listed + 0L))
  rows <- order(rowSums(listed), keys, method = "radix")
  firsts <- which(!duplicated(keys[rows]))
  patterns <- t(listed[rows[firsts], , drop = FALSE])
  list(
    rows = rows, pattern_start = c(firsts - 1L, length(rows)), lists_seen = lists_seen,
    line_start = as.integer(c(0, cumsum(colSums(patterns)))), index = row(patterns)[patterns] - 1L
  )
}

# What the `missing` cells cost the unrestricted fit; both are 1 for complete data. Its likelihood
# ratio is as far from chi-squared as in complete data with `crowding` times fewer rows. The mean
# pair of variables is observed `sparsity` times less often than there are rows.
cost_of_holes <- function(missing, weight, engine) {
  seen <- 1 - missing
  together <- weighted_cross(seen, weight, engine)
  # Lawley's terms of order p^3 / n are sums over triples of variables.
  paths <- sum(weight * seen * thin_product(seen, 1 / together, engine)^2)
  triangles <- sum(vapply(seq_len(ncol(seen)), function(j) {
    lacking <- missing[, j]
    triples <- together - weighted_cross(seen[lacking, , drop = FALSE], weight[lacking], engine)
    sum(triples^2 / together / tcrossprod(together[, j]))
  }, 0))
  c(
    crowding = (3 * paths - 2 * triangles) * sum(weight) / ncol(seen)^3,
    sparsity = mean(sum(weight) / together[upper.tri(together)])
  )
}
