# A view reads stored data in place as an n_obs x n_vars matrix, whose cell (i, j) is
#   obs_weight[i] * ((x[i, j] - center[j]) * multiplier[j] - (scores %*% t(basis))[i, j]).
new_view <- function(values, n_obs, n_vars, layout = "dense", slab = NULL, line_start = NULL,
                     index = NULL) {
  list(
    values = values, # the stored cells; NULL for a sparse pattern of ones
    n_obs = n_obs, n_vars = n_vars,
    layout = layout, # "dense", or compressed "by_variable" or "by_observation"
    slab = slab, # dense: how many observations of one variable lie side by side
    line_start = line_start, index = index, # compressed: as the slots `p` and `i`
    patch = NULL, # dense: values to read in place of some cells, compressed by variable
    center = numeric(n_vars), multiplier = rep(1, n_vars),
    obs_weight = NULL, scores = NULL, basis = NULL
  )
}

# a %*% b and crossprod(a, b) for a tall `a`, which R's reference BLAS is slow at.
thin_product <- function(a, b, engine) {
  if (length(a) * ncol(b) < 1e5) a %*% b else view_multiply(matrix_view(a), b, engine)
}

thin_cross <- function(a, b, engine) {
  if (length(a) * ncol(b) < 1e5) crossprod(a, b) else view_cross(matrix_view(a), b, engine)
}

matrix_view <- function(x) new_view(x, nrow(x), ncol(x), slab = nrow(x))
