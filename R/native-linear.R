# Linear algebra on tall matrices, which R's reference BLAS and LAPACK are slow at.

# Under this many multiply-adds, R's own routines are the quicker.
least_kernel_work <- 1e5

# a %*% b and crossprod(a, b).
thin_product <- function(a, b, engine) {
  if (length(a) * ncol(b) < least_kernel_work) a %*% b else view_multiply(matrix_view(a), b, engine)
}

thin_cross <- function(a, b, engine) {
  if (length(a) * ncol(b) < least_kernel_work) {
    return(crossprod(a, b))
  }
  view_cross(matrix_view(a), b, engine)
}

# The Cholesky factor of crossprod(vectors), if that is worth forming and keeps 12 digits; or NULL.
cholesky_of_tall <- function(vectors, engine) {
  if (is.null(engine) || length(vectors) * ncol(vectors) < least_kernel_work) {
    return(NULL)
  }
  products <- thin_cross(vectors, vectors, engine)
  lengths <- sqrt(diag(products))
  root <- tryCatch(chol(products / tcrossprod(lengths)), error = function(error) NULL)
  if (!is.null(root) && isTRUE(rcond(root, triangular = TRUE) > 1e-3)) scale_columns(root, lengths)
}

# The first columns span what they spanned. Dependent ones are replaced.
orthonormalise <- function(vectors, engine = NULL) {
  root <- cholesky_of_tall(vectors, engine)
  if (is.null(root)) {
    return(qr.Q(qr(vectors, tol = 0)))
  }
  thin_product(vectors, backsolve(root, diag(ncol(root))), engine)
}

extend_basis <- function(vectors, rank) {
  if (ncol(vectors) == rank) {
    return(vectors)
  }
  orthonormalise(cbind(vectors, matrix(0, nrow(vectors), rank - ncol(vectors))))
}

# Eigenpairs of tcrossprod(scale_columns(directions, lengths)), without forming it. A direction
# of no length still gives its axis.
principal_axes <- function(directions, engine, lengths = rep(1, ncol(directions))) {
  root <- cholesky_of_tall(directions, engine)
  basis <- if (is.null(root)) orthonormalise(directions)
  axes <- svd(scale_columns(root %||% crossprod(basis, directions), lengths), nv = 0)
  turn <- if (is.null(root)) axes$u else backsolve(root, axes$u)
  list(vectors = thin_product(basis %||% directions, turn, engine), values = axes$d^2)
}

# The core times each factor. Each product moves the leading mode to the end.
expand_core <- function(core, factors, engine = quiet_engine()) {
  for (factor in factors) {
    dim(core) <- c(ncol(factor), length(core) / ncol(factor))
    core <- if (is_identity(factor)) t(core) else thin_cross(core, t(factor), engine)
  }
  dim(core) <- vapply(factors, nrow, 1L, USE.NAMES = FALSE)
  core
}

# drop(x^2 %*% weights), with no copy of a large `x`.
row_squares <- function(x, engine, weights = rep(1, ncol(x))) {
  if (length(x) * ncol(x) < least_kernel_work) {
    return(drop(x^2 %*% weights))
  }
  view_squares(revise(matrix_view(x), multiplier = sqrt(weights + 0)), engine, per_variable = FALSE)
}

# crossprod(x * sqrt(weights)), likewise.
weighted_cross <- function(x, weights, engine) {
  if (length(x) * ncol(x) < least_kernel_work) {
    return(crossprod(x * sqrt(weights)))
  }
  products <- view_gram(revise(matrix_view(x), obs_weight = sqrt(weights)), engine)
  products$off_diagonal + diag(products$diagonal, ncol(x))
}
