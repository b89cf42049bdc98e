# Maximum likelihood under correlated noise, and the spectrum in units of that noise. See
# "Correlated noise" in the methods vignette.

# A direction that the operator projects out counts as a factor this many times as strong as the
# noise.
projected_strength <- 1e6

# Up to this many variables the whole eigenproblem is quicker than iteration.
most_exact_variables <- 50

# Each of the likelihood's steps goes on from the last one's vectors, so none need take more than
# this.
most_eigen_steps <- 50

# The leading solutions of S y = value Psi y, with y' Psi y = 1, from vectors `near` them. Each step
# solves it within the span of the vectors, their residuals and their last move (Knyazev 2001).
# Residuals end under `goal`, in units of the noise.
generalised_pairs <- function(times, noise, near, goal, engine) {
  count <- ncol(near)
  deviation <- sqrt(noise$variance)
  exact <- length(deviation) <= max(3 * count, most_exact_variables)
  space <- if (exact) diag(length(deviation)) else near
  for (step in seq_len(most_eigen_steps)) {
    space <- orthonormalise(space * deviation, engine) / deviation
    root <- chol(thin_cross(space, noise$times(space), engine))
    space <- thin_product(space, backsolve(root, diag(ncol(root))), engine)
    image <- times(space)
    inner <- eigen(thin_cross(space, image, engine), symmetric = TRUE)
    turn <- inner$vectors[, seq_len(count), drop = FALSE]
    values <- inner$values[seq_len(count)]
    vectors <- thin_product(space, turn, engine)
    residuals <- noise$solve(thin_product(image, turn, engine)) - scale_columns(vectors, values)
    rounding <- .Machine$double.eps * values[[1]]
    allowed <- max(goal, rounding_margin * rounding)
    if (exact || max(colSums(residuals * noise$times(residuals))) <= allowed^2) break
    move <- if (step > 1) thin_product(space, turn * (row(turn) > count), engine)
    space <- cbind(vectors, residuals, move)
  }
  list(vectors = vectors, values = values, rounding = rounding)
}

# The problem's Gram matrix, with strong factors along what its operator projects out: a function
# that `times` it, their `loadings`, and `start(near, count)` for that many vectors after them.
with_strong_factors <- function(problem, variance) {
  directions <- with_projection(problem$gram)$removed
  loadings <- directions
  if (ncol(directions) > 0) {
    loadings <- orthonormalise(directions / sqrt(variance)) * sqrt(projected_strength * variance)
  }
  list(
    times = function(x) gram_times(problem, x) + loadings %*% crossprod(loadings, x),
    loadings = loadings,
    start = function(near, count) {
      spare <- matrix(scattered(length(variance) * count, 1) - 1 / 2, ncol = count) * sqrt(variance)
      cbind(loadings, cbind(near, spare)[, seq_len(count), drop = FALSE]) / variance
    }
  )
}

# The leading eigenvalues of the Gram matrix once the fit's noise has been whitened.
correlated_spectrum <- function(problem, fit, count) {
  blocks <- new_blocks(problem$gram$pairs, length(fit$noise))
  correlation <- feasible_correlations(blocks, fit$correlation)
  noise <- correlated_noise(fit$noise, correlation, blocks, problem$engine)
  gram <- with_strong_factors(problem, fit$noise)
  pairs <- generalised_pairs(
    gram$times, noise, gram$start(fit$vectors, count), accuracies[["loose"]], problem$engine
  )
  list(values = utils::tail(pairs$values, count), rounding = pairs$rounding)
}

# The deviance gains the trace of this part of the floor over the noise. That moves an ordinary
# maximum by nothing that shows, and holds a vanishing variance or block near the floor.
barrier_share <- 1 / 200

# How many steps L-BFGS remembers, and how often it shortens one before it forgets them.
descent_limits <- c(memory = 10, backtracks = 12)

# As run_likelihood(), from this `noise` and the correlations of `fit`. The loadings are profiled
# out, and L-BFGS moves the variances and the pairs' covariances.
correlated_likelihood <- function(problem, fit, noise, floor, settings) {
  pairs <- problem$gram$pairs
  blocks <- new_blocks(pairs, length(noise))
  noise <- pmax(noise, floor)
  evaluate <- profile_deviance(problem, blocks, fit, noise, barrier_share * floor)
  start <- list(noise = noise, correlation = feasible_correlations(blocks, fit$correlation))
  best <- evaluate(c(noise, pair_covariances(start, pairs)), accuracies[["loose"]])
  steps <- list()
  changes <- best$change
  is_within <- function(margin) best$change <= max(settings$tol, margin * best$rounding)
  while (!is_within(1) && length(changes) <= settings$max_iterations) {
    if (!is.null(problem$engine$report)) problem$engine$report("impute", length(changes))
    direction <- -quasi_newton(best$gradient, steps, best$scoring_step)
    for (length in 3^-(0:descent_limits[["backtracks"]])) {
      trial <- evaluate(best$position + length * direction, best$distance / 100)
      if (descends(best, trial)) break
      trial <- NULL
    }
    if (is.null(trial) && length(steps) == 0) break
    step <- list(move = trial$position - best$position, change = trial$gradient - best$gradient)
    steps <- if (sum(step$move * step$change) > 0) {
      utils::head(c(list(step), steps), descent_limits[["memory"]])
    }
    best <- trial %||% best
    changes <- c(changes, best$change)
  }
  c(best$result, list(
    changes = changes, iterations = length(changes) - 1L, converged = is_within(resolved_ratio),
    ranks = length(fit$values), next_value = Inf, gave_up = FALSE
  ))
}

# Where errors could hide the rise, the gradients at both ends still tell.
descends <- function(from, to) {
  rise <- to$height - from$height
  if (isTRUE(abs(rise) < from$error + to$error)) {
    rise <- sum((to$position - from$position) * (to$gradient + from$gradient))
  }
  isTRUE(rise <= 0)
}

# The two-loop recursion of L-BFGS, over `steps` from the newest, about the inverse Hessian `first`.
quasi_newton <- function(gradient, steps, first) {
  if (length(steps) == 0) {
    return(first(gradient))
  }
  step <- steps[[1]]
  curvature <- sum(step$move * step$change)
  share <- sum(step$move * gradient) / curvature
  inner <- quasi_newton(gradient - share * step$change, steps[-1], first)
  inner + step$move * (share - sum(step$change * inner) / curvature)
}

# A function of a `position`, which is the variances and then the pairs' covariances, and of a
# `goal` for the eigenvectors. It gives NULL unless that noise is positive definite. Otherwise it
# gives the `height` and its `gradient`, the largest relative `change` that EM would make and the
# `distance` of all those changes together, and the `result`.
profile_deviance <- function(problem, blocks, fit, noise, barrier) {
  pairs <- problem$gram$pairs
  own <- seq_along(noise)
  gram <- with_strong_factors(problem, noise)
  vectors <- gram$start(fit$vectors, length(fit$values))
  kept <- ncol(gram$loadings) + seq_along(fit$values)
  on_diagonal <- blocks$row == blocks$column
  variances <- problem$gram$diagonal + rowSums(gram$loadings^2)
  observed <- gram_cells(problem, blocks$row, blocks$column) +
    signal_cells(gram$loadings, blocks$row, blocks$column)

  function(position, goal) {
    variance <- position[own]
    correlation <- position[-own] / sqrt(abs(variance[pairs$first] * variance[pairs$second]))
    model <- if (isTRUE(all(variance > 0))) {
      tryCatch(
        correlated_noise(variance, correlation, blocks, problem$engine),
        simpleError = function(error) NULL
      )
    }
    if (is.null(model)) {
      return(NULL)
    }
    solved <- generalised_pairs(gram$times, model, vectors, goal, problem$engine)
    vectors <<- solved$vectors
    strengths <- pmax(solved$values - 1, 0)
    directions <- model$times(vectors)
    loadings <- scale_columns(directions, sqrt(strengths))
    # The gradient is K (Psi - what the loadings leave of S) K, with K the noise's precision.
    precision <- model$block_precision
    misfit <- c(position, 0)[blocks$source] - observed - on_diagonal * barrier[blocks$row] +
      signal_cells(loadings, blocks$row, blocks$column)
    gradient <- as_position(
      blocks, (variance - variances - barrier + rowSums(loadings^2)) / variance^2,
      sandwich(blocks, precision, misfit)
    )
    gradient[-own] <- 2 * gradient[-own]
    alone <- 1 / variance * !blocks$paired
    excess <- sum(precision * observed, variances * alone, -strengths) - length(own)
    deviance <- model$log_determinant() + sum(log1p(strengths)) + excess
    own_precision <- as_position(blocks, alone, precision)[own]
    held <- barrier * own_precision
    # The model's precision, with the barrier's curvature added.
    taken <- scale_columns(vectors, sqrt(strengths / (1 + strengths)))
    stiffening <- 1 + sqrt(2 * held)
    changes <- gradient /
      c(own_precision, sqrt(own_precision[pairs$first] * own_precision[pairs$second]))
    list(
      position = position, gradient = gradient, height = deviance + sum(held),
      error = rounding_margin * (solved$rounding + goal^2), rounding = solved$rounding,
      change = max(abs(changes)), distance = sqrt(sum(changes^2)),
      scoring_step = function(gradient) {
        of_sets <- vapply(blocks$sets, function(set) max(stiffening[set]), 0)
        in_blocks <- precision * rep(of_sets, lengths(blocks$cells)) -
          signal_cells(taken, blocks$row, blocks$column)
        diagonal <- stiffening / variance - rowSums(taken^2)
        scoring_step(blocks, gradient, diagonal, in_blocks, problem$engine)
      },
      result = list(
        vectors = directions[, kept, drop = FALSE] / sqrt(variance), values = strengths[kept],
        noise = variance, correlation = correlation, rounding = solved$rounding,
        objective = deviance, held_gradient = excess, at_floor = which(held > barrier_share / 4)
      )
    )
  }
}

# A value for each variable and then each pair, from the blocks' `cells`, or else from `diagonal`.
as_position <- function(blocks, diagonal, cells) {
  on_diagonal <- blocks$row == blocks$column
  c(replace(diagonal, blocks$row[on_diagonal], cells[on_diagonal]), cells[blocks$of_pairs])
}

sandwich <- function(blocks, outside, inside) {
  unlist(map_blocks(blocks, outside, function(block, at) {
    block %*% matrix(inside[at], nrow(block)) %*% block
  }, blocks$cells))
}

# Up to this many parameters, a set that is not a whole block has its information solved directly.
most_solved_parameters <- 1000

# Fisher's scoring, for each set by itself. The model's precision has this `diagonal` and these
# `cells`.
scoring_step <- function(blocks, gradient, diagonal, cells, engine) {
  own <- seq_along(diagonal)
  inverse <- unlist(map_blocks(blocks, cells, function(block) chol2inv(chol.default(block))))
  halved <- c(gradient[own], gradient[-own] / 2, 0)[blocks$source]
  step <- as_position(blocks, gradient[own] / diagonal^2, sandwich(blocks, inverse, halved))
  free <- blocks$source <= length(gradient)
  for (at in Filter(function(at) !all(free[at]), blocks$cells)) {
    block <- matrix(cells[at], sqrt(length(at)))
    kept <- which(free[at] & upper.tri(block, diag = TRUE))
    if (length(kept) > most_solved_parameters) next
    i <- row(block)[kept]
    j <- col(block)[kept]
    information <- (block[i, i] * block[j, j] + block[i, j] * block[j, i]) *
      tcrossprod(2 - (i == j)) / 2
    size <- sqrt(diag(information))
    parameters <- blocks$source[at][kept]
    inverse <- invert_system(information / tcrossprod(size), 0 * size, engine)$inverse
    solved <- drop(inverse %*% (gradient[parameters] / size)) / size
    if (all(is.finite(solved))) step[parameters] <- solved
  }
  step
}
