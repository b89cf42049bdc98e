# The settings of the C loop, and every call to C. src/bridge/ reads these lists.

# Of the eigenvectors of a fit that runs as published, and of those that are subtracted from data.
full_accuracy <- 1e-10

# An imputed diagonal is itself only within `tol`, so more digits in its eigenvectors would be idle.
eigenvector_accuracy <- function(imputes, safeguards, tol) {
  if (safeguards) max(if (imputes) tol else tol / 100, 1e-12) else full_accuracy
}

# How the loop is to run. The defaults are the safeguarded deflated fit.
new_settings <- function(imputes = TRUE, deflate = TRUE, safeguards = TRUE, keeps_diagonal = FALSE,
                         iterations = integer(), max_iterations = 1000L, tol = 1e-6, gap = 4,
                         accuracy = eigenvector_accuracy(imputes, safeguards, tol)) {
  list(
    imputes = imputes, # whether the diagonal is updated at all
    deflate = deflate, # in blocks, or at the full rank at once
    safeguards = safeguards,
    keeps_diagonal = keeps_diagonal, # start from the observed diagonal, not from zero
    iterations = if (imputes) iterations else 0L, # for each block; none runs to convergence
    max_iterations = max_iterations, tol = tol, gap = gap, # as in dhpca_control()
    accuracy = accuracy, # of the last eigenvectors, over the last eigenvalue
    searches = TRUE # whether a likelihood is maximised from several starts
  )
}

# The accuracy of eigenpairs that only count, or pick a tier; and of those of a fit that only
# leads to another.
accuracies <- c(rough = 0.1, loose = 0.01)

loose_settings <- function() {
  new_settings(tol = 0.02, max_iterations = 20L, accuracy = accuracies[["loose"]])
}

# For a fit that is made again and again, and whose subspace need only be within a tenth.
rough_settings <- function() new_settings(tol = 1e-4, max_iterations = 50L)

# Gives errors raised in C, such as a failed allocation, this package's classes.
native <- function(call) {
  withCallingHandlers(call, error = function(error) {
    if (!inherits(error, "dhpca_error")) {
      cause <- if (.Call(C_allocation_failed)) "memory" else "computation"
      abort(cause, "The computation stopped: ", conditionMessage(error), ".")
    }
  })
}

native_machine <- function() .Call(C_machine)

# Bytes of C's working memory, which gc() does not see: `held`, and the `peak` since the last call.
native_scratch_use <- function() .Call(C_scratch_use)

native_summary <- function(view, engine) native(.Call(C_summarise, view, engine))

native_pass <- function(view, thin, engine, per_variable, squares) {
  request <- list(thin = thin, per_variable = per_variable, squares = squares)
  native(.Call(C_product, view, request, engine))
}

native_largest <- function(view, engine) native(.Call(C_largest, view, engine))

native_gram <- function(view, engine) native(.Call(C_gram, view, engine))

# Adds to `total` in place, so that must be a result of native_gram() that nothing else holds.
native_add_gram <- function(view, total, engine) native(.Call(C_add_gram, view, total, engine))

# The `inverse` and `log_determinant` of a positive definite matrix plus diag(prior); NaN if it is
# singular.
invert_system <- function(matrix, prior, engine) {
  native(.Call(C_invert, list(matrix = matrix, prior = prior), engine))
}

# The arguments of these are described in src/estimate/regress.h, em.h and saturated.h.
native_regress <- function(request, engine) native(.Call(C_regress, request, engine))

native_em <- function(observed, request) {
  native(.Call(C_em, observed, request, observed$problem$engine))
}

# Each row's `scores` on the columns of `basis`, which end with the means; and of the missing cells'
# summed covariances C, the `diagonal` and the sets' `blocks`. If asked, also the conditional means
# and `variances` of the listed `cells`, C as a `matrix`, and its `product` with `thin`.
native_expect <- function(observed, model, cells = NULL, variances = FALSE, matrix = FALSE,
                          thin = NULL) {
  request <- c(model, list(cells = cells, variances = variances, matrix = matrix, thin = thin))
  native(.Call(C_expect, observed, request, observed$problem$engine))
}

native_saturated <- function(request, engine) native(.Call(C_saturated, request, engine))

# The cells of scores %*% t(basis) that `lines` lists for each column.
product_cells <- function(scores, basis, lines, engine) {
  request <- c(lines, list(scores = t(scores), basis = t(basis), rank = ncol(basis)))
  native(.Call(C_product_cells, request, engine))
}

# x[i, j] * rows[i] * columns[j], with these attributes and no other copy; any may be NULL. If the
# result has a greater `size`, the rows go to their `places` in it and the rest are zero.
scale_cells <- function(x, rows = NULL, columns = NULL, dimnames = NULL, class = NULL,
                        places = NULL, size = nrow(x)) {
  native(.Call(C_scale_cells, list(
    x = x, count = nrow(x), rows = rows, columns = columns, dimnames = dimnames, class = class,
    places = places, size = size
  )))
}

# The least and the greatest entry of each column, as two rows.
column_ranges <- function(x) .Call(C_column_ranges, list(x = x, count = nrow(x)))

# median(x[x > above]), with no copy in R's heap and several times as fast.
quick_median <- function(x, above = -Inf) native(.Call(C_median, list(x = x, above = above)))

run_varimax <- function(loadings, tol, engine) {
  native(.Call(C_varimax, list(loadings = loadings, rows = nrow(loadings), tol = tol), engine))
}

# Under this rank the block solver is the quicker on up to so many variables.
few_components <- c(rank = 6, variables = 500)

filter_pays <- function(gram, rank) {
  rank >= few_components[["rank"]] || length(gram$diagonal) > few_components[["variables"]]
}

# `guesses` are columns near the wanted vectors, which only the filtered solver troubles to use.
loop_request <- function(gram, rank, settings, start, guesses) {
  c(settings, list(
    rank = rank, start = start, guesses = guesses, dense = gram$solver == "dense",
    filter = gram$may_copy && filter_pays(gram, rank)
  ))
}

# C sees one set of directions to project out.
with_projection <- function(gram) {
  if (!is.null(gram$closure)) {
    directions <- cbind(gram$closure$direction * gram$whitening, gram$removed)
    gram$removed <- qr.Q(qr(directions, tol = 0))
  }
  gram
}

run_loop <- function(gram, rank, settings, engine, start = 0 * gram$diagonal, guesses = NULL) {
  request <- loop_request(gram, rank, settings, start, guesses)
  native(.Call(C_deflate, with_projection(gram), request, engine))
}

# With pairs, `paired` has their starting `correlation` and the Gram matrix's `blocks`.
run_likelihood <- function(gram, rank, settings, engine, start, floor, guesses, paired = NULL) {
  request <- c(loop_request(gram, rank, settings, start, guesses), list(floor = floor), paired)
  native(.Call(C_likelihood, with_projection(gram), request, engine))
}

# The correlations of `pairs`, shrunk in each connected set until its correlation matrix has no
# eigenvalue under `least_uniqueness`.
feasible_correlations <- function(pairs, correlation, engine) {
  request <- list(
    first = pairs$first, second = pairs$second, correlation = correlation,
    n_vars = max(pairs$first, pairs$second), least = least_uniqueness
  )
  native(.Call(C_shrink_correlations, request, engine))
}

# With C C' the correlation matrix that `pairs` give: its `log_determinant`, and the `product` of
# `x` with each of the `actions` in turn.
correlate <- function(pairs, x, actions, engine) {
  actions <- match(actions, c("C", "C'", "C^-1", "C'^-1")) - 1L
  request <- c(pairs, list(n_vars = nrow(x), x = x, actions = actions))
  native(.Call(C_correlate, request, engine))
}

# A mode that is left whole has no factor in C.
tucker_request <- function(x, factors, control, ...) {
  list(
    ..., values = x, dim = dim(x), ranks = vapply(factors, ncol, 1L),
    factors = lapply(factors, function(factor) if (!is_identity(factor)) factor),
    newest = !isFALSE(control$safeguards)
  )
}

run_hooi <- function(request, engine) native(.Call(C_hooi, request, engine))

run_tensor_fill <- function(request, engine) native(.Call(C_fill_tensor, request, engine))
