# The operator that the loop runs on (src/eigen/operator.h), and the choice of its solver.

# Adds the operator that the loop runs on (src/eigen/operator.h). `fits` is about
# how many fits it will serve.
with_gram <- function(problem, rank, fits = 1) {
  solver <- choose_solver(problem, rank, fits)
  gram <- new_operator(problem$products %||% gram_products(problem, solver), solver, problem$active)
  gram <- revise(gram, closure = if (problem$projects) active_closure(problem))
  with_pairs(revise(problem, gram = gram, active = gram$active, products = NULL))
}

# Variables with no variance are left out, which gives them exactly zero loading.
new_operator <- function(products, solver, active = NULL) {
  active <- check_varies(active %||% which(products$diagonal > 0))
  stored <- products$off_diagonal
  copy <- max(4 * length(products$view$values %||% stored), 14 * length(products$view$index))
  if (length(active) < length(products$diagonal)) stored <- stored[active, active, drop = FALSE]
  list(
    solver = solver, active = active,
    diagonal = products$diagonal[active], # the observed one
    scale = rep(1, length(active)), # by which both sides of
    off_diagonal = stored, # are yet to be multiplied; or NULL, and then applied as two passes over
    view = products$view, applied_diagonal = products$applied_diagonal, # which have this diagonal
    # Whether there is room for the copy in single precision that speeds a large solver.
    may_copy = has_memory(4 * copy),
    whitening = rep(1, length(active)), # multiplies both sides, last
    removed = matrix(0, length(active), 0), # orthonormal directions to project out
    closure = NULL, # whose effects are projected out too
    pairs = NULL # cells that are distrusted as the diagonal is; see with_pairs()
  )
}

check_varies <- function(active) {
  if (length(active) == 0) abort("constant", "Every variable is constant: there is nothing to fit.")
  active
}

# The same variables and solver, on another view of the data.
with_view <- function(problem, view) {
  old <- problem$gram
  problem$view <- view
  gram <- new_operator(gram_products(problem, old$solver), old$solver, old$active)
  with_pairs(revise(problem, gram = revise(gram, removed = old$removed, closure = old$closure)))
}

# One operator serves a whole search and the fit after it, unless cells must be filled first.
with_shared_gram <- function(problem, rank, fits) {
  if (is.null(problem$holes)) with_gram(problem, rank, fits) else problem
}

# With missing cells, those of the expected Gram matrix.
gram_products <- function(problem, solver) {
  view <- problem$view
  missing <- problem$missing
  factor <- view$multiplier / missing$multiplier
  if (solver == "matrix_free") {
    applied <- view_squares(view, problem$engine)
    diagonal <- applied + problem$imputed_variance
    view <- whole_view(view)
    if (!is.null(missing$root)) {
      view <- with_more_rows(view, missing$root * factor)
      applied <- applied + missing$diagonal * factor^2
    }
    return(list(view = view, diagonal = diagonal, applied_diagonal = applied))
  }
  products <- view_gram(view, problem$engine)
  if (!is.null(missing)) {
    at <- missing$columns
    added <- scale_cells(missing$matrix, factor[at], factor[at])
    added[diagonal_cells(length(at))] <- 0
    products$off_diagonal[at, at] <- products$off_diagonal[at, at] + added
  }
  revise(products, diagonal = products$diagonal + problem$imputed_variance)
}

# The problem with each active variable multiplied by `factor`. Nothing may have been removed.
rescale_variables <- function(problem, factor) {
  gram <- problem$gram
  full <- replace(rep(1, problem$n_vars), problem$active, factor)
  view <- problem$view
  if (!is.null(view)) view$multiplier <- view$multiplier * full
  gram <- if (is.null(gram$view)) {
    revise(gram, scale = gram$scale * factor)
  } else {
    passes <- revise(gram$view, multiplier = gram$view$multiplier * full)
    if (!is.null(passes$basis)) passes$basis <- passes$basis * full
    revise(gram, view = passes, applied_diagonal = gram$applied_diagonal * full^2)
  }
  gram <- revise(
    gram, diagonal = gram$diagonal * factor * factor, closure = scale_closure(gram$closure, factor)
  )
  pairs <- gram$pairs
  if (!is.null(pairs)) {
    gram$pairs$observed <- pairs$observed * factor[pairs$first] * factor[pairs$second]
  }
  offset <- (view$center * view$multiplier)[problem$active]
  magnitude <- 10 * sum(gram$diagonal) + if (is.null(view)) 0 else problem$n_obs * sum(offset^2)
  revise(
    problem, view = view, gram = gram, imputed_variance = problem$imputed_variance * full^2,
    magnitude = magnitude
  )
}

# With a weight for each observation in the view's place, and centred under those weights.
with_obs_weight <- function(problem, obs_weight) {
  view <- revise(problem$view, obs_weight = NULL)
  if (problem$center_estimated) {
    shift <- view_cross(view, as.matrix(obs_weight^2 / sum(obs_weight^2)), problem$engine)
    view$center <- view$center + drop(shift) / view$multiplier
  }
  revise(problem, view = revise(view, obs_weight = obs_weight))
}

stored_off_diagonal <- function(gram) scale_columns(gram$off_diagonal * gram$scale, gram$scale)

obs_weight_of <- function(problem) problem$view$obs_weight %||% rep(1, problem$view$n_obs)

# What each row counts for in a sum of squares.
squared_weights <- function(problem) obs_weight_of(problem)^2

# The closure of the active variables, in the units of a problem that has not been rescaled or has
# a view.
active_closure <- function(problem) {
  if (!is.null(problem$closure)) {
    closure <- scale_closure(problem$closure, problem$view$multiplier %||% 1)
    closure <- scale_closure(closure, 1 / max(abs(closure$direction)))
    direction <- closure$direction[problem$active, , drop = FALSE]
    weights <- closure$weights[problem$active, , drop = FALSE]
    revise(
      closure, direction = direction, weights = weights %*% solve(crossprod(direction, weights)),
      root = closure$root[problem$active]
    )
  }
}

# The problem whose operator takes the noise for independent, in either respect or both.
as_independent <- function(problem, ignored = c("closure", "pairs")) {
  if (!is.null(problem$gram)) problem$gram[ignored] <- list(NULL)
  if ("pairs" %in% ignored) problem["pairs"] <- list(NULL)
  revise(problem, projects = problem$projects && !"closure" %in% ignored)
}

# Gives the operator the problem's pairs, as positions among the active variables. Each has its cell
# of the Gram matrix, `observed`.
with_pairs <- function(problem) {
  pairs <- if (!is.null(problem$pairs)) pairs_within(problem$pairs, problem$active)
  problem$gram["pairs"] <- list(NULL)
  if (!is.null(pairs)) {
    pairs$observed <- gram_cells(problem, pairs$first, pairs$second)
    problem$gram$pairs <- pairs
  }
  problem
}

# The distrusted cells as the C loop lays them out: the diagonal, then each pair times the root of
# 2.
observed_cells <- function(gram) {
  pairs <- sqrt(2) * gram$pairs$observed
  if (length(pairs) == 0) gram$diagonal else c(gram$diagonal, pairs)
}

# The Gram matrix of some active variables, which are in order, with no missing cell's covariance.
small_gram <- function(problem, variables) {
  view_gram(view_of_variables(problem$view, problem$gram$active[variables]), problem$engine)
}

# These cells of the Gram matrix, which are off its diagonal and within the sets that pairs connect.
gram_cells <- function(problem, rows, columns) {
  gram <- problem$gram
  if (!is.null(gram$off_diagonal)) {
    return(gram$off_diagonal[cbind(rows, columns)] * gram$scale[rows] * gram$scale[columns])
  }
  cells <- numeric(length(rows))
  # The cells come from small Gram matrices, each of two runs of variables. Partners are put side by
  # side, so that few runs have a cell in common.
  in_turn <- unlist(connected_sets(list(first = rows, second = columns), length(gram$diagonal)))
  run <- function(variables) match(variables, in_turn) %/% variables_read_together
  runs <- pmin(run(rows), run(columns)) * length(in_turn) + pmax(run(rows), run(columns))
  for (at in split(seq_along(rows), match(runs, runs))) {
    read <- sort(unique(c(rows[at], columns[at])))
    inside <- cbind(match(rows[at], read), match(columns[at], read))
    cells[at] <- small_gram(problem, read)$off_diagonal[inside]
  }
  cells + missing_covariances(problem, rows, columns)
}

missing_covariances <- function(problem, rows, columns) {
  missing <- problem$missing
  if (is.null(missing)) {
    return(0)
  }
  active <- problem$gram$active
  factor <- (problem$view$multiplier / missing$multiplier)[active]
  at <- match(pair_codes(active[rows], active[columns]), missing$codes)
  missing$blocks[at] * factor[rows] * factor[columns]
}

# The Gram matrix within each of the `sets`, one after another.
gram_blocks <- function(problem, sets) {
  gram <- problem$gram
  check_blocks(sets)
  batches <- split(sets, cumsum(lengths(sets)) %/% variables_read_together)
  unlist(use.names = FALSE, lapply(batches, function(batch) {
    read <- sort(unlist(batch))
    cells <- if (is.null(gram$off_diagonal)) {
      small_gram(problem, read)$off_diagonal
    } else {
      scale_cells(gram$off_diagonal[read, read], gram$scale[read], gram$scale[read])
    }
    if (is.null(gram$off_diagonal) && !is.null(problem$missing)) {
      cells <- cells + missing_covariances(problem, read[row(cells)], read[col(cells)])
    }
    cells[diagonal_cells(length(read))] <- gram$diagonal[read]
    lapply(batch, function(set) cells[match(set, read), match(set, read)])
  }))
}

# The Gram matrix, with these values in its distrusted cells, times `x`.
gram_times <- function(problem, x, cells = observed_cells(problem$gram)) {
  gram <- problem$gram
  own <- seq_along(gram$diagonal)
  product <- if (is.null(gram$off_diagonal)) {
    scores <- view_multiply(gram$view, spread_active(x, problem), problem$engine)
    view_cross(gram$view, scores, problem$engine)[gram$active, , drop = FALSE] -
      gram$applied_diagonal[gram$active] * x
  } else {
    gram$scale * thin_cross(gram$off_diagonal, gram$scale * x, problem$engine)
  }
  product + cells[own] * x + pairs_times(gram$pairs, cells[-own] / sqrt(2) - gram$pairs$observed, x)
}

# The lowest eigenpair of a correlation matrix, as the leading one of the identity less that matrix.
lowest_pair <- function(correlation, engine) {
  size <- nrow(correlation)
  operator <- new_operator(
    list(off_diagonal = replace(-correlation, diagonal_cells(size), 0), diagonal = rep(1, size)),
    if (size <= 200) "dense" else "iterative"
  )
  settings <- new_settings(imputes = FALSE, deflate = FALSE, accuracy = 0.01)
  pair <- run_loop(revise(operator, may_copy = FALSE), 1, settings, engine)
  list(value = 1 - pair$values, vector = pair$vectors)
}

choose_solver <- function(problem, rank, fits) {
  solver <- problem$solver
  n_vars <- problem$n_vars
  in_memory <- !is.null(problem$view) && is_in_memory(problem$view)
  if (solver == "matrix_free" && !in_memory) {
    abort(
      "argument", "`solver = \"matrix_free\"` needs the data in memory, not `covmat`, moments or ",
      "a DelayedMatrix that must be read in blocks."
    )
  }
  if (solver == "auto") {
    small <- n_vars <= min(24 + 4 * rank, max(64, 2 * filtered_columns(rank)))
    solver <- if (small) "dense" else "iterative"
    if (in_memory && !storing_pays(problem, rank, fits)) solver <- "matrix_free"
  }
  bytes <- solver_bytes(solver, problem, rank, fits)
  what <- function() paste0("`solver = \"", solver, "\"` on ", count_of(n_vars, "variable"))
  instead <- "Use fewer variables, or `dhpca_control(solver = \"matrix_free\")` on data in memory."
  check_memory(bytes, what(), if (solver == "matrix_free") "Ask for a lower rank." else instead)
  if (solver == "dense" && n_vars^2 > .Machine$integer.max) {
    abort(
      "memory", what(), " would need ", format_bytes(bytes), ", past LAPACK's indices. ", instead
    )
  }
  solver
}

# As in src/eigen/filter.c.
filtered_columns <- function(rank) 16 * ceiling((rank + 4 + rank %/% 6) / 16)

solver_bytes <- function(solver, problem, rank, fits) {
  # A fit that is made again holds the last Gram matrix while it forms the next.
  matrices <- c(dense = 3, iterative = 0, matrix_free = 0)[[solver]] +
    (solver != "matrix_free") * fits
  passes <- if (solver == "matrix_free") 8 * problem$view$n_obs * (rank + 24) else 0
  8 * matrices * problem$n_vars^2 + passes + 120 * problem$n_vars * (rank + 8)
}

# Costs are nanoseconds on two cores. Only their ratios matter.
storing_pays <- function(problem, rank, fits) {
  view <- whole_view(problem$view)
  n_vars <- as.double(view$n_vars)
  cells <- view$n_obs * n_vars
  sparse <- is_compressed(view)
  multiply_add <- switch(problem$engine$kernel, avx512 = 0.005, avx2 = 0.01, neon = 0.01, 0.03)
  products <- fits * (25 + 1.6 * rank) * filtered_columns(rank) / 16
  forming <- cells * (0.5 + multiply_add * n_vars) * if (sparse) 1.8 else 1
  stored <- forming + (3 + 20 * multiply_add * products) * n_vars^2
  free <- if (sparse) {
    (25 * fits + 1.3 * products) * length(view$index) + 25 * products * (view$n_obs + n_vars)
  } else {
    cells * (4 * fits + products * (0.1 + 20 * multiply_add))
  }
  input_bytes <- if (sparse) 12 * length(view$index) else 8 * cells
  stored < max(free, 5e6) && 8 * n_vars^2 <= max(input_bytes, 2^26) &&
    has_memory(solver_bytes("iterative", problem, rank, fits))
}
