# How well a fit predicts each cell of a held-out row from the rest of that row. See "Comparing" in
# the methods vignette.

# `r_squared` is defined for a model with no uniqueness under `least_uniqueness`. This is that
# model; NULL if it is the fit's own.
r_squared_model <- function(fit, engine) {
  variances <- model_variances(fit, engine)
  least <- least_uniqueness * (unname(variable_sd(fit)) / variances$unit)^2 * (variances$noise > 0)
  if (any(variances$noise < least)) {
    fit_model(fit, engine, revise(variances, noise = pmax.int(variances$noise, least)))
  }
}

# Sums of (error / spread)^2 over the cells of `held`, which has an `input`, its `holes` and a
# `weight` for each row: `per_row`, and if asked `per_variable`. `spread` is in the data's units,
# and infinite for a variable that does not count. Counts come divided by their sizes. Its
# `partners` are from partner_hidings().
held_out_errors <- function(model, held, spread, per_variable = FALSE) {
  errors <- cell_errors(model, held, replace(spread, unlist(held$partners), Inf), per_variable)
  for (hidden in held$partners) {
    rows <- model_rows(model, held$input, held$holes, size = NULL)
    solved <- model$noise$without(hidden)$regress(rows, model$basis, model$prior)
    basis <- cbind(model$basis, model$noise$effects)[hidden, , drop = FALSE]
    cells <- t(dense_cells(rows$input, TRUE, hidden)) - rows$view$center[hidden]
    signal <- tcrossprod(basis * model$divisor[hidden], (solved$with_effects %||% solved)$solutions)
    worth <- closing_shares(model$closure, length(spread))[hidden] / spread[hidden]
    squares <- scale_columns(unname((cells - signal) * worth)^2, held$weight)
    errors$per_row <- errors$per_row + colSums(squares, na.rm = TRUE)
    if (per_variable) errors$per_variable[hidden] <- rowSums(squares, na.rm = TRUE)
  }
  errors
}

# The share of an error in each cell that is left once a complete row is closed.
closing_shares <- function(closure, n_vars) {
  if (is.null(closure)) rep(1, n_vars) else 1 - rowSums(closure$direction * closure$weights)
}

# The sets are hidden in at most this many passes over the data, several at a time if need be.
most_hidings <- 20

# A near copy would give its partner away, so each connected set of pairs is hidden as a whole.
# Returns the variables to hide in each pass.
partner_hidings <- function(pairs, n_vars) {
  sets <- if (!is.null(pairs)) connected_sets(pairs, n_vars)
  lapply(unname(split(as.list(sets), seq_along(sets) %% most_hidings)), unlist)
}

# The same for each cell by itself.
cell_errors <- function(model, held, spread, per_variable) {
  holes <- held$holes
  rows <- model_rows(model, held$input, holes, size = NULL)
  left_out <- model$noise$left_out(
    rows, model$basis, model$prior, shrinkage = row_shrinkage(model, holes)
  )
  scores <- left_out$scores
  view <- rows$view
  if (isTRUE(holes$lists_seen)) {
    errors <- residual_view(view, holes, scores, left_out$basis, model$engine)
    errors <- revise(
      errors, values = errors$values * left_out$growth_at(view), multiplier = 1 / spread + tiny,
      obs_weight = sqrt(held$weight)
    )
    return(list(
      per_row = view_squares(errors, model$engine, per_variable = FALSE),
      per_variable = if (per_variable) view_squares(errors, model$engine)
    ))
  }
  worth <- model$divisor / spread
  factor <- worth * left_out$growth
  view$multiplier <- view$multiplier * (factor + tiny)
  basis <- scale_cells(left_out$basis, factor)
  by_row <- numeric(view$n_obs)
  by_variable <- numeric(view$n_vars)
  if (length(holes$rows) < view$n_obs) {
    by_row <- row_distances(view, holes, scores, basis, model$engine)
    if (per_variable) {
      complete <- revise(view, obs_weight = sqrt(replace(held$weight, holes$rows, 0)))
      by_variable <- column_distances(fill_holes(complete, holes), scores, basis, model$engine)
    }
  }
  for (at in in_chunks(holes$rows, view$n_vars)) {
    cells <- t(dense_cells(rows$input, at, TRUE))
    residual <- (cells - view$center) / spread -
      tcrossprod(left_out$basis * worth, scores[at, , drop = FALSE])
    squares <- (t(residual) * left_out$growth_of(at))^2
    by_row[at] <- rowSums(squares, na.rm = TRUE)
    if (per_variable) by_variable <- by_variable + colSums(squares * held$weight[at], na.rm = TRUE)
  }
  list(per_row = held$weight * by_row, per_variable = if (per_variable) unname(by_variable))
}

# Each variable's squared distance from scores %*% t(basis), in a weighted view, from one pass.
column_distances <- function(view, scores, basis, engine) {
  weighted <- scores * view$obs_weight
  pass <- view_pass(view, weighted, engine, per_variable = TRUE)
  fitted <- thin_product(basis, thin_cross(weighted, weighted, engine), engine)
  squares <- pass$squares - rowSums(basis * (2 * pass$product - fitted))
  cancels <- any(squares < cancelled_share * pass$squares, na.rm = TRUE)
  if (cancels) view_squares(revise(view, scores = scores, basis = basis), engine) else squares
}

# The iteration below ends once no variance moves by this `share`, or after so many `steps`. It
# takes a few, but dozens if one part holds nearly all of each whole.
closed_noise_limits <- c(share = 1e-3, steps = 100)

# The model of rank 0 for rows with effects. It predicts better than the means, as the quiet
# variables reveal a row's effects. Its noise is found by a fixed-point iteration for the
# likelihood: each variance is set so that the squared errors match their expectation. `seen` is the
# total weight of each variable's observed cells.
closed_noise_model <- function(held, center, spread, seen, closure, engine) {
  varies <- is.finite(spread)
  divisor <- ifelse(varies, spread, 1)
  closure <- scale_closure(closure, 1 / divisor)
  model_of <- function(own) {
    list(
      center = center, divisor = divisor, basis = matrix(0, length(own)), prior = 1,
      noise = closed_noise(diagonal_noise(own, engine), closure, engine), engine = engine
    )
  }
  own <- varies / seen
  kept <- closing_shares(closure, length(own))
  for (step in seq_len(closed_noise_limits[["steps"]])) {
    model <- model_of(own)
    errors <- held_out_errors(model, held, spread, per_variable = TRUE)$per_variable / seen
    leverage <- row_squares(orthonormalise(closure$direction * varies / sqrt(own + tiny)), engine)
    last <- own
    own <- varies * pmax((1 - leverage) * errors / kept^2, .Machine$double.eps / seen)
    if (all(abs(own - last) <= closed_noise_limits[["share"]] * last)) break
  }
  model_of(own)
}
