# The only file that calls C. src/bridge/ reads these lists.

# Gives errors raised in C, such as a failed allocation, this package's classes.
native <- function(call) withCallingHandlers(call, error = class_native_error)

class_native_error <- function(error) {
  if (!inherits(error, "dhpca_error")) {
    cause <- if (.Call(C_allocation_failed)) "memory" else "computation"
    abort(cause, "The computation stopped: ", conditionMessage(error), ".")
  }
}

native_machine <- function() {
  machine <- .Call(C_machine)
  if (is_forked_child()) machine$threads <- 1L
  machine
}

# A child has siblings on the other processors. C knows of a fork only if it was loaded before it.
is_forked_child <- function() {
  isNamespaceLoaded("parallel") && isTRUE(get0("isChild", asNamespace("parallel"), "function",
                                               ifnotfound = function() FALSE)())
}

# Bytes of C's working memory, which gc() does not see: `held`, and the `peak` since the last call.
native_scratch_use <- function() .Call(C_scratch_use)

native_summary <- function(view, engine) native(.Call(C_summarise, view, engine))

native_pass <- function(view, thin, engine, per_variable, squares) {
  request <- list(thin = thin, per_variable = per_variable, squares = squares)
  native(.Call(C_product, view, request, engine))
}

native_gram <- function(view, engine) native(.Call(C_gram, view, engine))

# Adds to `total` in place, so that must be a result of native_gram() that nothing else holds.
native_add_gram <- function(view, total, engine) native(.Call(C_add_gram, view, total, engine))

# The `inverse` and `log_determinant` of a positive definite matrix plus diag(prior); NaN if it is
# singular.
invert_system <- function(matrix, prior, engine) {
  native(.Call(C_invert, list(matrix = matrix, prior = prior), engine))
}

# The arguments of these three are described in src/estimate/regress.h and em.h.
native_regress <- function(request, engine) native(.Call(C_regress, request, engine))

native_em_step <- function(observed, request) {
  native(.Call(C_em_step, observed, request, observed$problem$engine))
}

native_em_fill <- function(observed, model) {
  native(.Call(C_em_fill, observed, model, observed$problem$engine))
}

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

# The sum of a list of matrices, each times its coefficient. With a `factor` for each of their rows,
# the inner products of such sums instead, one for each column of `coefficients`.
combine_terms <- function(terms, coefficients, engine, factor = NULL) {
  native(.Call(C_combine, list(
    terms = terms, coefficients = as.matrix(coefficients), factor = factor,
    rows = NROW(terms[[1]]), columns = NCOL(terms[[1]])
  ), engine))
}

run_varimax <- function(loadings, tol, engine) {
  native(.Call(C_varimax, list(loadings = loadings, rows = nrow(loadings), tol = tol), engine))
}

# Under this rank the block solver is the quicker on up to so many variables. On sparse data it then
# takes about a third longer, which is better than a large copy of the entries.
few_components <- c(rank = 6, variables = 500, entries = 4e6)

filter_pays <- function(gram, rank) {
  rank >= few_components[["rank"]] || (length(gram$diagonal) > few_components[["variables"]] &&
    length(gram$view$index) <= few_components[["entries"]])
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
    gram$removed <- qr.Q(qr(cbind(gram$closure$direction * gram$weight, gram$removed), tol = 0))
  }
  gram
}

run_loop <- function(gram, rank, settings, engine, start = 0 * gram$diagonal, guesses = NULL) {
  request <- loop_request(gram, rank, settings, start, guesses)
  native(.Call(C_deflate, with_projection(gram), request, engine))
}

run_likelihood <- function(gram, rank, settings, engine, start, floor, guesses) {
  request <- c(loop_request(gram, rank, settings, start, guesses), list(floor = floor))
  native(.Call(C_likelihood, with_projection(gram), request, engine))
}

run_hooi <- function(request, engine) native(.Call(C_hooi, request, engine))

# The processor does not change, so C is asked once.
native_kernels <- local({
  kernels <- NULL
  function() kernels <<- kernels %||% native_machine()$kernels
})
