# Views of the data, the passes over them, and the linear algebra that is made of those.

# A view reads stored data in place as an n_obs x n_vars matrix. Any `effects` are subtracted from
# the stored x, and cell (i, j) is then
#   obs_weight[i] * ((x[i, j] - center[j]) * multiplier[j] - (scores %*% t(basis))[i, j]).
new_view <- function(values, n_obs, n_vars, layout = "dense", slab = NULL, line_start = NULL,
                     index = NULL, blocks = NULL, read = NULL, parts = NULL) {
  list(
    values = values, # the stored cells; NULL for a sparse pattern of ones
    n_obs = n_obs, n_vars = n_vars,
    layout = layout, # "dense", compressed "by_variable" or "by_observation", or "blocks"
    slab = slab, # dense: how many observations of one variable lie side by side
    line_start = line_start, index = index, # compressed: as the slots `p` and `i`
    blocks = blocks, read = read, # blocks: their observations, and a dense view of any one
    # blocks: they equal a compressed `view`, less `scores` times t(`basis`), plus any `center`
    parts = parts,
    stored_only = FALSE, # compressed: whether the other cells are missing, and read as the centre
    patch = NULL, # not compressed: values to read in place of some cells, listed by variable
    effects = NULL, # their own `scores` and `basis`, in the units of x, and their values `at_holes`
    center = numeric(n_vars), multiplier = rep(1, n_vars),
    obs_weight = NULL, scores = NULL, basis = NULL,
    defers_removal = FALSE # compressed: whether those two may be taken off after a product
  )
}

matrix_view <- function(x) new_view(x, nrow(x), ncol(x), slab = nrow(x))

is_compressed <- function(view) !is.null(view$line_start)

# Whether C can be given the view whole, and what it is then given.
is_in_memory <- function(view) view$layout != "blocks" || !is.null(view$parts)

whole_view <- function(view) {
  parts <- view$parts
  if (!is.null(parts)) {
    view <- revise(
      parts$view, center = view$center - (parts$center %||% 0), multiplier = view$multiplier,
      obs_weight = view$obs_weight, scores = view$scores, basis = view$basis,
      effects = add_effects(view$effects, parts)
    )
  }
  if (is.null(view$effects) || view$layout == "blocks") {
    return(view)
  }
  revise(
    view, scores = cbind(view$effects$scores, view$scores), effects = NULL,
    basis = cbind(view$effects$basis * view$multiplier, view$basis),
    defers_removal = is.null(view$scores)
  )
}

add_effects <- function(effects, more) {
  list(scores = cbind(effects$scores, more$scores), basis = cbind(effects$basis, more$basis))
}

# Passes over a view, which may have to be read a block of observations at a time.

view_summary <- function(view, engine) {
  if (view$layout != "blocks") {
    return(native_summary(view, engine))
  }
  if (!is.null(view$parts)) {
    return(summary_of_parts(view$parts, engine))
  }
  total <- NULL
  for (rows in view$blocks) {
    part <- native_summary(view_of_block(view, rows, engine), engine)
    total <- total %||% lapply(part, function(field) numeric(view$n_vars))
    unseen <- total$n_missing == rows[[1]] - 1
    total$reference[unseen] <- part$reference[unseen]
    seen <- length(rows) - part$n_missing
    shift <- (part$reference - total$reference) * (seen > 0)
    total <- revise(
      total, deviation_sum = total$deviation_sum + part$deviation_sum + seen * shift,
      largest_deviation = pmax(total$largest_deviation, part$largest_deviation + abs(shift)),
      n_missing = total$n_missing + part$n_missing
    )
  }
  total
}

# Its largest deviations are only bounds, but are zero where both parts are constant.
summary_of_parts <- function(parts, engine) {
  summary <- native_summary(parts$view, engine)
  first <- parts$scores[1, ]
  shifts <- sweep(parts$scores, 2, first)
  reach <- apply(abs(shifts), 2, max)
  revise(
    summary, reference = summary$reference - drop(parts$basis %*% first),
    deviation_sum = summary$deviation_sum - drop(parts$basis %*% colSums(shifts)),
    largest_deviation = summary$largest_deviation + drop(abs(parts$basis) %*% reach)
  )
}

# X thin or X' thin, and from the same pass the sums of squares along that side.
view_pass <- function(view, thin, engine, per_variable, squares = TRUE) {
  if (is_in_memory(view)) {
    return(native_pass(whole_view(view), thin, engine, per_variable, squares))
  }
  pass <- function(rows) {
    own <- if (per_variable) thin[rows, , drop = FALSE] else thin
    native_pass(view_of_block(view, rows, engine), own, engine, per_variable, squares)
  }
  if (per_variable) {
    add <- function(total, rows) Map(`+`, total, pass(rows))
    return(Reduce(add, view$blocks[-1], pass(view$blocks[[1]])))
  }
  parts <- lapply(view$blocks, pass)
  list(
    product = do.call(rbind, lapply(parts, `[[`, "product")),
    squares = unlist(lapply(parts, `[[`, "squares"))
  )
}

view_multiply <- function(view, thin, engine) view_pass(view, thin, engine, FALSE, FALSE)$product

view_cross <- function(view, thin, engine) view_pass(view, thin, engine, TRUE, FALSE)$product

view_squares <- function(view, engine, per_variable = TRUE) {
  none <- matrix(0, if (per_variable) view$n_obs else view$n_vars, 0)
  view_pass(view, none, engine, per_variable)$squares
}

# The `size` of each observation's largest absolute cell, and its `variable`; 0 if all are zero.
view_largest <- function(view, engine) {
  if (is_in_memory(view)) {
    return(native_largest(whole_view(view), engine))
  }
  of_block <- function(rows) native_largest(view_of_block(view, rows, engine), engine)
  do.call(Map, c(f = c, lapply(view$blocks, of_block)))
}

view_gram <- function(view, engine) {
  if (is_in_memory(view)) {
    return(native_gram(whole_view(view), engine))
  }
  total <- native_gram(view_of_block(view, view$blocks[[1]], engine), engine)
  for (rows in view$blocks[-1]) native_add_gram(view_of_block(view, rows, engine), total, engine)
  total
}

# The same as one matrix.
whole_gram <- function(view, engine) {
  products <- view_gram(view, engine)
  products$off_diagonal[diagonal_cells(view$n_vars)] <- products$diagonal
  products$off_diagonal
}

# The view of some variables alone, which must be in order.
view_of_variables <- function(view, variables) {
  view <- whole_view(view)
  lines <- function(cells) {
    counts <- diff(cells$line_start)[variables]
    at <- sequence(counts, cells$line_start[variables] + 1L)
    list(line_start = c(0L, cumsum(counts)), index = cells$index[at], values = cells$values[at])
  }
  stored <- switch(view$layout,
    dense = list(values = if (view$slab == view$n_obs && nrow(view$values) == view$n_obs) {
      view$values[, variables, drop = FALSE]
    } else {
      view$values[variables, , drop = FALSE]
    }),
    by_variable = lines(view),
    by_observation = {
      index <- match(view$index, variables - 1L) - 1L
      at <- !is.na(index)
      list(
        line_start = c(0L, cumsum(at))[view$line_start + 1], index = index[at],
        values = view$values[at]
      )
    },
    blocks = list(read = function(rows) view_of_variables(view$read(rows), variables))
  )
  revise(
    replace(view, names(stored), stored), n_vars = length(variables),
    patch = if (!is.null(view$patch)) lines(view$patch), center = view$center[variables],
    multiplier = view$multiplier[variables], basis = view$basis[variables, , drop = FALSE],
    effects = part_of_effects(view$effects, TRUE, variables)
  )
}

part_of_effects <- function(effects, observations, variables) {
  if (!is.null(effects)) {
    list(
      scores = effects$scores[observations, , drop = FALSE],
      basis = effects$basis[variables, , drop = FALSE]
    )
  }
}

# A view in memory with more observations, whose cells are the columns of `cells`. It is a copy.
with_more_rows <- function(view, cells) {
  count <- ncol(cells)
  check_memory(
    8 * (length(view$values) + 2 * length(cells)) + 4 * length(view$index),
    "A copy of the incomplete data", "Drop the incomplete observations."
  )
  cells <- view$center + cells / view$multiplier
  n_vars <- view$n_vars
  stored <- switch(view$layout,
    dense = if (view$slab == 1) {
      list(values = c(view$values, cells, use.names = FALSE))
    } else {
      list(values = rbind(unclass(view$values), t(cells)), slab = view$n_obs + count)
    },
    by_observation = list(
      values = c(view$values, cells), index = c(view$index, rep(seq_len(n_vars) - 1L, count)),
      line_start = c(view$line_start, length(view$index) + n_vars * seq_len(count))
    ),
    by_variable = {
      line_start <- view$line_start + count * (0:n_vars)
      added <- sequence(rep(count, n_vars), line_start[-1] - count + 1L)
      merge <- function(old, new) {
        replace(replace(rep_len(new, max(line_start)), -added, old), added, new)
      }
      list(
        values = merge(view$values, t(cells)), line_start = line_start,
        index = merge(view$index, as.integer(view$n_obs) + seq_len(count) - 1L)
      )
    }
  )
  revise(
    replace(view, names(stored), stored), n_obs = view$n_obs + count,
    obs_weight = if (!is.null(view$obs_weight)) c(view$obs_weight, rep(1, count)),
    scores = if (!is.null(view$scores)) rbind(view$scores, matrix(0, count, ncol(view$scores)))
  )
}

# A dense view of consecutive observations, transformed as the whole is.
view_of_block <- function(view, rows, engine) {
  if (!is.null(engine$report)) engine$report("read", rows[[1]] / view$n_obs)
  patch <- view$patch
  if (!is.null(patch)) {
    inside <- patch$index >= rows[[1]] - 1 & patch$index < rows[[length(rows)]]
    patch <- list(
      line_start = c(0L, cumsum(inside))[patch$line_start + 1],
      index = patch$index[inside] - (rows[[1]] - 1L), values = patch$values[inside]
    )
  }
  whole_view(revise(
    view$read(rows), center = view$center, multiplier = view$multiplier, patch = patch,
    obs_weight = view$obs_weight[rows], scores = view$scores[rows, , drop = FALSE],
    basis = view$basis, effects = part_of_effects(view$effects, rows, TRUE)
  ))
}

# The cells of scores %*% t(basis) that a compressed view stores, in its order.
stored_cells <- function(view, scores, basis, engine) {
  lines <- view[c("line_start", "index")]
  if (view$layout == "by_variable") {
    product_cells(scores, basis, lines, engine)
  } else {
    product_cells(basis, scores, lines, engine)
  }
}

# Linear algebra on tall matrices, which R's reference BLAS and LAPACK are slow at.

# Under this many multiply-adds, R's own routines are the quicker.
least_kernel_work <- 1e5

# Of `x` times so many `columns`. In doubles, as a few million cells overflow an integer.
is_little_work <- function(x, columns = ncol(x)) as.double(length(x)) * columns < least_kernel_work

# a %*% b and crossprod(a, b).
thin_product <- function(a, b, engine) {
  if (is_little_work(a, ncol(b))) a %*% b else view_multiply(matrix_view(a), b, engine)
}

thin_cross <- function(a, b, engine) {
  if (is_little_work(a, ncol(b))) {
    return(crossprod(a, b))
  }
  view_cross(matrix_view(a), b, engine)
}

# The Cholesky factor of crossprod(vectors), if that is worth forming and keeps 12 digits; or NULL.
cholesky_of_tall <- function(vectors, engine) {
  if (is.null(engine) || is_little_work(vectors)) {
    return(NULL)
  }
  products <- thin_cross(vectors, vectors, engine)
  lengths <- sqrt(diag(products))
  root <- tryCatch(chol(products / tcrossprod(lengths)), error = function(error) NULL)
  if (!is.null(root) && isTRUE(rcond(root, triangular = TRUE) > 1e-3)) scale_columns(root, lengths)
}

# The first columns span what they spanned. Dependent ones are replaced.
orthonormalise <- function(vectors, engine = NULL) {
  root <- cholesky_of_tall(vectors, engine)
  if (is.null(root)) {
    return(qr.Q(qr(vectors, tol = 0)))
  }
  thin_product(vectors, backsolve(root, diag(ncol(root))), engine)
}

extend_basis <- function(vectors, rank) {
  if (ncol(vectors) == rank) {
    return(vectors)
  }
  orthonormalise(cbind(vectors, matrix(0, nrow(vectors), rank - ncol(vectors))))
}

# Eigenpairs of tcrossprod(scale_columns(directions, lengths)), without forming it. A direction
# of no length still gives its axis.
principal_axes <- function(directions, engine, lengths = rep(1, ncol(directions))) {
  root <- cholesky_of_tall(directions, engine)
  basis <- if (is.null(root)) orthonormalise(directions)
  axes <- svd(scale_columns(root %||% crossprod(basis, directions), lengths), nv = 0)
  turn <- if (is.null(root)) axes$u else backsolve(root, axes$u)
  list(vectors = thin_product(basis %||% directions, turn, engine), values = axes$d^2)
}

# The core times each factor. Each product moves the leading mode to the end.
expand_core <- function(core, factors, engine = quiet_engine()) {
  for (factor in factors) {
    dim(core) <- c(ncol(factor), length(core) / ncol(factor))
    core <- if (is_identity(factor)) t(core) else thin_cross(core, t(factor), engine)
  }
  dim(core) <- vapply(factors, nrow, 1L, USE.NAMES = FALSE)
  core
}

# drop(x^2 %*% weights), with no copy of a large `x`.
row_squares <- function(x, engine, weights = rep(1, ncol(x))) {
  if (is_little_work(x)) {
    return(drop(x^2 %*% weights))
  }
  view_squares(revise(matrix_view(x), multiplier = sqrt(weights + 0)), engine, per_variable = FALSE)
}

# crossprod(x * sqrt(weights)), likewise.
weighted_cross <- function(x, weights, engine) {
  if (is_little_work(x)) {
    return(crossprod(x * sqrt(weights)))
  }
  whole_gram(revise(matrix_view(x), obs_weight = sqrt(weights)), engine)
}

# Makes each column's largest entry positive. When a positive and a negative one
# tie, the name decides, so that neither order nor rounding does. `...` goes to scale_cells().
fix_signs <- function(basis, labels = dimnames(basis), ...) {
  ranges <- column_ranges(basis)
  size <- pmax.int(-ranges[1, ], ranges[2, ])
  basis <- scale_cells(basis, columns = 2 * (ranges[2, ] == size) - 1, dimnames = labels, ...)
  for (k in which(abs(ranges[1, ] + ranges[2, ]) <= tie_share * size & size > 0)) {
    tied <- which(abs(basis[, k]) >= size[[k]] * (1 - tie_share))
    if (!is.null(labels[[1]])) tied <- tied[order(readable(labels[[1]][tied]), method = "radix")]
    basis[, k] <- basis[, k] * sign(basis[[tied[[1]], k]])
    basis[[tied[[1]], k]] <- size[[k]] * (1 + .Machine$double.eps)
  }
  basis
}
