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
    deviance = NULL, # of a likelihood fit, over the sample size and less a constant
    obs_prior = NULL, # of the observations' noise factors, if they have any
    open_noise = NULL, # of closed rows, before they were closed
    excess = 0, # what noise at its floor adds to the deviance
    at_floor = integer(), # the variables whose noise was held up
    undetermined = FALSE, # whether the loop stopped where its objective is flat
    n_spare = 0L, n_removed = 0L # components read off afterwards, and taken out beforehand
  )
}

# A `fit` of this `rank`, and the `problem` that it is a fit to. That has its variables multiplied
# by `factor`, and may have had dominant components taken out, which count in the rank alone.
new_whitened <- function(fit, problem, rank, factor = 1, variances = problem$gram$diagonal) {
  list(
    fit = fit, problem = problem, rank = rank, factor = factor,
    variances = variances, # of the multiplied variables, before anything was taken out
    floor = NULL, # of the noise, once the likelihood has been maximised
    source = NULL, # the problem before the factor
    obs_noise = NULL # by which its observations were divided, if they were
  )
}

# What a fit to nearly the same problem found, free of units: each variable's `share` of noise, and
# its standardised `loadings`. Estimators start from it, and skip their search for a start.
new_nearby <- function(share, loadings) list(share = share, loadings = loadings)
