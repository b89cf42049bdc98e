# The noise of rows that each have an unknown multiple of some effects; see problem-effects.R. Those
# are further factors, with fixed loadings and a flat prior.

# `open` is the noise before the rows were closed.
closed_noise <- function(open, closure, engine) {
  varies <- open$variance > 0
  basis_of <- effect_basis(closure)
  axes <- basis_of$axes
  # Only log determinants depend on the effects' length, which could be out of range.
  size <- max(abs(basis_of$basis))
  whole_effects <- basis_of$basis / size
  effects <- whole_effects * varies
  solved <- open$solve(effects)
  information <- crossprod(effects, solved)
  scale <- sum(diag(information))
  flat <- rep(flat_prior * scale, ncol(effects))
  inverted <- invert_system(information, flat, engine)
  pulls <- solved %*% inverted$inverse
  # The closure's own direction is `effects` times a matrix of this log determinant, squared.
  log_volume <- 2 * c(determinant(crossprod(axes, closure$direction * closure$root))$modulus) +
    2 * ncol(effects) * log(size)
  # With H and W of the closure, the closed covariance is the open one less H shared' + shared H'.
  in_range <- scale_closure(closure, 1 / max(abs(closure$direction)))
  direction <- in_range$direction * varies
  with_sums <- open$times(in_range$weights)
  shared <- with_sums - direction %*% crossprod(in_range$weights, with_sums) / 2

  with_effects <- function(operation, rows, basis, prior, ...,
                           unseen = unseen_effects(rows$holes, axes, engine)) {
    if (!is.null(unseen)) unseen$projectors <- unseen$projectors * scale
    operation(rows, cbind(basis, effects), c(prior, flat), ..., unseen = unseen)
  }

  regress <- function(rows, basis, ...) {
    result <- with_effects(open$regress, rows, basis, ...)
    kept <- seq_len(ncol(basis))
    c(revise(
      result, solutions = result$solutions[, kept, drop = FALSE],
      common = result$common[kept, kept, drop = FALSE],
      variances = result$variances[, kept, drop = FALSE]
    ), list(with_effects = result))
  }

  deviances <- function(rows, ...) {
    unseen <- unseen_effects(rows$holes, axes, engine)
    terms <- with_effects(open$deviances, rows, ..., unseen = unseen)
    n_unseen <- unseen$count %||% 0
    revise(
      terms, dimension = terms$dimension - ncol(effects) + n_unseen,
      log_determinant = terms$log_determinant + log_volume - n_unseen * (log(scale) + 2 * log(size))
    )
  }

  # The rest of a closed row gives a cell away, so it is predicted as it was before closing. Closing
  # then shrinks its error by one less its leverage on the effects. With a leverage of 1 the cell is
  # the only one to tell of some effect, and nothing is left of it.
  left_out <- function(rows, ...) {
    unseen <- unseen_effects(rows$holes, axes, engine)
    result <- with_effects(open$left_out, rows, ..., unseen = unseen)
    closing <- diagonal_noise(rep(1, nrow(axes)), engine)$left_out(
      list(holes = rows$holes, n_obs = rows$n_obs), axes, 0, unseen = unseen
    )
    shrunk <- function(growth, by) ifelse(abs(by) * sqrt(.Machine$double.eps) < 1, growth / by, 0)
    revise(
      result, growth = shrunk(result$growth, closing$growth),
      growth_of = function(at) shrunk(result$growth_of(at), closing$growth_of(at)),
      growth_at = function(view) shrunk(result$growth_at(view), closing$growth_at(view))
    )
  }

  new_noise(
    open$variance - 2 * rowSums(direction * shared), open$dimension - ncol(effects),
    function() open$log_determinant() + inverted$log_determinant + log_volume,
    cells = function(rows, columns, inverse = FALSE) {
      product <- function(left, right) {
        tcrossprod(left[rows, , drop = FALSE], right[columns, , drop = FALSE])
      }
      open$cells(rows, columns, inverse) - if (inverse) {
        product(pulls, solved)
      } else {
        product(direction, shared) + product(shared, direction)
      }
    },
    times = function(x) {
      open$times(x) - direction %*% crossprod(shared, x) - shared %*% crossprod(direction, x)
    },
    solve = function(x) open$solve(x) - pulls %*% crossprod(solved, x),
    information = function(basis) open$information(basis - effects %*% crossprod(pulls, basis)),
    draw = function(normals) t(close_columns(t(open$draw(normals)), in_range)),
    regress = regress, deviances = deviances, left_out = left_out,
    standardised = function(...) with_effects(open$standardised, ...),
    without = function(variables) closed_noise(open$without(variables), closure, engine),
    effects = whole_effects, open_cells = open$cells, readable = open$readable
  )
}
