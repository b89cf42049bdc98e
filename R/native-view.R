# A view reads stored data in place as an n_obs x n_vars matrix, whose cell (i, j) is
#   obs_weight[i] * ((x[i, j] - center[j]) * multiplier[j] - (scores %*% t(basis))[i, j]).
new_view <- function(values, n_obs, n_vars, layout = "dense", slab = NULL, line_start = NULL,
                     index = NULL, blocks = NULL, read = NULL) {
  list(
    values = values, # the stored cells; NULL for a sparse pattern of ones
    n_obs = n_obs, n_vars = n_vars,
    layout = layout, # "dense", compressed "by_variable" or "by_observation", or "blocks"
    slab = slab, # dense: how many observations of one variable lie side by side
    line_start = line_start, index = index, # compressed: as the slots `p` and `i`
    blocks = blocks, read = read, # blocks: their observations, and a dense view of any one
    patch = NULL, # not compressed: values to read in place of some cells, listed by variable
    center = numeric(n_vars), multiplier = rep(1, n_vars),
    obs_weight = NULL, scores = NULL, basis = NULL
  )
}

matrix_view <- function(x) new_view(x, nrow(x), ncol(x), slab = nrow(x))

is_compressed <- function(view) !is.null(view$line_start)
