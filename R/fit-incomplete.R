# Missing cells are filled with their conditional means under a factor model, and any method can
# then run as on complete data. See "Missing cells" in the methods vignette.

# Returns the `problem` filled at this rank, and whether the fill `converged` and is `precise`.
fill_problem <- function(problem, rank, settings) {
  holes <- problem$holes
  if (is.null(holes) || rank == 0) {
    return(list(problem = revise(problem, holes = NULL), converged = TRUE, precise = TRUE))
  }
  check_memory(
    24 * (length(holes$rows) + length(holes$columns)) * (rank + 1)^2, "A fit with missing cells",
    "Ask for a lower rank, or drop the incomplete observations."
  )
  weight <- obs_weight_of(problem)
  few <- has_few_holes(problem, rank)
  fill <- if (few) fill_from_complete(problem, rank) else fill_by_em(problem, rank, settings)
  filled <- revise(problem, view = fill_holes(problem$view, holes, fill$cells), holes = NULL)
  if (problem$center_estimated) {
    totals <- rowsum(fill$cells * weight[holes$obs]^2, holes$variable)[, 1]
    shift <- replace(numeric(problem$n_vars), holes$columns, totals / sum(weight^2))
    filled$view$center <- filled$view$center + shift / filled$view$multiplier
  }
  list(
    problem = revise(filled, hidden = hidden_squares(problem, fill), unfilled = problem),
    converged = fill$converged, precise = few || resolves_model(fill$model, problem$active)
  )
}

has_few_holes <- function(problem, rank) {
  weight <- obs_weight_of(problem)^2
  sum(weight[problem$holes$rows]) <= sum(weight) / 10 && length(weight) > 3 * rank
}

# EM takes its residuals from sums of squares, and so rounds as a Gram matrix does.
resolves_model <- function(model, active) {
  values <- principal_axes(model$loadings)$values
  is_precise(new_estimate(NULL, values, model$noise[active], .Machine$double.eps * sum(values)))
}

# With few incomplete rows, they would hardly move the model that fills them.
fill_from_complete <- function(problem, rank) {
  weight <- replace(obs_weight_of(problem), problem$holes$rows, 0)
  model <- starting_model(with_obs_weight(problem, weight), problem, rank)
  fill_from_model(problem, model, expect_factors(problem, model), converged = TRUE)
}

fill_by_em <- function(problem, rank, settings) {
  model <- starting_model(problem, problem, rank)
  cells <- 0
  change <- Inf
  settling <- TRUE
  for (step in seq_len(settings$max_iterations)) {
    if (!is.null(problem$engine$report)) problem$engine$report("em", step)
    # While a strong component is misfitted the noise looks huge, and weak ones would be lost.
    if (settling) model <- hold_up(model, sqrt(length(problem$active) / problem$n_obs) + 0.25)
    posterior <- expect_factors(problem, model)
    fill <- fill_from_model(problem, model, posterior, converged = FALSE)
    # A fill is uncertain by its noise, so it need only settle to a small part of that.
    previous <- change
    change <- sqrt(mean((fill$cells - cells)^2 / model$noise[problem$holes$variable]))
    remaining <- change / (1 - min(change / previous, 0.9, na.rm = TRUE))
    if (!settling && remaining <= 10 * sqrt(settings$tol)) {
      return(revise(fill, converged = TRUE))
    }
    cells <- fill$cells
    noise <- model$noise
    model <- update_model(problem, model, posterior)
    falling <- stats::median((model$noise / noise)[problem$active]) < 0.95
    settling <- settling && (step < 3 || falling)
  }
  fill
}

# A rough fit to `seen`, which is `problem` or some of its rows, as a model of `problem`.
starting_model <- function(seen, problem, rank) {
  seen <- with_gram(revise(seen, holes = NULL), rank)
  count <- sum(obs_weight_of(seen)^2)
  start <- whitened_start(seen, rank, coarsest = 0.1)
  fit <- restore_dominant(start$fit, start$problem, rank)
  loadings <- fit$vectors * rep(sqrt(pmax(fit$values, 0) / count), each = nrow(fit$vectors))
  noise <- start$fit$noise / start$factor^2 / count
  new_factor_model(
    (seen$view$center - problem$view$center) * problem$view$multiplier,
    spread_active(loadings / start$factor, problem),
    replace(rep(1, problem$n_vars), problem$active, pmax(noise, 1e-300))
  )
}

fill_from_model <- function(problem, model, posterior, converged) {
  holes <- problem$holes
  cells <- model$mean[holes$variable] + at_holes(holes, posterior$factors, model$loadings)
  list(cells = cells, model = model, posterior = posterior, converged = converged)
}

# Each variable's conditional variances, summed over its missing cells.
hidden_squares <- function(problem, fill) {
  holes <- problem$holes
  weight <- obs_weight_of(problem)[holes$rows]^2
  sums <- view_cross(holes$pattern, weight * cbind(1, fill$posterior$inverses), problem$engine)
  loadings <- fill$model$loadings[holes$columns, , drop = FALSE]
  pairs <- triangle_pairs(ncol(loadings))
  signal <- (row_products(loadings) * sums[, -1]) %*% (2 - (pairs$row == pairs$column))
  squares <- sums[, 1] * fill$model$noise[holes$columns] + drop(signal)
  replace(numeric(problem$n_vars), holes$columns, squares)
}
