# The same data with its observations counted anew, as a fold or a bootstrap sample does. Nothing is
# copied: the counts are weights.

# What prepare() would give for data with observation i `times[i]` times. A variable that no longer
# varies is left out of the fit.
resample_problem <- function(prepared, times) {
  problem <- prepared$problem
  origin <- prepared$origin
  engine <- problem$engine
  own <- squared_weights(problem) / problem$size
  if (!is.null(problem$weight_table)) own <- own * (sum(times * own) / sum(times * own^2))
  n_obs <- sum(times * own) * problem$free_share
  weight <- times * own * problem$size
  seen <- seen_weights(problem$holes, weight, problem$n_vars, engine)
  is_seen <- seen > rounding_margin * .Machine$double.eps * sum(weight)
  view <- revise(problem$view, obs_weight = sqrt(weight))
  if (problem$center_estimated) {
    shift <- drop(view_cross(view, as.matrix(sqrt(weight)), engine)) / seen
    view$center <- view$center + ifelse(is_seen, shift, 0) / view$multiplier
    view <- fill_holes(view, problem$holes)
  }
  roots <- sqrt(view_squares(view, engine)) / view$multiplier
  rounding <- rounding_margin * .Machine$double.eps * (abs(view$center) + abs(problem$view$center))
  roots[!is_seen | roots <= rounding * sqrt(abs(seen))] <- 0
  varies <- is_seen & (roots > 0 | may_vary_unseen(problem$holes))
  active <- check_varies(intersect(problem$active, which(varies)))
  scale <- origin$scale
  if (origin$scale_estimated) {
    dof <- seen * problem$free_share - 1
    deviation <- or_typical(roots / sqrt(ifelse(dof > 0, dof, 1)), problem$holes)
    scale[active] <- if (origin$counts) sqrt(view$center[active]) else deviation[active]
    view$multiplier <- view$multiplier * origin$scale / scale
  }
  if (problem$center_estimated && !is.null(problem$closure)) {
    problem$closure <- origin$closure <- recentre_closure(problem$closure, view$center)
  }
  list(
    problem = revise(
      problem, view = view, active = active, n_obs = n_obs, dof = n_obs - problem$center_estimated,
      frequency = problem$frequency * times, gram = NULL,
      weight_table = if (!is.null(problem$weight_table)) weight_table(own * (times > 0), times)
    ),
    origin = revise(
      origin, scale = scale, unit = origin$unit * sqrt((problem$n_obs - 1) / (n_obs - 1)),
      weights = replace(numeric(origin$input$view$n_obs), origin$kept_obs, times * own)
    )
  )
}

# What `scale = TRUE` would have made of an unscaled problem. A constant variable is left as it is.
with_unit_variances <- function(prepared) {
  problem <- prepared$problem
  prepared$origin <- revise(
    prepared$origin, scale = 1 / problem$view$multiplier, scale_estimated = TRUE,
    unit = 1 / sqrt(problem$n_obs - 1)
  )
  scaled <- resample_problem(prepared, rep(1, problem$view$n_obs))
  offset <- (problem$view$center / scaled$origin$scale)[problem$active]
  revise(scaled, problem = revise(scaled$problem, magnitude = problem$n_obs * sum(1 + offset^2)))
}

# These observations of a problem as an input of their own, with counts divided by their sizes.
input_of_rows <- function(prepared, rows) {
  input <- subset_input(prepared$origin$input, prepared$origin$kept_obs[rows], TRUE)
  if (prepared$origin$counts) divide_observations(input, prepared$problem$size[rows]) else input
}

# The cross-products of `training`, which is the `whole` problem less the `held` rows, from the
# whole's own `products`. NULL if that would lose digits.
products_without <- function(products, whole, held, training) {
  own <- revise(
    held$input$view, center = whole$view$center, multiplier = whole$view$multiplier,
    obs_weight = if (any(held$weight != 1)) sqrt(held$weight)
  )
  left <- Map(`-`, products, view_gram(own, whole$engine))
  kept_weight <- sum(squared_weights(whole)) - sum(held$weight)
  shift <- (training$view$center - whole$view$center) * whole$view$multiplier * sqrt(kept_weight)
  diagonal <- left$diagonal - shift^2
  if (kept_weight < least_kept_squares * sum(held$weight) ||
    any((diagonal < least_kept_squares * products$diagonal)[training$active])) {
    return(NULL)
  }
  off_diagonal <- left$off_diagonal - tcrossprod(shift)
  off_diagonal[diagonal_cells(whole$n_vars)] <- 0
  factor <- training$view$multiplier / whole$view$multiplier *
    sqrt(sum(squared_weights(training)) / kept_weight)
  list(off_diagonal = scale_cells(off_diagonal, factor, factor), diagonal = diagonal * factor^2)
}
