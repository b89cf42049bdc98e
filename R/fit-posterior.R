# Each observation's factors, given the cells that it has. Only incomplete ones need a system of
# their own, and that is the whole one less the part of its missing variables.

# The lower triangle of a symmetric matrix, as solve_systems() takes it.
pack <- function(matrix) matrix[lower.tri(matrix, diag = TRUE)]

unpack <- function(packed, order) matrix(packed[c(triangle_positions(order))], order)

# Solves (whole - lost[i]) z = right[i, ] for each row i, where `lost` holds the packed matrices of
# the `incomplete` rows and is zero for the rest. Returns the `solutions`, the packed `inverses` of
# the incomplete rows, and the `common` inverse of the others.
solve_lines <- function(whole, lost, incomplete, right, engine) {
  # The subtraction leaves rounding, which must not pass for information or for its lack.
  diag(whole) <- diag(whole) * (1 + 1e-13)
  common <- solve_systems(t(pack(whole)), matrix(0, 1, ncol(whole)), engine)$inverses
  common <- unpack(common, ncol(whole))
  solutions <- thin_product(right, common, engine)
  own <- if (length(incomplete) > 0) {
    matrices <- rep(pack(whole), each = length(incomplete)) - lost
    solve_systems(matrices, right[incomplete, , drop = FALSE], engine)
  }
  solutions[incomplete, ] <- own$solutions %||% numeric()
  list(solutions = solutions, inverses = own$inverses, common = common)
}

# Regresses each observation on `basis`, with these weights for the variables and this diagonal
# `prior` precision. `evidence` is the data times weight * basis, with missing cells as zero. Each
# observed variable adds its row of `doubt` to that diagonal.
regress_observations <- function(evidence, basis, weight, prior, holes, engine, doubt = 0 * basis) {
  whole <- thin_cross(basis, basis * weight, engine) + diag(prior + colSums(doubt), ncol(basis))
  lost <- if (!is.null(holes)) lost_products(basis, weight, holes, engine, doubt)
  solve_lines(whole, lost, holes$rows, evidence, engine)
}

# regress_observations() when observation i has its noise multiplied by `obs_noise[i]`.
regress_unequal <- function(evidence, basis, weight, prior, holes, engine, obs_noise) {
  whole <- thin_cross(basis, basis * weight, engine)
  diag(whole) <- pmax(diag(whole), 1e-100)
  prior <- pmin(prior, 1e8 * diag(whole))
  # One change of axes makes both matrices diagonal.
  size <- sqrt(diag(whole))
  identity <- diag(ncol(basis))
  root <- backsolve(chol(whole / tcrossprod(size) + 1e-13 * identity), identity) / size
  axes <- eigen(crossprod(root, prior * root), symmetric = TRUE)
  turn <- root %*% axes$vectors
  shrunk <- thin_product(evidence, turn, engine) / (1 + outer(obs_noise, pmax(axes$values, 0)))
  solutions <- thin_product(shrunk, t(turn), engine)
  if (!is.null(holes)) {
    lost <- lost_products(basis, weight, holes, engine) -
      outer(obs_noise[holes$rows], pack(diag(prior, ncol(basis))))
    solutions[holes$rows, ] <- solve_lines(
      whole, lost, seq_along(holes$rows), evidence[holes$rows, , drop = FALSE], engine
    )$solutions
  }
  solutions
}

lost_products <- function(basis, weight, holes, engine, doubt = 0 * basis) {
  parts <- row_products(basis[holes$columns, , drop = FALSE]) * weight[holes$columns]
  on_diagonal <- diag(triangle_positions(ncol(basis)))
  parts[, on_diagonal] <- parts[, on_diagonal] + doubt[holes$columns, ]
  view_multiply(holes$pattern, parts, engine)
}
