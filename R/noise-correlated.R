# Noise that is correlated within given pairs of variables. Its covariance is then a block for each
# connected set. See "Correlated noise" in the methods vignette.

# No block's correlation matrix has an eigenvalue under this, which is the floor of factanal().
least_block_eigenvalue <- 0.005

# The blocks' cells, set by set: their `row` and `column`, and their `source` in a vector of each
# variable's value, each pair's, and last a zero. `cells` has each set's positions among them.
new_blocks <- function(pairs, n_vars) {
  sets <- connected_sets(pairs, n_vars)
  sizes <- lengths(sets)
  check_memory(
    80 * sum(sizes^2), paste("A chain of pairs that connects", count_of(max(sizes), "variable")),
    "Give pairs that form smaller sets."
  )
  row <- unlist(lapply(sets, function(set) rep(set, length(set))))
  column <- unlist(lapply(sets, function(set) rep(set, each = length(set))))
  n_pairs <- length(pairs$first)
  pair <- match(pair_codes(row, column), pair_codes(pairs$first, pairs$second), n_pairs + 1L)
  list(
    pairs = pairs[c("first", "second")], sets = sets, row = row, column = column,
    source = ifelse(row == column, row, n_vars + pair),
    cells = unname(split(seq_along(row), rep(seq_along(sets), sizes^2))),
    of_pairs = match(seq_len(n_pairs), pair), paired = seq_len(n_vars) %in% row
  )
}

# The blocks' cells, from the variances and the pairs' correlations.
block_cells <- function(blocks, variance, correlation) {
  c(rep(1, length(variance)), correlation, 0)[blocks$source] *
    sqrt(variance[blocks$row]) * sqrt(variance[blocks$column])
}

# `fun` of each block as a matrix, and of the matching entries of any further lists.
map_blocks <- function(blocks, values, fun, ...) {
  Map(function(at, ...) fun(matrix(values[at], sqrt(length(at))), ...), blocks$cells, ...)
}

# The correlations, shrunk in each set by as much as makes its block positive definite.
feasible_correlations <- function(blocks, correlation) {
  cells <- block_cells(blocks, rep(1, length(blocks$paired)), correlation)
  least <- unlist(map_blocks(blocks, cells, function(block) min(eigen(block, TRUE, TRUE)$values)))
  shrinkage <- (1 - least_block_eigenvalue) / (1 - pmin(least, least_block_eigenvalue))
  (cells * rep(shrinkage, lengths(blocks$cells)))[blocks$of_pairs]
}

# A matrix with these cells in the blocks, and this diagonal outside them, times `x`.
block_times <- function(blocks, values, diagonal, x) {
  result <- scale_cells(x, diagonal)
  result[blocks$paired, ] <- rowsum(x[blocks$column, , drop = FALSE] * values, blocks$row)
  result
}

# `pairs` have a `correlation`, and there may be none.
paired_noise <- function(variance, pairs, engine) {
  if (length(pairs$first) == 0) {
    return(diagonal_noise(variance, engine))
  }
  correlated_noise(variance, pairs$correlation, new_blocks(pairs, length(variance)), engine)
}

correlated_noise <- function(variance, correlation, blocks, engine) {
  alone <- diagonal_noise(variance * !blocks$paired, engine)
  precision <- (variance > 0) / pmax.int(variance, tiny)
  values <- block_cells(blocks, variance, correlation)
  roots <- map_blocks(blocks, values, chol.default)
  inverse <- unlist(lapply(roots, chol2inv))
  solve <- function(x) block_times(blocks, inverse, precision, x)
  information <- function(basis) thin_cross(basis, solve(basis), engine)
  kinds_of_row <- function(rows, visit, ...) visit_blocks(blocks, values, rows, visit, engine, ...)

  # Whitened with the seen cells first, a block's last rows are the information that a row has lost.
  regress <- function(rows, basis, prior, ...) {
    holes <- rows$holes
    evidence <- row_evidence(rows, solve(basis), engine)
    single <- !blocks$paired[holes$variable]
    lost <- list(scale_cells(basis, sqrt(precision * !blocks$paired)))
    losers <- list(cbind(holes$obs[single], holes$variable[single]))
    count <- nrow(basis)
    kinds_of_row(rows, incomplete = TRUE, function(at, variables, seen, root, cells) {
      unseen <- function(x) backsolve(root, x, transpose = TRUE)[!seen, , drop = FALSE]
      own <- unseen(basis[variables, , drop = FALSE])
      evidence[at, ] <<- evidence[at, ] - crossprod(unseen(t(cells)), own)
      lost[[length(lost) + 1]] <<- own
      losers[[length(losers) + 1]] <<- cbind(at, count + rep(seq_len(nrow(own)), each = length(at)))
      count <<- count + nrow(own)
    })
    lost <- do.call(rbind, lost)
    losers <- do.call(rbind, losers)
    size <- list(n_obs = rows$n_obs, n_vars = count)
    regress_observations(
      evidence, lost, if (!is.null(holes)) new_holes(losers[, 1], losers[, 2], size), engine, prior,
      ..., extra_products = information(basis) - thin_cross(lost, lost, engine)
    )
  }

  deviances <- function(rows, basis, prior, ...) {
    solved <- regress(rows, basis, prior, ...)
    scores <- replace(solved$solutions, is.na(solved$solutions), 0)
    whitening <- sqrt(precision * !blocks$paired)
    view <- revise(rows$view, multiplier = rows$view$multiplier * (whitening + sqrt(tiny)))
    squares <- drop(scores^2 %*% prior) +
      row_distances(view, rows$holes, scores, scale_cells(basis, whitening), engine)
    logs <- log(alone$variance + (alone$variance == 0))
    terms <- sum_over_seen(rows$holes, cbind(variance > 0, logs), rows$n_obs, engine)
    kinds_of_row(rows, function(at, variables, seen, root, cells) {
      signal <- tcrossprod(basis[variables, , drop = FALSE], scores[at, , drop = FALSE])
      whitened <- backsolve(root, t(cells) - signal, transpose = TRUE)[seen, , drop = FALSE]
      squares[at] <<- squares[at] + colSums(whitened^2)
      terms[at, 2] <<- terms[at, 2] + 2 * sum(log(diag(root)[seen]))
    })
    list(
      dimension = terms[, 1], log_determinant = terms[, 2] + solved$log_determinants,
      squares = squares
    )
  }

  noise <- new_noise(
    variance, sum(variance > 0),
    function() alone$log_determinant() + 2 * sum(log(unlist(lapply(roots, diag)))),
    cells = function(rows, columns, inverse_wanted = FALSE) {
      result <- alone$cells(rows, columns, inverse_wanted)
      at <- cbind(match(blocks$row, rows), match(blocks$column, columns))
      inside <- !is.na(at[, 1] + at[, 2])
      result[at[inside, , drop = FALSE]] <- (if (inverse_wanted) inverse else values)[inside]
      result
    },
    times = function(x) block_times(blocks, values, variance, x), solve = solve,
    information = information,
    draw = function(normals) {
      result <- alone$draw(normals)
      for (k in seq_along(roots)) {
        result[, blocks$sets[[k]]] <- normals[, blocks$sets[[k]], drop = FALSE] %*% roots[[k]]
      }
      result
    },
    regress = regress, deviances = deviances,
    # Right for the variables that have no partner.
    left_out = function(...) {
      leave_cells_out(regress, precision * !blocks$paired, ..., engine = engine)
    },
    without = function(variables) {
      kept <- !blocks$pairs$first %in% variables
      pairs <- c(lapply(blocks$pairs, `[`, kept), list(correlation = correlation[kept]))
      paired_noise(replace(variance, variables, 0), pairs, engine)
    }
  )
  c(noise, list(block_precision = inverse))
}

# Calls `visit(at, variables, seen, root, cells)` for each set, and for each pattern of missing
# cells that the rows `at` have in it. The set's `variables` come with those `seen` first. In that
# order, `root` is the Cholesky factor of the block, and `cells` are the rows' own, with zero for a
# hole.
visit_blocks <- function(blocks, values, rows, visit, engine, incomplete = FALSE) {
  holes <- rows$holes
  lacking <- split(holes$obs %||% integer(), factor(holes$variable, seq_along(blocks$paired)))
  n_holes <- vapply(blocks$sets, function(set) sum(lengths(lacking[set])), 0)
  wanted <- which(!incomplete | n_holes > 0)
  view <- if (length(wanted) > 0 && !is.null(rows$view)) fill_holes(rows$view, holes)
  for (batch in split(wanted, cumsum(lengths(blocks$sets[wanted])) %/% variables_read_together)) {
    read <- sort(unlist(blocks$sets[batch]))
    cells <- if (is.null(view)) {
      matrix(0, rows$n_obs, length(read))
    } else {
      view_multiply(view_of_variables(view, read), diag(length(read)), engine)
    }
    for (k in batch) {
      set <- blocks$sets[[k]]
      block <- matrix(values[blocks$cells[[k]]], length(set))
      missing <- matrix(FALSE, rows$n_obs, length(set))
      missing[cbind(unlist(lacking[set]), rep(seq_along(set), lengths(lacking[set])))] <- TRUE
      # Each variable splits off the rows that lack it from the others of their kind.
      kind <- Reduce(init = integer(rows$n_obs), x = lacking[set], function(kind, at) {
        replace(kind, at, max(kind) + match(kind[at], unique(kind[at])))
      })
      visited <- which(kind > 0 | !incomplete)
      for (at in split(visited, kind[visited])) {
        seen <- !missing[at[[1]], ]
        first <- c(which(seen), which(!seen))
        visit(
          at, set[first], seen[first], chol.default(block[first, first]),
          cells[at, match(set[first], read), drop = FALSE]
        )
      }
    }
  }
}
