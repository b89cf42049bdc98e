# What the estimators see: numbers only, in units that keep their squares in range.
new_problem <- function(n_obs, n_vars, engine, solver, view = NULL, products = NULL, active = NULL,
                        center_estimated = FALSE, n_observed = NULL, magnitude = NULL) {
  list(
    n_obs = n_obs, # NA for a covariance matrix of unknown sample size
    n_vars = n_vars,
    view = view, # the centred, scaled data; or NULL, and then
    products = products, # its cross-products, as `off_diagonal` and `diagonal`
    active = active, # the variables that are not constant; NULL leaves that to the operator
    center_estimated = center_estimated,
    dof = n_obs - center_estimated,
    n_observed = n_observed, # cells seen of each variable; NULL means all
    n_missing = if (is.null(n_observed)) 0 else sum(n_obs - n_observed),
    magnitude = magnitude, # squared size of the data before centring, which sets its rounding
    engine = engine,
    solver = solver, # the one asked for, which may be "auto"
    gram = NULL, # the operator, from with_gram()
    dominant_values = NULL, # eigenvalues of the components taken out of the view
    exhausted = FALSE # whether only rounding is left without them
  )
}

# The way back from a problem to the user's data, which no estimator needs.
new_origin <- function(center, scale, unit, kept_vars, scale_estimated, variables,
                       obs_names = NULL, kept_obs = NULL, frame = NULL) {
  list(
    center = center, scale = scale, # numbers, or FALSE
    scale_estimated = scale_estimated,
    unit = unit, # turns the root of an eigenvalue into a standard deviation
    kept_vars = unname(kept_vars), kept_obs = unname(kept_obs), # flags on the input; NULL is all
    var_names = names(kept_vars)[kept_vars], # of those kept
    obs_names = obs_names, # of all, as scores line up with the input
    variables = variables, # "columns" or "rows"
    terms = frame$terms, omitted = frame$omitted # of a formula
  )
}

largest_rank <- function(problem) min(length(problem$active), problem$dof, na.rm = TRUE)

# Rows for every variable, from rows for the active ones.
spread_active <- function(values, problem) {
  full <- matrix(0, problem$n_vars, NCOL(values))
  full[problem$active, ] <- values
  full
}

# The diagonal has p entries to fit beside the loadings (Ledermann's bound).
is_identified <- function(n_vars, rank) (n_vars - rank)^2 >= n_vars + rank
