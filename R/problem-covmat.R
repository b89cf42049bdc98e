# A problem of which only the cross-products are known: from `covmat`, or from moments.

# `covmat` is a matrix, or a list as from cov.wt(). Its count and its mean may be unknown.
prepare_covmat <- function(covmat, how) {
  given <- list(cov = covmat)
  if (is.list(covmat) && !is.data.frame(covmat)) given <- covmat
  if (is.null(given[["cov"]])) {
    abort(
      "covmat", "`covmat` must be a matrix, or a list with an element `cov`.",
      if (!is.null(given[["rho"]])) " Give this one's `rho`."
    )
  }
  covmat <- check_covmat(as.matrix(as_input(given[["cov"]], arg = "covmat")$x), how$engine)
  mean <- given[["center"]]
  known_mean <- is.numeric(mean) && length(mean) == ncol(covmat) && all(is.finite(mean))
  # cov.wt() counts the rows whatever their weights, but it keeps those.
  weights <- if (is.null(how$n_obs)) check_weights(given[["wt"]], length(given[["wt"]]))
  n_obs <- check_n_obs(
    if (is.null(weights)) how$n_obs %||% given[["n.obs"]] else sum(kish_weights(weights))
  )
  unit <- power_of_two(sqrt(max(abs(covmat))))
  in_unit <- covmat / unit / unit
  moments <- new_moments(
    n_obs, if (known_mean) in_order_of(mean, colnames(covmat), "covmat$center"),
    (in_unit + t(in_unit)) * (moments_divisor(n_obs) / 2), rep(unit, ncol(covmat)),
    colnames(covmat), weight_table = if (!is.null(weights)) weight_table(weights)
  )
  prepare_moments(moments, how, from_covmat = TRUE, correlation = is_correlation(covmat))
}

prepare_moments <- function(moments, how, from_covmat = FALSE, correlation = FALSE) {
  n_vars <- nrow(moments$crossprod)
  kept <- moments_kept(moments)
  asked <- check_scaling(how$center, how$scale, kept)
  center <- if (isTRUE(asked$center)) unname(moments$mean) %||% FALSE else asked$center
  if (!isTRUE(asked$center) && !is.null(moments$mean)) moments <- moments_about(moments, center)
  unknown <- c("center", "scale")[c(
    isTRUE(asked$center) & (correlation | isFALSE(center)), correlation & !is.numeric(asked$scale)
  )]
  mean <- if (!"center" %in% unknown) unname(moments$mean)
  spread <- moments_size(moments) / sqrt(moments_divisor(moments$n_obs))
  effects <- settle_effects(how, kept, mean, spread > 0, function() {
    covariance <- crossprod_in_unit(moments, rep(power_of_two(max(spread)), n_vars))
    dof <- moments$n_obs - isTRUE(asked$center)
    guess_from_covariance(unname(covariance), dof, mean, spread, how$engine)
  })
  if (!is.null(effects$closure)) {
    closure <- scale_closure(effects$closure, 1 / moments$unit)
    moments$crossprod[] <- close_columns(t(close_columns(moments$crossprod, closure)), closure)
  }
  root_squares <- sqrt(pmax(diag(moments$crossprod, names = FALSE), 0))
  deviation <- root_squares * moments$unit / sqrt(moments_divisor(moments$n_obs))
  scale <- asked$scale
  if (isTRUE(scale)) {
    scale <- deviation
    check_scalable(scale, list(var_names = rownames(moments$crossprod)))
  }
  divisor <- scale_divisors(scale, n_vars)
  unit <- power_of_two(max(deviation / divisor))
  multiplier <- ifelse(root_squares > 0, moments$unit / divisor / unit, 0)
  crossprod <- unname(moments$crossprod) * multiplier * rep(multiplier, each = n_vars)
  diagonal <- diag(crossprod)
  crossprod[diagonal_cells(n_vars)] <- 0
  problem <- new_problem(
    moments$n_obs, n_vars, how$engine, how$solver,
    products = list(off_diagonal = crossprod, diagonal = diagonal), active = which(diagonal > 0),
    center_estimated = isTRUE(asked$center), weight_table = moments$weight_table
  )
  origin <- new_origin(
    center, scale, unit / sqrt(moments_divisor(moments$n_obs)), kept,
    isTRUE(asked$scale) || correlation, how, from_covmat = from_covmat, unknown = unknown
  )
  prepared <- list(problem = problem, origin = origin)
  with_closure(prepared, effects, effects$closure, 1 / divisor / unit)
}

# factanal() takes NA for an unknown count, and an effective one need not be whole.
check_n_obs <- function(n_obs) {
  if (is.null(n_obs) || (is.atomic(n_obs) && isTRUE(is.na(n_obs)))) {
    return(NA_integer_)
  }
  check_number(n_obs, "n_obs", function(x) x >= 2, "of at least 2")
  n_obs
}

is_correlation <- function(covmat) all(abs(diag(covmat) - 1) < 1e-8)

check_covmat <- function(covmat, engine) {
  if (nrow(covmat) != ncol(covmat) || nrow(covmat) == 0) {
    abort("covmat", "`covmat` must be square, not ", nrow(covmat), " x ", ncol(covmat), ".")
  }
  names <- colnames(covmat) %||% rownames(covmat)
  # Reading a file may have mended the column names alone.
  if (!is.null(names) && setequal(rownames(covmat), names)) {
    covmat <- covmat[name_order(rownames(covmat), names, "covmat"), , drop = FALSE]
  }
  covmat <- matrix(as.double(covmat), nrow(covmat), dimnames = list(names, names))
  covmat <- filled_triangle(covmat) %||% covmat
  refuse <- function(faulty, ...) {
    if (any(faulty)) {
      abort("covmat", "`covmat` ", ..., " in columns ", list_names(which(faulty), names), ".")
    }
  }
  refuse(colSums(!is.finite(covmat)) > 0, "has missing or infinite entries")
  refuse(diag(covmat) < 0, "has a negative diagonal, which no variance can be,")
  bound <- tcrossprod(sqrt(diag(covmat)))
  asymmetric <- colSums(abs(covmat - t(covmat)) > 1e-8 * bound) > 0
  is_hollow <- function(triangle) all(covmat[triangle(covmat)] == 0)
  if (any(asymmetric) && (is_hollow(upper.tri) || is_hollow(lower.tri))) {
    abort(
      "covmat", "`covmat` is not symmetric: one triangle is all zeros. If the other holds the ",
      "covariances, use `covmat + t(covmat) - diag(diag(covmat))`."
    )
  }
  refuse(asymmetric, "is not symmetric")
  correlation <- covmat / bound
  correlation[covmat == 0] <- 0
  check_definite(correlation, if (is_correlation(covmat)) 1 + 1e-8 else 1 + pairwise_slack, engine)
  covmat
}

# How far under zero the eigenvalues of two or three variables may go in a pairwise or polychoric
# estimate. Beyond that it is a typing slip.
pairwise_slack <- 0.25

# A negative eigenvalue nearer zero than this comes from printing correlations to a few digits.
printing_error <- 1e-3

# No `correlation` may pass `highest`, and no three may contradict one another.
check_definite <- function(correlation, highest, engine) {
  names <- colnames(correlation)
  worst <- arrayInd(which.max(abs(correlation)), dim(correlation))
  if (abs(correlation[worst]) > highest) {
    abort(
      "covmat", "`covmat` has a covariance beyond its variances: columns ",
      list_names(sort(worst), names), " have correlation ", signif(correlation[worst], 3), "."
    )
  }
  lowest <- lowest_pair(correlation, engine)
  if (lowest$value > -printing_error) {
    return(invisible())
  }
  three <- sort(utils::head(order(-abs(lowest$vector)), 3))
  if (lowest_pair(correlation[three, three], engine)$value < -pairwise_slack) {
    abort(
      "covmat", "`covmat` is impossible: no data has these correlations among columns ",
      list_names(three, names), ". Check them for a wrong sign or digit."
    )
  }
  warn_of(signal = inform, c(indefinite = paste0(
    "`covmat` is not positive definite: as a correlation matrix it has an eigenvalue of ",
    signif(lowest$value, 2), ", mostly from columns ", list_names(three, names),
    ". That is usual for pairwise or polychoric estimates, and it is fitted as given."
  )))
}
