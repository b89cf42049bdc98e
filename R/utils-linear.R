# Small pieces of linear algebra and of numerical search.

scale_columns <- function(x, factors) x * rep.int(factors, rep.int(nrow(x), ncol(x)))

# The lower of the two middle values, if they tie.
weighted_median <- function(values, weights) {
  sorted <- order(values)
  below <- cumsum(rep_len(weights, length(values))[sorted])
  values[[sorted[[which.max(below >= below[[length(below)]] / 2)]]]]
}

# Roots of eigenvalues; zero for those that are only rounding.
resolved_roots <- function(values, rounding) sqrt(values * (values > 16 * rounding))

# Dividing by it is exact, and keeps squares from overflow and underflow.
power_of_two <- function(size) 2^pmin.int(pmax.int(ceiling(log2(size + (size == 0))), -1000), 1000)

diagonal_cells <- function(size) seq(1, by = size + 1, length.out = size)

# Without the rounding by which other packages would take it for a covariance matrix.
exact_correlation <- function(correlation) {
  correlation[] <- pmin.int(pmax.int((correlation + t(correlation)) / 2, -1), 1)
  replace(correlation, diagonal_cells(nrow(correlation)), 1)
}

# positions[i, j] is where a matrix, packed as in src/estimate/systems.h, holds entry (i, j).
packed_positions <- function(order) {
  row <- rep.int(seq_len(order), order)
  column <- rep(seq_len(order), each = order)
  matrix(choose(pmax.int(row, column), 2) + pmin.int(row, column), order)
}

is_above_product <- function(ranks) as.double(ranks)^2 > prod(ranks)

# R works on about this many cells at a time, where all of them would take too much memory.
chunk_cells <- 2^18

# A list of runs of `lines`, each of which has `length` cells.
in_chunks <- function(lines, length) {
  size <- max(chunk_cells %/% length, 1)
  lapply(seq_len(ceiling(length(lines) / size)) * size, function(last) {
    lines[(last - size + 1):min(last, length(lines))]
  })
}

# Row j times a packed matrix is the quadratic form of that matrix in x[j, ].
pair_products <- function(x) {
  column <- sequence(seq_len(ncol(x)))
  row <- rep(seq_len(ncol(x)), seq_len(ncol(x)))
  scale_columns(x[, row, drop = FALSE] * x[, column, drop = FALSE], 2 - (row == column))
}

pack <- function(matrix) matrix[upper.tri(matrix, diag = TRUE)]

# Of a packed matrix, with the padding of src/estimate/systems.h.
packed_length <- function(order) 8 * ceiling(choose(order + 1, 2) / 8)

# Each column times its transpose, packed and padded.
packed_squares <- function(x) {
  packed <- matrix(apply(x, 2, function(column) pack(tcrossprod(column))), ncol = ncol(x))
  rbind(packed, matrix(0, packed_length(nrow(x)) - nrow(packed), ncol(x)))
}

# The orthogonal matrix that brings `x` nearest to `target`.
nearest_turn <- function(x, target) {
  overlap <- svd(crossprod(x, target))
  tcrossprod(overlap$u, overlap$v)
}

# No mode can use a rank above the product of the others.
feasible_ranks <- function(ranks) {
  largest <- which.max(ranks)
  as.integer(replace(ranks, largest, min(ranks[[largest]], prod(ranks[-largest]))))
}

# Numbers between 0 and 1 that look random, and depend on `seed` alone.
scattered <- function(count, seed) (sin(seq_len(count) * 12.9898 + seed * 78.233) * 43758.5453) %% 1
