# Rows that sum to a constant, as log-ratios, shares and ranks do, are closed. Closing a row moves
# it along a `direction` until its cells, times their `weights`, have that sum. So the noise is
# correlated, and what the row had along that direction is lost. See "Rows that sum to a constant"
# in the methods vignette.

# Closing bends a fit by about one over the number of variables. Beyond this many that is lost in
# the sampling error, and allowing for it would cost the quickest solvers.
most_closed_variables <- 500

# Rows are closed if their sums vary by under this share of what independent noise would give.
closed_share <- 0.01

# So many complete rows are read for a first look, and with fewer a constant sum could be chance.
closure_rows <- c(first = 16, fewest = 5)

may_be_closed <- function(active) length(active) >= 3 && length(active) <= most_closed_variables

# The closure of a problem's rows, which are those of `input` at the positions `kept`; or NULL.
closure_of_rows <- function(problem, input, kept, counts) {
  if (!may_be_closed(problem$active)) {
    return(NULL)
  }
  if (counts) {
    return(new_closure(problem$view$center, rep(1, problem$n_vars), shares = TRUE))
  }
  if (!is.null(problem$holes)) kept <- kept[-problem$holes$rows]
  if (length(kept) >= closure_rows[["fewest"]] && some_rows_look_closed(problem, input, kept)) {
    closure_of_complete_rows(problem)
  }
}

some_rows_look_closed <- function(problem, input, kept) {
  view <- problem$view
  active <- problem$active
  read <- function(count) {
    rows <- kept[round(seq.int(1, length(kept), length.out = min(count, length(kept))))]
    cells <- t(dense_cells(input, rows, active))
    cells <- cells - if (problem$center_estimated) rowMeans(cells) else view$center[active]
    cells / max(abs(cells), tiny)
  }
  cells <- read(closure_rows[["first"]])
  mean <- if (problem$center_estimated) view$center[active]
  centred <- problem$center_estimated && is_centred(mean, 1 / view$multiplier[active])
  if (sum(colSums(cells)^2) > sum(cells^2) * if (centred) 1 else closed_share) {
    return(FALSE)
  }
  cells <- read(max(4 * length(active), 200))
  covariance <- weighted_cross(t(cells), rep(1, ncol(cells)), problem$engine)
  !is.null(closure_of(covariance, ncol(cells) - 1, mean, centred, problem))
}

# Those few rows only say that this is worth a pass over them all.
closure_of_complete_rows <- function(problem) {
  mean <- if (problem$center_estimated) problem$view$center else 0 * problem$view$center
  complete <- with_obs_weight(problem, replace(obs_weight_of(problem), problem$holes$rows, 0))
  complete <- revise(
    complete, products = view_gram(complete$view, problem$engine),
    dof = sum(complete$view$obs_weight > 0) - problem$center_estimated
  )
  closure_of_products(complete, mean, problem$view$multiplier)
}

# The same from the problem's cross-products, of variables that were multiplied by `multiplier`.
closure_of_products <- function(problem, mean, multiplier) {
  active <- problem$active
  if (may_be_closed(active)) {
    products <- problem$products
    factor <- min(multiplier[active]) / multiplier[active]
    covariance <- scale_cells(products$off_diagonal[active, active], factor, factor)
    diag(covariance) <- products$diagonal[active] * factor^2
    centred <- is_centred(mean[active], 1 / multiplier[active])
    closure_of(covariance, problem$dof, mean[active], centred, problem)
  }
}

# An unknown mean counts as zero.
is_centred <- function(mean, size) all(abs(mean %||% 0) <= sqrt(.Machine$double.eps) * size)

# From any multiple of the active variables' covariance.
closure_of <- function(covariance, dof, mean, centred, problem) {
  size <- ncol(covariance)
  weights <- rep(1, size)
  if (!is_null_vector(covariance, weights, dof)) {
    weights <- if (centred) weights_before_scaling(covariance, dof, problem$engine)
  }
  if (is.null(weights)) {
    return(NULL)
  }
  # Shares are divided by their total, and so each moves in proportion to its mean. Ranks do not.
  shares <- !centred && !is.null(mean) && all(mean > 0) &&
    abs(sum(mean) - choose(size + 1, 2)) > closed_share
  spread <- function(values) drop(spread_active(values, problem))
  new_closure(spread(if (shares) mean else 1 / weights), spread(weights), shares)
}

# Data that comes centred may have been scaled too. The weights are then its null vector, if that
# has one sign; otherwise NULL.
weights_before_scaling <- function(covariance, dof, engine) {
  deviation <- sqrt(diag(covariance) + tiny)
  correlation <- covariance / tcrossprod(deviation)
  is_one_signed <- function(values) all(values > 0) || all(values < 0)
  if (!isTRUE(dof < length(deviation)) && sum(correlation) < length(deviation) &&
    is_one_signed(lowest_pair(correlation, engine)$vector)) {
    weights <- eigen(correlation, symmetric = TRUE)$vectors[, length(deviation)]
    if (is_one_signed(weights) && is_null_vector(correlation, weights, dof)) weights / deviation
  }
}

# A strong component can be orthogonal to `weights` by chance, so the trace is only a first test.
# The noise is judged by the lower quartile of the spectrum.
is_null_vector <- function(covariance, weights, dof) {
  along <- sum(weights * (covariance %*% weights)) / sum(weights^2)
  size <- ncol(covariance)
  if (along > closed_share * mean(diag(covariance))) {
    return(FALSE)
  }
  values <- eigen(covariance, symmetric = TRUE, only.values = TRUE)$values
  count <- min(dof, size - 1, na.rm = TRUE)
  quartile <- values[[ceiling(3 * count / 4)]]
  along < closed_share * quartile * count / size &&
    quartile > rounding_margin * .Machine$double.eps * values[[1]]
}
