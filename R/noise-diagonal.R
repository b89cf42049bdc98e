# The noise of a model is an object with a few operations, and its users never ask which kind it is.
# This file has those operations, and the plain kind: independent noise, with covariance Psi.
#
# `rows` is a list of a `view`, its `holes` and `n_obs`. A row is `basis` times its scores, plus
# noise, and `prior` has the scores' prior precisions.
new_noise <- function(variance, dimension, log_determinant, cells, times, solve, information, draw,
                      regress, deviances, left_out, standardised, without, effects = NULL,
                      open_cells = cells, readable = identity) {
  list(
    variance = variance, # the diagonal of Psi; zero for a constant variable
    dimension = dimension, # of the space that it fills
    log_determinant = log_determinant, # (): within that space
    cells = cells, # (rows, columns, inverse): that part of Psi, or of its inverse
    times = times, solve = solve, # (x): Psi x, and the inverse times x
    information = information, # (basis): what a complete row tells of its scores
    draw = draw, # (normals): rows of noise, from rows of standard normal draws
    regress = regress, # (rows, basis, prior, ...): as regress_observations()
    # (rows, basis, prior): over each row's observed cells, the `dimension`, the `log_determinant`
    # of their covariance times that of the prior precision, and their Mahalanobis `squares`.
    deviances = deviances,
    # (rows, basis, prior, ...): the error in predicting a cell from the rest of its row is its
    # residual from `scores` times `basis`, times a `growth` for each variable. For the incomplete
    # rows at these positions, `growth_of(at)` gives a row each, and `growth_at(view)` the cells
    # that a compressed view stores.
    left_out = left_out,
    # (rows, basis, prior): the same, before any closing. That error over its standard deviation is
    # the residual times the root of `growth` and `precision`. For any `paired` variables it is
    # given instead, in the rows of `paired_cells`.
    standardised = standardised,
    without = without, # (variables): the noise of the others; it takes any partners together
    # If each row has an unknown multiple of some `effects`, the noise is what some open noise
    # leaves beside them. `regress` then also gives the regression `with_effects` after `basis`.
    effects = effects, open_cells = open_cells, # as `cells`, of that open noise
    readable = readable # (input): the input in a form that these operations can read
  )
}

diagonal_noise <- function(variance, engine) {
  varying <- variance > 0
  precision <- varying / pmax.int(variance, tiny)
  logs <- function() -log(precision + !varying)
  whiten <- function(basis) scale_cells(basis, sqrt(precision))

  regress <- function(rows, basis, ...) {
    evidence <- row_evidence(rows, scale_cells(basis, precision), engine)
    regress_observations(evidence, whiten(basis), rows$holes, engine, ...)
  }

  deviances <- function(rows, basis, prior, ...) {
    holes <- rows$holes
    view <- revise(rows$view, multiplier = rows$view$multiplier * sqrt(precision + tiny))
    basis <- whiten(basis)
    pass <- view_pass(fill_holes(view, holes), basis, engine, per_variable = FALSE)
    solved <- regress_observations(pass$product, basis, holes, engine, prior, ...)
    penalty <- pmax(drop(solved$solutions^2 %*% prior), 0, na.rm = TRUE)
    residual <- residual_squares(
      view, holes, solved$solutions, basis, pass$squares, solved$explained + penalty, engine
    )
    seen <- sum_over_seen(holes, cbind(varying, logs()), view$n_obs, engine)
    list(
      dimension = seen[, 1], log_determinant = seen[, 2] + solved$log_determinants,
      squares = residual + penalty
    )
  }

  left_out <- function(...) leave_cells_out(regress, precision, ..., engine = engine)

  new_noise(
    variance, sum(varying), function() sum(logs()),
    cells = function(rows, columns, inverse = FALSE) {
      outer(rows, columns, "==") * (if (inverse) precision else variance)[rows]
    },
    times = function(x) scale_cells(x, variance), solve = function(x) scale_cells(x, precision),
    information = function(basis) weighted_cross(basis, precision, engine),
    draw = function(normals) scale_columns(normals, sqrt(variance)),
    regress = regress, deviances = deviances, left_out = left_out, standardised = left_out,
    without = function(variables) diagonal_noise(replace(variance, variables, 0), engine)
  )
}

# The rows times `solved`, with their missing cells as zero. Without a view, only the missing cells
# matter.
row_evidence <- function(rows, solved, engine) {
  if (is.null(rows$view)) {
    return(matrix(0, rows$n_obs, ncol(solved)))
  }
  view_multiply(fill_holes(rows$view, rows$holes), solved, engine)
}

# Left out of its row's regression, a cell's residual grows by one over one less its leverage.
leave_cells_out <- function(regress, precision, rows, basis, prior, ..., engine) {
  solved <- regress(rows, basis, prior, ..., inverses = TRUE)
  leverage <- precision * rowSums(thin_product(basis, solved$common, engine) * basis)
  if (!is.null(rows$holes)) {
    inverses <- row_inverses(solved)
    pairs <- t(pair_products(basis) * precision)
  }
  list(
    scores = solved$solutions, basis = basis, growth = 1 / (1 - leverage), precision = precision,
    solved = solved,
    growth_of = function(at) 1 / (1 - thin_product(inverses[at, , drop = FALSE], pairs, engine)),
    growth_at = function(view) 1 / (1 - stored_cells(view, inverses, t(pairs), engine))
  )
}

# A residual under this share of its row's squares has lost most of its digits to the subtraction.
cancelled_share <- 1e-8

# Each observation's squared distance from scores %*% t(basis), over the cells that it has. That is
# its `total` squares less those `explained`, unless the difference cancels.
residual_squares <- function(view, holes, scores, basis, total, explained, engine) {
  squares <- total - explained
  has_residual <- (holes$per_obs %||% 0) + ncol(basis) < nrow(basis)
  cancelled <- which(squares < cancelled_share * total & has_residual)
  if (length(cancelled) > 0) scores[is.na(scores)] <- 0
  if (length(cancelled) > ncol(basis)) {
    squares <- view_squares(residual_view(view, holes, scores, basis, engine), engine, FALSE)
  } else if (length(cancelled) > 0) {
    # Only the rows that hold a component are read out, which spares a sparse matrix a dense pass.
    view <- fill_with_signal(view, holes, scores, basis, engine)
    rows <- view_cross(view, outer(seq_along(total), cancelled, "==") + 0, engine)
    squares[cancelled] <- colSums((rows - tcrossprod(basis, scores[cancelled, , drop = FALSE]))^2)
  }
  pmax(squares, 0, na.rm = TRUE)
}

# The same for any scores, from one pass. A missing cell reads as its own fit, and so adds nothing.
row_distances <- function(view, holes, scores, basis, engine) {
  filled <- fill_with_signal(view, holes, scores, basis, engine)
  pass <- view_pass(filled, basis, engine, per_variable = FALSE)
  fitted <- thin_product(scores, thin_cross(basis, basis, engine), engine)
  explained <- rowSums(scores * (2 * pass$product - fitted))
  residual_squares(view, holes, scores, basis, pass$squares, explained, engine)
}
