# From whatever the user gave to a `problem` and its `origin`.
prepare <- function(x, covmat, n_obs, center, scale, variables, solver, engine) {
  variables <- check_choice(variables, "variables", c("columns", "rows"))
  if (is.null(x) == is.null(covmat)) {
    abort("argument", "Give either `x` or `covmat`. With `covmat`, name the rank: `rank = 2`.")
  }
  if (is.null(covmat) && !is.null(n_obs)) abort("argument", "`n_obs` goes only with `covmat`.")
  prepared <- if (!is.null(covmat)) {
    prepare_covmat(covmat, n_obs, center, scale, variables, solver, engine)
  } else if (inherits(x, "dhpca_moments")) {
    prepare_moments(x, center, scale, variables, solver, engine)
  } else {
    prepare_data(x, center, scale, variables, solver, engine)
  }
  problem <- prepared$problem
  if (isTRUE(problem$n_obs < 2) || problem$n_vars < 2) {
    abort(
      "size", "A fit needs at least 2 observations and 2 variables, not ",
      problem$n_obs, " and ", problem$n_vars, "."
    )
  }
  check_varies(problem$active)
  prepared
}
