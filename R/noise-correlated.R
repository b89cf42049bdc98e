# Noise that is correlated within given pairs of variables. See "Correlated noise" in the methods
# vignette.
#
# With K the inverse of Psi, a row that lacks the cells M has the precision K - K[, M] K[M, M]^-1
# K[M, ] on the others. Each operation is that of a complete row with zeros at M, less this term.

# `pairs` have a `correlation`, and there may be none.
paired_noise <- function(variance, pairs, engine) {
  if (length(pairs$first) == 0) {
    return(diagonal_noise(variance, engine))
  }
  n_vars <- length(variance)
  paired <- seq_len(n_vars) %in% c(pairs$first, pairs$second)
  alone <- diagonal_noise(variance * !paired, engine)
  whitening <- (variance > 0) / sqrt(pmax.int(variance, tiny))
  precision <- whitening^2 * !paired
  times_root <- function(x, actions) correlate(pairs, x, actions, engine)$product
  whiten <- function(x) times_root(scale_cells(x, whitening), "C^-1")
  solve <- function(x) {
    scale_cells(times_root(scale_cells(x, whitening), c("C^-1", "C'^-1")), whitening)
  }
  times <- function(x) {
    covariance <- pairs$correlation * sqrt(variance[pairs$first]) * sqrt(variance[pairs$second])
    scale_cells(x, variance) + pairs_times(pairs, covariance, x)
  }
  information <- function(basis) weighted_cross(whiten(basis), rep(1, n_vars), engine)
  of_pairs <- function() {
    sum(log(variance[paired])) + correlate(pairs, cbind(variance), NULL, engine)$log_determinant
  }
  visit_holes <- function(rows, visit) visit_patterns(rows, pairs, variance, visit, engine)

  regress <- function(rows, basis, prior, ...) {
    holes <- rows$holes
    solved <- solve(basis)
    evidence <- row_evidence(rows, solved, engine)
    if (is.null(holes)) {
      return(regress_observations(evidence, whiten(basis), NULL, engine, prior, ...))
    }
    # A row loses the information of the rows of `lost` that `losers` lists for it.
    single <- !paired[holes$variable]
    lost <- list(scale_cells(basis, sqrt(precision)))
    losers <- list(cbind(holes$obs[single], holes$variable[single]))
    count <- n_vars
    visit_holes(rows, function(at, lacking, root, pulls, ...) {
      own <- backsolve(root, solved[lacking, , drop = FALSE], transpose = TRUE)
      evidence[at, ] <<- evidence[at, ] - crossprod(pulls, own)
      lost[[length(lost) + 1]] <<- own
      losers[[length(losers) + 1]] <<- cbind(at, count + rep(seq_len(nrow(own)), each = length(at)))
      count <<- count + nrow(own)
    })
    lost <- do.call(rbind, lost)
    losers <- do.call(rbind, losers)
    regress_observations(
      evidence, lost, new_holes(losers[, 1], losers[, 2], list(n_obs = rows$n_obs, n_vars = count)),
      engine, prior, ..., extra_products = information(basis) - thin_cross(lost, lost, engine)
    )
  }

  # A row for each paired variable, with zeros at the missing cells.
  paired_residuals <- function(rows, basis, scores) {
    cells <- variable_cells(fill_holes(rows$view, rows$holes), rows$holes, which(paired), engine)
    residuals <- t(cells) - tcrossprod(basis[paired, , drop = FALSE], scores)
    replace(residuals, is.na(residuals), 0)
  }

  # Right for the variables that have no partner.
  left_out <- function(...) leave_cells_out(regress, precision, ..., engine = engine)

  # For residuals e and posterior covariance V, a paired cell's is (K e)[j] over the root of
  # (K - K basis V basis' K)[j, j].
  standardised <- function(rows, basis, ...) {
    found <- left_out(rows, basis, ...)
    at <- which(paired)
    solve_own <- function(x) solve_paired(x, at, pairs, whitening, engine)
    pulled <- solve_own(paired_residuals(rows, basis, found$scores))
    solved <- solve_own(basis[at, , drop = FALSE])
    diagonal <- unlist(lapply(in_chunks(seq_along(at), length(at)), function(some) {
      diag(solve_own(outer(seq_along(at), some, "==") + 0)[some, , drop = FALSE])
    }))
    posteriors <- t(row_inverses(found$solved))
    variances <- diagonal - thin_product(pair_products(solved), posteriors, engine)
    visit_holes(rows["holes"], function(among, lacking, root, pulls, set, across) {
      own <- match(set, at)
      given <- backsolve(root, across)
      less_lacking <- function(x) {
        x[own, , drop = FALSE] - crossprod(given, x[match(lacking, at), , drop = FALSE])
      }
      pulled[own, among] <<- less_lacking(pulled[, among, drop = FALSE]) * !set %in% lacking
      variances[own, among] <<- diagonal[own] - colSums(across^2) -
        pair_products(less_lacking(solved)) %*% posteriors[, among, drop = FALSE]
    })
    c(found, list(paired = at, paired_cells = pulled / sqrt(pmax(abs(variances), tiny))))
  }

  deviances <- function(rows, basis, prior, ...) {
    solved <- regress(rows, basis, prior, ...)
    scores <- replace(solved$solutions, is.na(solved$solutions), 0)
    view <- revise(rows$view, multiplier = rows$view$multiplier * sqrt(precision + tiny))
    squares <- drop(scores^2 %*% prior) +
      row_distances(view, rows$holes, scores, scale_cells(basis, sqrt(precision)), engine)
    logs <- log(alone$variance + (alone$variance == 0))
    terms <- sum_over_seen(rows$holes, cbind(variance > 0, logs), rows$n_obs, engine)
    terms[, 2] <- terms[, 2] + of_pairs()
    at <- which(paired)
    residuals <- paired_residuals(rows, basis, scores)
    # Missing residuals at their conditional means add nothing to the squares.
    pulled <- if (!is.null(rows$holes)) solve_paired(residuals, at, pairs, whitening, engine)
    visit_holes(rows["holes"], function(among, lacking, root, ...) {
      own <- match(lacking, at)
      residuals[own, among] <<- -chol2inv(root) %*% pulled[own, among, drop = FALSE]
      terms[among, 2] <<- terms[among, 2] + 2 * sum(log(diag(root)))
    })
    whitened <- correlate(pairs_within(pairs, at), residuals * whitening[at], "C^-1", engine)
    list(
      dimension = terms[, 1], log_determinant = terms[, 2] + solved$log_determinants,
      squares = squares + colSums(whitened$product^2)
    )
  }

  new_noise(
    variance, sum(variance > 0), function() alone$log_determinant() + of_pairs(),
    cells = function(rows, columns, inverse = FALSE) {
      units <- outer(seq_len(n_vars), columns, "==") + 0
      (if (inverse) solve else times)(units)[rows, , drop = FALSE]
    },
    times = times, solve = solve, information = information,
    draw = function(normals) t(scale_cells(times_root(t(normals), "C"), sqrt(variance))),
    regress = regress, deviances = deviances, left_out = left_out, standardised = standardised,
    readable = spelled_out,
    without = function(variables) {
      kept <- lapply(pairs, `[`, !pairs$first %in% variables)
      paired_noise(replace(variance, variables, 0), kept, engine)
    }
  )
}

# K times `x`, which has a row for each of the `variables`. Those are whole sets, in order.
solve_paired <- function(x, variables, pairs, whitening, engine) {
  own <- whitening[variables]
  correlate(pairs_within(pairs, variables), x * own, c("C^-1", "C'^-1"), engine)$product * own
}

# Calls `visit(at, lacking, root, pulls, set, across)` for each set, and for each pattern M of
# missing cells that some rows `at` have in it. `lacking` is M, and `root` is the Cholesky factor of
# K[M, M]. `pulls` has root'^-1 (K x)[M] for each row x, and `across` is root'^-1 K[M, set].
visit_patterns <- function(rows, pairs, variance, visit, engine) {
  holes <- rows$holes
  if (is.null(holes)) {
    return(invisible())
  }
  n_obs <- length(holes$per_obs)
  lacking <- split(holes$obs, factor(holes$variable, seq_along(variance)))
  sets <- connected_sets(pairs, length(variance))
  sets <- Filter(function(set) sum(lengths(lacking[set])) > 0, sets)
  check_blocks(sets)
  view <- if (!is.null(rows$view)) fill_holes(rows$view, holes)
  for (batch in split(sets, cumsum(lengths(sets)) %/% variables_read_together)) {
    read <- sort(unlist(batch))
    solve <- function(x) solve_paired(x, read, pairs, 1 / sqrt(variance), engine)
    inverse <- solve(diag(length(read)))
    pulled <- matrix(0, length(read), n_obs)
    if (!is.null(view)) pulled <- solve(t(variable_cells(view, NULL, read, engine)))
    for (set in batch) {
      missing <- matrix(FALSE, n_obs, length(set))
      missing[cbind(unlist(lacking[set]), rep(seq_along(set), lengths(lacking[set])))] <- TRUE
      # Each variable splits off the rows that lack it from the others of their kind.
      kind <- Reduce(init = integer(n_obs), x = lacking[set], function(kind, at) {
        replace(kind, at, max(kind) + match(kind[at], unique(kind[at])))
      })
      places <- match(set, read)
      for (at in split(which(kind > 0), kind[kind > 0])) {
        own <- places[missing[at[[1]], ]]
        root <- chol.default(inverse[own, own, drop = FALSE])
        whiten <- function(x, some) backsolve(root, x[own, some, drop = FALSE], transpose = TRUE)
        visit(at, read[own], root, whiten(pulled, at), set, whiten(inverse, places))
      }
    }
  }
}
