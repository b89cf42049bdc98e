# Small pieces of linear algebra.

# The first columns span what they spanned. Dependent ones are replaced.
orthonormalise <- function(vectors) qr.Q(qr(vectors, tol = 0))

extend_basis <- function(vectors, rank) {
  if (ncol(vectors) == rank) {
    return(vectors)
  }
  filled <- cbind(vectors, matrix(0, nrow(vectors), rank - ncol(vectors)))
  orthonormalise(filled)
}

# Eigenpairs of factor %*% t(factor), without forming it.
principal_axes <- function(factor) {
  decomposition <- svd(factor, nv = 0)
  list(vectors = decomposition$u, values = decomposition$d^2)
}

# Roots of eigenvalues; zero for those that are only rounding.
resolved_roots <- function(values, rounding) sqrt(values * (values > 16 * rounding))

# Dividing by it is exact, and keeps squares from overflow and underflow.
power_of_two <- function(size) 2^pmin.int(pmax.int(ceiling(log2(size + (size == 0))), -1000), 1000)

diagonal_cells <- function(size) seq(1, by = size + 1, length.out = size)

# Row i is the lower triangle of tcrossprod(x[i, ]), column by column.
row_products <- function(x) {
  pairs <- triangle_pairs(ncol(x))
  x[, pairs$row, drop = FALSE] * x[, pairs$column, drop = FALSE]
}

triangle_pairs <- function(order) {
  list(row = sequence(order:1, from = seq_len(order)), column = rep(seq_len(order), order:1))
}

# positions[i, j] is the column of row_products() that holds entry (i, j).
triangle_positions <- function(order) {
  pairs <- triangle_pairs(order)
  positions <- matrix(0L, order, order)
  positions[cbind(pairs$row, pairs$column)] <- seq_along(pairs$row)
  positions[cbind(pairs$column, pairs$row)] <- seq_along(pairs$row)
  positions
}

# The core times each factor. Each product moves the leading mode to the end.
expand_core <- function(core, factors) {
  for (factor in factors) {
    dim(core) <- c(ncol(factor), length(core) / ncol(factor))
    core <- crossprod(core, t(factor))
  }
  dim(core) <- vapply(factors, nrow, 1L, USE.NAMES = FALSE)
  core
}

is_above_product <- function(ranks) as.double(ranks)^2 > prod(ranks)
