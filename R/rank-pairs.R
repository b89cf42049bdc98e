# Which pairs of variables have correlated noise: those given, if they leave the components
# identified, or those that a search finds. See "Correlated noise" in the methods vignette.

# It reads every pair of variables several times, which beyond this many takes minutes.
most_searched_variables <- 10000

# A pair is taken if its residual correlation is so many robust standard `deviations` from the
# median, and is in this top `share` for both its variables. The second condition guards against a
# factor that is not yet fitted, which raises many correlations at once.
outlying_pair <- c(deviations = 5, share = 0.1)

check_searchable <- function(n_vars) {
  if (n_vars > most_searched_variables) {
    abort(
      "size", "`correlated = \"auto\"` searches up to ", format_count(most_searched_variables),
      " variables, and there are ", format_count(n_vars), ". Give the pairs."
    )
  }
}

# Components enter one at a time, so that a pair is set aside before it can take one. Returns the
# pairs, as positions among all of the problem's variables; NULL if there are none.
find_pairs <- function(problem, rank) {
  problem <- as_independent(problem, "pairs")
  if (is.null(problem$gram$off_diagonal)) {
    problem <- revise(problem, solver = "iterative")
    if (!is.null(problem$holes)) {
      problem <- expected_problem(fit_observed(problem, rank, rough_settings()))
    }
    problem <- with_gram(problem, rank)
  }
  whitened <- NULL
  copies <- copies_in(problem, rank)
  problem["pairs"] <- list(copies)
  for (k in seq_len(rank)) {
    for (round in seq_len(most_search_rounds)) {
      whitened <- whitened_fit(with_pairs(problem), k, whitened)
      # A nearly noiseless variable's residuals are mostly the error of the fit.
      shares <- whitened$fit$noise / whitened$variances
      least <- least_start_noise * quick_median(shares)
      whitened$fit$noise <- pmax(shares, least) * whitened$variances
      last <- problem$pairs
      found <- outlying_pairs(whitened, copies)
      problem["pairs"] <- list(found)
      if (identical(problem$pairs, last)) break
    }
  }
  problem$pairs
}

# Two variables are near copies on three conditions. Their partial correlation is at least
# `correlation`. It is so many standard `errors` above half of that. And one of them alone predicts
# the other with at most `ratio` times the error variance that all the variables leave.
near_copy <- c(correlation = 0.85, errors = 3, ratio = 1.5)

# The near copies in a covariance matrix on `dof` degrees of freedom: their positions, and their
# partial correlation. A pair that takes a component has no residual to be found by.
near_copies <- function(covariance, dof, engine) {
  size <- nrow(covariance)
  correlation <- stats::cov2cor(covariance)
  ridge <- rep(rounding_margin * .Machine$double.eps * size, size)
  precision <- invert_system(correlation, ridge, engine)$inverse
  partial <- -precision / tcrossprod(sqrt(abs(diag(precision))))
  error <- 1 / sqrt(max(dof - size, 0, na.rm = TRUE))
  least <- near_copy[["correlation"]]
  least <- max(least, tanh(atanh(least / 2) + near_copy[["errors"]] * error))
  ratio <- (1 - correlation^2) * diag(precision) * (1 - size / dof)
  alone <- pmin(ratio, t(ratio)) < near_copy[["ratio"]] * exp(error)
  at <- which(abs(partial) > least & upper.tri(partial) & alone, arr.ind = TRUE)
  cbind(unname(at), partial[at])
}

# Among many variables, a pair is too weak to take a component, and shows in the residuals.
copies_in <- function(problem, rank) {
  gram <- problem$gram
  if (length(gram$diagonal) <= most_inverted_variables) {
    covariance <- stored_off_diagonal(gram) + diag(gram$diagonal)
    dof <- if (is.na(problem$dof)) Inf else problem$dof
    at <- near_copies(covariance, dof, problem$engine)
    at <- utils::head(at, max(room_for_pairs(problem, rank), 0))
    new_pairs(problem$active[at[, 1]], problem$active[at[, 2]])
  }
}

# The degrees of freedom that the loadings and the variances leave.
room_for_pairs <- function(problem, rank) {
  choose(problem_dimension(problem) - rank + 1, 2) - length(problem$active)
}

# Those whose residuals stand out, and the `copies`.
outlying_pairs <- function(whitened, copies) {
  problem <- whitened$problem
  fit <- whitened$fit
  gram <- problem$gram
  size <- length(gram$diagonal)
  room <- room_for_pairs(problem, whitened$rank)
  if (problem$exhausted || room < 1) {
    return(copies)
  }
  # What the fit explains is tcrossprod(left, right). Along a direction that is projected out, that
  # is all the covariance beyond the noise.
  directions <- with_projection(gram)$removed
  half <- directions
  if (ncol(directions) > 0) {
    half <- gram_times(problem, directions, fit$diagonal)
    half <- half - directions %*% crossprod(directions, half) / 2
  }
  inverse_sd <- 1 / sqrt(fit$noise)
  left <- cbind(fit$vectors, directions, half) * inverse_sd
  right <- cbind(scale_columns(fit$vectors, pmax(fit$values, 0)), half, directions) * inverse_sd
  factor <- gram$scale * inverse_sd
  above_diagonal <- function(columns) {
    rows <- seq_len(max(columns))
    cells <- gram$off_diagonal[rows, columns, drop = FALSE]
    cells <- scale_cells(cells, factor[rows], factor[columns]) -
      thin_product(left[rows, , drop = FALSE], t(right[columns, , drop = FALSE]), problem$engine)
    diagonal <- columns + length(rows) * (seq_along(columns) - 1)
    cells[sequence(length(rows) + 1 - columns, diagonal)] <- NA
    cells
  }
  n_sampled <- min(size, chunk_cells / size + 2)
  sampled <- above_diagonal(unique(round(seq(2, size, length.out = n_sampled))))
  centre <- stats::median(sampled, na.rm = TRUE)
  spread <- max(stats::mad(sampled, centre, na.rm = TRUE), 1 / sqrt(problem$dof), na.rm = TRUE)
  # Among millions of pairs, chance alone passes five deviations.
  deviations <- max(outlying_pair[["deviations"]], -stats::qnorm(0.005 / choose(size, 2)))
  found <- do.call(rbind, lapply(in_chunks(seq_len(size), size), function(columns) {
    cells <- abs(above_diagonal(columns) - centre)
    at <- which(cells > max(deviations * spread, sqrt(.Machine$double.eps)), arr.ind = TRUE)
    cbind(at[, 1], columns[at[, 2]], cells[at])
  }))
  # Once a pair is set aside, the error of its fitted covariance grows with its leverage.
  free <- pmax(1 - row_squares(fit$vectors, problem$engine), 0)
  standardised <- found[, 3] * sqrt(problem$dof * free[found[, 1]] * free[found[, 2]])
  if (isTRUE(all(standardised < deviations))) {
    return(copies)
  }
  found <- found[order(-found[, 3]), , drop = FALSE]
  ends <- c(t(found[, 1:2, drop = FALSE]))
  places <- matrix(stats::ave(ends, ends, FUN = seq_along), 2)
  kept <- which(colSums(places > max(outlying_pair[["share"]] * size, 1)) == 0)
  ends <- rbind(do.call(cbind, as.list(copies)), matrix(problem$active[found[kept, 1:2]], ncol = 2))
  ends <- utils::head(unique(ends), room)
  new_pairs(ends[, 1], ends[, 2])
}

# The `problem` with the pairs that `correlated` gives or asks for, and the `selection` of its rank
# unless that is given.
settle_model <- function(prepared, correlated, rank, max_rank, rule) {
  problem <- prepared$problem
  names <- prepared$origin$var_names
  searches <- identical(correlated, "auto")
  if (searches) {
    check_searchable(length(problem$active))
  } else if (!is.null(correlated)) {
    problem <- revise(problem, pairs = read_pairs(correlated, prepared$origin$kept_vars))
    check_pairs_identify(problem, rank %||% 1, names)
  }
  if (is.null(rank)) problem <- with_shared_gram(problem, 5, fits = 3)
  choose_rank <- function(problem) if (is.null(rank)) search_rank(problem, max_rank, rule)
  settled <- if (searches) {
    find_pairs_and_rank(problem, rank, choose_rank)
  } else {
    list(problem = problem, selection = choose_rank(problem))
  }
  if (searches) inform_of_pairs(settled$problem$pairs, names)
  check_pairs_identify(settled$problem, max(rank, settled$selection$rank, 1), names)
  settled
}

# The rank and the pairs bear on one another, so they are found in turns.
find_pairs_and_rank <- function(problem, rank, choose_rank) {
  searched <- rank %||% 1
  for (turn in seq_len(most_search_rounds)) {
    problem <- revise(problem, pairs = find_pairs(problem, searched))
    if (!is.null(problem$gram)) problem <- with_pairs(problem)
    selection <- choose_rank(problem)
    last <- searched
    searched <- max(rank, selection$rank, 1)
    if (searched == last) break
  }
  list(problem = problem, selection = selection)
}

inform_of_pairs <- function(pairs, names) {
  count <- length(pairs$first)
  shown <- vapply(seq_len(min(count, 3)), function(k) {
    paste(list_names(pairs$first[[k]], names), "and", list_names(pairs$second[[k]], names))
  }, "")
  inform("correlated", if (count == 0) {
    "Found no pair of variables with correlated noise."
  } else {
    paste0(
      "Found ", count_of(count, "pair"), " of variables with correlated noise: ",
      paste(shown, collapse = "; "), if (count > 3) "; and more", ". Check them in the fit's ",
      "`correlated`, as a small factor can pass for such pairs."
    )
  })
}

# The pairs' cells are set aside, so the others must identify the components.
check_pairs_identify <- function(problem, rank, names) {
  pairs <- if (!is.null(problem$pairs)) pairs_within(problem$pairs, problem$active)
  if (is.null(pairs)) {
    return(invisible())
  }
  n_vars <- length(problem$active)
  refuse <- function(variables, ...) {
    abort(
      "rank", "`correlated` leaves too little to identify ", count_of(rank, "component"), ": ", ...,
      " (", list_names(problem$active[variables], names), "). Give fewer pairs",
      if (rank > 1) ", or a lower `rank`", "."
    )
  }
  partners <- tabulate(c(pairs$first, pairs$second), n_vars)
  room <- room_for_pairs(problem, rank)
  sets <- connected_sets(pairs, n_vars)
  set <- sets[[which.min(abs(lengths(sets) - n_vars / 2 - 1 / 4))]]
  # Covariances between a set and the rest fix the loadings only up to a linear map, and the cells
  # within the two must fix that. Those are fewest when the two are nearest in size.
  within <- choose(length(set), 2) + choose(n_vars - length(set), 2) - length(pairs$first)
  if (within < choose(rank + 1, 2) && (2 * length(set) >= n_vars || length(pairs$first) <= room)) {
    refuse(set, "one set holds ", length(set), " of the ", n_vars, " variables")
  }
  crowded <- which(n_vars - 1 - partners < rank)
  if (length(crowded) > 0) refuse(crowded, "some variables are paired with nearly all the others")
  if (length(pairs$first) > room) {
    refuse(
      sets[[which.max(vapply(sets, function(set) sum(partners[set]), 0))]], "there is room for ",
      count_of(max(room, 0), "pair"), ", and it has ", length(pairs$first), "; this set has most"
    )
  }
}
