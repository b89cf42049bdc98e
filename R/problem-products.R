# A problem of which only the cross-products are known.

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
  root_squares <- sqrt(diag(moments$crossprod, names = FALSE))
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
    isTRUE(asked$scale) || correlation, how, from_covmat = from_covmat,
    unknown = c("center", "scale")[c(
      isTRUE(asked$center) & (correlation | isFALSE(center)),
      correlation & !is.numeric(asked$scale)
    )]
  )
  mean <- if (!"center" %in% origin$unknown) unname(moments$mean)
  closure <- closure_of_products(problem, mean, 1 / divisor / unit)
  list(
    problem = revise(problem, closure = scale_closure(closure, 1 / divisor / unit)),
    origin = revise(origin, closure = closure)
  )
}
