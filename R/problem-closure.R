# With `obs_effects = NULL`, rows whose sums are constant suggest an effect. A guess is a list of
# its `kind`, "level" or "size"; and if the effect is assumed, its `closure` and `matrix`, as from
# declared_effects(). See "An effect for each observation" in the methods vignette.

# The variance of the sums, over what independent noise would give, under which rows are taken as
# `closed`, and under which they are `nearly` so, and get a message.
closed_shares <- c(closed = 0.01, nearly = 0.2)

# A first look reads this `share` of the rows, as far as one chunk holds them, and at least the
# `first`. The more it reads, the less often chance calls for a pass over them all. In under the
# `fewest` rows, a constant sum could be chance.
closure_rows <- c(share = 1 / 400, first = 9, fewest = 5)

# `sample` is from weigh_sample(). `center` is in the data's units, and `spread` is the variables'
# largest deviation from it.
guess_from_rows <- function(sample, center, center_estimated, spread, engine) {
  varies <- spread > 0
  holes <- sample$holes
  rows <- if (is.null(holes)) seq_len(sample$view$n_obs) else which(holes$per_obs == 0)
  is_complete <- length(rows) >= closure_rows[["fewest"]]
  if (!is_complete) rows <- seq_len(sample$view$n_obs)
  if (sum(varies) < 3 || length(rows) < closure_rows[["fewest"]]) {
    return(NULL)
  }
  unit <- power_of_two(max(spread))
  mean <- if (center_estimated) center
  # Incomplete rows may have been closed over their observed cells, before any centring.
  offset <- center * center_estimated * (!is_complete) / unit
  read <- function(count, variables) {
    at <- rows[round(seq.int(1, length(rows), length.out = min(count, length(rows))))]
    (t(dense_cells(sample$input, at, variables)) - center[variables]) / unit
  }
  may_be_scaled <- all(center_estimated, is_complete, is_scalable(mean, spread))
  n_first <- min(closure_rows[["share"]] * length(rows), chunk_cells / sum(varies))
  first <- read(max(floor(n_first), closure_rows[["first"]]), varies)
  if (!may_be_closed(first, offset[varies], center_estimated, may_be_scaled)) {
    return(NULL)
  }
  judged <- judged_variables(spread)
  cells <- read(max(4 * length(judged), 200), judged)
  cells[is.na(cells)] <- 0
  cells <- t(cells - center_estimated * rowMeans(cells))
  dof <- nrow(cells) - center_estimated
  view <- revise(sample$input$view, multiplier = varies / unit + tiny)
  # Rows of zeros have equal sums, and say nothing.
  rows <- rows[view_squares(fill_holes(view, holes), engine, per_variable = FALSE)[rows] > 0]
  view <- fill_holes(revise(view, center = center), holes)
  variances_of <- function(weights) {
    sums <- view_multiply(view, cbind(weights), engine) +
      sum_over_seen(holes, cbind(offset * weights), view$n_obs, engine)
    # No effect is assumed from incomplete rows.
    sum_variances(sums[rows], center_estimated) + c(if (is_complete) 0 else Inf, 0)
  }
  covariance <- weighted_cross(cells, rep(1 / dof, nrow(cells)), engine)
  guess_effects(variances_of, covariance, judged, dof, mean, varies, may_be_scaled, engine)
}

# A first look at a few centred rows, which are the columns of `cells`. It spares most data a pass.
may_be_closed <- function(cells, offset, about_mean, may_be_scaled) {
  sums <- colSums(cells + offset, na.rm = TRUE)
  trace <- sum(cells^2, na.rm = TRUE) / ncol(cells)
  sum_variances(sums, about_mean)[["nearly"]] <= closed_shares[["nearly"]] * trace ||
    (may_be_scaled && mean(sums^2) < trace)
}

judged_variables <- function(spread) {
  sort(utils::head(order(-spread), min(sum(spread > 0), most_judged_variables)))
}

# Their variance, and an estimate of it that a few mistyped rows do not move.
sum_variances <- function(sums, about_mean) {
  deviations <- abs(unname(sums) - about_mean * quick_median(sums))
  c(
    closed = mean((sums - about_mean * mean(sums))^2),
    nearly = (sort(deviations)[ceiling(0.85 * length(sums))] / stats::qnorm(0.925))^2
  )
}

# The same from a `covariance` in any one unit.
guess_from_covariance <- function(covariance, dof, mean, spread, engine) {
  varies <- spread > 0
  if (sum(varies) >= 3) {
    judged <- judged_variables(spread)
    variances_of <- function(weights) rep(sum(weights * (covariance %*% weights)), 2)
    guess_effects(
      variances_of, covariance[judged, judged], judged, dof, mean, varies,
      is_scalable(mean, spread), engine
    )
  }
}

# Data that comes centred may have been scaled too. An unknown mean counts as zero.
is_scalable <- function(mean, spread) {
  is_centred(mean, spread) && sum(spread > 0) <= most_judged_variables
}

is_centred <- function(mean, spread) {
  all((abs(mean %||% 0) <= sqrt(.Machine$double.eps) * max(spread))[spread > 0], na.rm = TRUE)
}

# `variances_of(weights)` gives sum_variances() of the weighted sums. `covariance` is that of the
# `judged` variables, on `dof` degrees of freedom.
guess_effects <- function(variances_of, covariance, judged, dof, mean, varies, may_be_scaled,
                          engine) {
  passes <- function(weights) {
    variances <- variances_of(weights)
    weighted <- covariance * tcrossprod(weights[judged])
    within_trace <- variances < closed_shares * sum(diag(weighted))
    within_trace[is.na(within_trace)] <- FALSE
    if (any(within_trace)) variances < closed_shares * noise_of_sum(weighted, dof) else within_trace
  }
  weights <- as.double(varies)
  plain <- passes(weights)
  closed <- isTRUE(plain[[1]])
  null_vector <- if (!closed && may_be_scaled) weights_before_scaling(covariance, dof, engine)
  if (!is.null(null_vector)) {
    weights[judged] <- null_vector / null_vector[[length(judged)]]
    closed <- isTRUE(passes(weights)[[1]])
  }
  shares <- !may_be_scaled && are_shares(mean[varies])
  guess <- list(kind = if (shares) "size" else "level")
  if (closed) {
    direction <- if (shares) mean else varies / (weights + !varies)
    closure <- if (shares) shares_closure(mean, varies) else new_closure(direction, weights)
    c(guess, list(closure = closure, matrix = matrix(direction, dimnames = list(NULL, guess$kind))))
  } else if (isTRUE(plain[[2]])) {
    guess
  }
}

# Ranks have positive means too, and a known sum.
are_shares <- function(mean) {
  is_ranks <- abs(sum(mean) - choose(length(mean) + 1, 2)) <= closed_shares[["closed"]]
  !is.null(mean) && all(mean > 0) && !is_ranks
}

# The null vector of the covariance, if it has one sign; otherwise NULL.
weights_before_scaling <- function(covariance, dof, engine) {
  deviation <- sqrt(diag(covariance) + tiny)
  correlation <- covariance / tcrossprod(deviation)
  is_one_signed <- function(values) all(values > 0) || all(values < 0)
  if (!isTRUE(dof < length(deviation)) && sum(correlation) < length(deviation) &&
    is_one_signed(lowest_pair(correlation, engine)$vector)) {
    weights <- eigen(correlation, symmetric = TRUE)$vectors[, length(deviation)]
    if (is_one_signed(weights)) weights / deviation
  }
}

# The variance that independent noise would give the variables' sum. A strong component can be
# orthogonal to the sum by chance, so the trace will not do. This takes the lower quartile of the
# spectrum, or 0 if that is rounding.
noise_of_sum <- function(covariance, dof) {
  values <- eigen(covariance, symmetric = TRUE, only.values = TRUE)$values
  count <- min(dof, ncol(covariance) - 1, na.rm = TRUE)
  quartile <- values[[ceiling(3 * count / 4)]]
  count * quartile * (quartile > rounding_margin * .Machine$double.eps * values[[1]])
}

# The message for a guess; NULL if there was none. A fit may have `modelled` the effect, or not.
explain_guess <- function(guess, modelled = TRUE) {
  argument <- paste0("`obs_effects = \"", guess$kind, "\"`")
  if (!is.null(guess$closure)) {
    c(closed = paste0(
      "The rows sum to a constant, so each was assumed to have its own ", guess$kind, ", as with ",
      argument, ". That correlates their noise, and this fit ",
      if (modelled) "allows for it." else "ignores it, unlike the default.",
      if (guess$kind == "size") " If they are not shares, give \"level\"."
    ))
  } else if (!is.null(guess)) {
    c(nearly_closed = paste0(
      "The rows' sums are nearly constant, which this fit does not allow for. If each row was ",
      if (guess$kind == "size") "divided by its total" else "centred", ", add ", argument,
      ". If not, `obs_effects = FALSE` silences this."
    ))
  }
}
