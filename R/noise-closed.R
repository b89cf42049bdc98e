# Noise in rows that were then closed; see problem-closure.R. That is the same as one more
# factor, which has the closure's direction for its loadings and a flat prior.

# A prior precision this far under the information is flat, yet leaves no system singular.
flat_prior <- 1e-12

# `open` is the noise before closing.
closed_noise <- function(open, closure) {
  given <- closure
  # Only the direction's log determinant depends on its length, which could be out of range.
  size <- max(abs(closure$direction))
  closure <- scale_closure(closure, 1 / size)
  direction <- closure$direction * (open$variance > 0)
  solved <- drop(open$solve(as.matrix(direction)))
  information <- sum(direction * solved)
  # The covariance with the part that closing took away.
  with_sum <- drop(open$times(as.matrix(closure$weights)))
  shared <- with_sum - direction * sum(closure$weights * with_sum) / 2
  with_direction <- function(operation, rows, basis, prior, ...) {
    operation(rows, cbind(basis, direction), c(prior, flat_prior * information), ...)
  }
  solve <- function(x) open$solve(x) - solved %*% crossprod(solved, x) / information

  regress <- function(rows, basis, ...) {
    result <- with_direction(open$regress, rows, basis, ...)
    kept <- seq_len(ncol(basis))
    revise(
      result, solutions = result$solutions[, kept, drop = FALSE],
      common = result$common[kept, kept, drop = FALSE],
      variances = result$variances[, kept, drop = FALSE]
    )
  }

  deviances <- function(...) {
    terms <- with_direction(open$deviances, ...)
    revise(
      terms, dimension = terms$dimension - 1,
      log_determinant = terms$log_determinant + 2 * log(size)
    )
  }

  # The rest of a closed row gives a cell away, so it is predicted as it was before closing. An
  # error there is this much smaller afterwards.
  left_out <- function(...) {
    result <- with_direction(open$left_out, ...)
    kept <- 1 - direction * closure$weights
    revise(
      result, growth = result$growth * kept,
      growth_of = function(at) scale_columns(result$growth_of(at), kept),
      growth_at = function(view) {
        is_kept <- stored_cells(view, matrix(1, view$n_obs), cbind(kept), quiet_engine())
        result$growth_at(view) * is_kept
      }
    )
  }

  new_noise(
    open$variance - 2 * direction * shared, open$dimension - 1,
    function() open$log_determinant() + log(information) + 2 * log(size),
    cells = function(rows, columns, inverse = FALSE) {
      open$cells(rows, columns, inverse) - if (inverse) {
        tcrossprod(solved[rows], solved[columns]) / information
      } else {
        outer(direction[rows], shared[columns]) + outer(shared[rows], direction[columns])
      }
    },
    times = function(x) {
      open$times(x) - direction %*% crossprod(shared, x) - shared %*% crossprod(direction, x)
    },
    solve = solve,
    information = function(basis) {
      open$information(basis - direction %*% crossprod(solved, basis) / information)
    },
    draw = function(normals) t(close_columns(t(open$draw(normals)), closure)),
    regress = regress, deviances = deviances, left_out = left_out,
    without = function(variables) closed_noise(open$without(variables), given)
  )
}

close_columns <- function(x, closure) x - closure$direction %*% crossprod(closure$weights, x)

# The variances of noise once it is closed, from its `own` and its covariances `with_sum`.
closed_variances <- function(own, closure, with_sum = own * closure$weights) {
  own - 2 * closure$direction * with_sum + closure$direction^2 * sum(closure$weights * with_sum)
}
