# Adds the operator that the loop runs on (src/eigen/operator.h). `fits` is about
# how many fits it will serve.
with_gram <- function(problem, rank, fits = 1) {
  solver <- choose_solver(problem, rank, fits)
  gram <- new_operator(problem$products %||% gram_products(problem, solver), solver, problem$active)
  revise(problem, gram = gram, active = gram$active, products = NULL)
}

# Variables with no variance are left out, which gives them exactly zero loading.
new_operator <- function(products, solver, active = NULL) {
  active <- check_varies(active %||% which(products$diagonal > 0))
  stored <- products$off_diagonal
  if (length(active) < length(products$diagonal)) stored <- stored[active, active, drop = FALSE]
  list(
    solver = solver, active = active,
    diagonal = products$diagonal[active], # the observed one
    off_diagonal = stored, # or NULL, and then applied as two passes over
    view = products$view, applied_diagonal = products$applied_diagonal, # which have this diagonal
    # Whether there is room for the copy in single precision that speeds a large solver.
    may_copy = copy_bytes(products) < 1e6 || copy_bytes(products) < memory_limit() / 4,
    weight = rep(1, length(active)), # whitens
    removed = matrix(0, length(active), 0) # orthonormal directions to project out
  )
}

copy_bytes <- function(products) {
  view <- products$view
  max(4 * length(view$values %||% products$off_diagonal), 12 * length(view$index))
}

check_varies <- function(active) {
  if (length(active) == 0) abort("constant", "Every variable is constant: there is nothing to fit.")
  active
}

# The same variables and solver, on another view of the data.
with_view <- function(problem, view) {
  old <- problem$gram
  problem$view <- view
  gram <- new_operator(gram_products(problem, old$solver), old$solver, old$active)
  revise(problem, gram = revise(gram, removed = old$removed))
}

gram_products <- function(problem, solver) {
  if (solver == "matrix_free") matrix_free_gram(problem) else stored_gram(problem)
}

# With missing cells this is the pairwise matrix: zero for a pair never seen together.
stored_gram <- function(problem) {
  gram <- view_gram(problem$view, problem$engine)
  if (problem$n_missing == 0) {
    return(gram)
  }
  counts <- view_gram(revise(problem$view, missing = "mask"), problem$engine)
  Map(function(sums, count) sums * (problem$n_obs - 1) / pmax(count - 1, 1), gram, counts)
}

# Pair counts would need the matrix, so missing cells are taken as independent
# across variables: each variable is inflated by its own observed share.
matrix_free_gram <- function(problem) {
  view <- problem$view
  diagonal <- view_squares(view, problem$engine)
  if (problem$n_missing == 0) {
    return(list(view = view, diagonal = diagonal, applied_diagonal = diagonal))
  }
  inflation <- (problem$n_obs - 1) / pmax(problem$n_observed - 1, 1)
  view$multiplier <- view$multiplier * inflation
  list(view = view, diagonal = diagonal * inflation, applied_diagonal = diagonal * inflation^2)
}
