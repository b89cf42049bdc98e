# How the loop is to run. The defaults are the safeguarded deflated fit.
new_settings <- function(imputes = TRUE, deflate = TRUE, safeguards = TRUE, keeps_diagonal = FALSE,
                         iterations = integer(), max_iterations = 1000L, tol = 1e-6, gap = 4,
                         accuracy = if (safeguards) max(tol / 100, 1e-12) else 1e-10) {
  list(
    imputes = imputes, # whether the diagonal is updated at all
    deflate = deflate, # in blocks, or at the full rank at once
    safeguards = safeguards,
    keeps_diagonal = keeps_diagonal, # start from the observed diagonal, not from zero
    iterations = if (imputes) iterations else 0L, # for each block; none runs to convergence
    max_iterations = max_iterations, tol = tol, gap = gap, # as in dhpca_control()
    accuracy = accuracy # of the last eigenvectors, over the last eigenvalue
  )
}

# What an estimator returns, in the units of the problem's Gram matrix and on its active variables.
new_estimate <- function(vectors, values, noise, rounding, diagonal = NULL, imputed = NULL,
                         next_value = Inf, ranks = integer(), iterations = integer(),
                         converged = logical(), changes = numeric(), gave_up = FALSE) {
  list(
    vectors = vectors, values = values, # the signal's orthonormal axes, and its size along them
    noise = noise, # of each variable
    rounding = rounding, # the error that floating point leaves in an eigenvalue
    diagonal = diagonal, imputed = imputed, # of the last matrix, and after one more update
    next_value = next_value, # the first eigenvalue outside the fit
    ranks = ranks, iterations = iterations, converged = converged, # for each block
    changes = changes, # at each iterate of each block
    gave_up = gave_up, # whether the eigensolver missed its goal
    to_convergence = TRUE, # FALSE if the number of iterations was fixed
    total = NULL, # the total variance, unless it is the Gram matrix's trace
    center = NULL, # of all variables, in the data's units, if the estimator has moved it
    precise = NULL, # whether rounding spared the weakest component; NULL if `rounding` tells
    solver = NULL, # the one used, unless it is that of the problem's operator
    obs_prior = NULL, # of the observations' noise factors, if they have any
    at_floor = integer(), # the variables whose noise was held up
    undetermined = FALSE, # whether the loop stopped where its objective is flat
    n_spare = 0L, n_removed = 0L # components read off afterwards, and taken out beforehand
  )
}
