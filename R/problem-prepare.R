# From whatever the user gave to a `problem` and its `origin`.
prepare <- function(x, covmat, how) {
  if (is.null(x) == is.null(covmat)) {
    abort("argument", "Give either `x` or `covmat`. With `covmat`, name the rank: `rank = 2`.")
  }
  if (inherits(x, "dhpca_moments") && !is.null(how$n_obs)) {
    abort("argument", "Moments know their sample size. Give `n_obs` to `dhpca_moments()`.")
  }
  has_rows <- is.null(covmat) && !inherits(x, "dhpca_moments")
  check_preparation(how, has_rows)
  prepared <- if (has_rows) {
    prepare_data(x, how)
  } else if (is.null(covmat)) {
    prepare_moments(x, how)
  } else {
    prepare_covmat(covmat, how)
  }
  problem <- prepared$problem
  if (isTRUE(problem$n_obs < 2) || problem$n_vars < 2) {
    abort(
      "size", "A fit needs at least 2 observations and 2 variables, not ",
      signif(problem$n_obs, 3), " and ", problem$n_vars, "."
    )
  }
  check_varies(problem$active)
  prepared
}

check_preparation <- function(how, has_rows) {
  if (!has_rows && !is.null(how$weights)) {
    abort("weights", "`weights` needs the rows. Give it to `cov.wt()` or `dhpca_moments()`.")
  }
  if (how$counts && !has_rows) {
    abort("counts", "`counts = TRUE` needs the observations, not `covmat` or moments.")
  }
  if (how$counts && !(isTRUE(how$center) && isFALSE(how$scale))) {
    abort("counts", "`counts = TRUE` does its own centring and scaling: drop `center` and `scale`.")
  }
}
