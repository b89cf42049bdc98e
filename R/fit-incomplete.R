# Missing cells are filled with their conditional means under a factor model, and any method can
# then run as on complete data. See "Missing cells" in the methods vignette.

# Up to this share of incomplete rows, the others alone give the model that fills them. That needs
# no EM, whose sums of squares would round away all under a very strong component.
few_incomplete_rows <- 0.1

# Returns the `problem` filled at this rank, and whether the fill `converged` and is `precise`.
fill_problem <- function(problem, rank, settings) {
  holes <- problem$holes
  if (is.null(holes) || rank == 0) {
    return(list(problem = revise(problem, holes = NULL), converged = TRUE, precise = TRUE))
  }
  check_memory(
    incomplete_bytes(holes, rank), "A fit with missing cells",
    "Ask for a lower rank, or drop the incomplete observations."
  )
  weight <- obs_weight_of(problem)
  observed <- new_observed(problem, rank)
  few <- has_few_holes(problem, rank)
  start <- if (few) with_obs_weight(problem, replace(weight, holes$rows, 0)) else problem
  warm <- !few && identical(ncol(problem$nearby$loadings), as.integer(rank))
  start <- without_closure(start)
  model <- if (warm) nearby_model(observed) else starting_model(start, problem, rank)
  fitted <- list(model = model, converged = TRUE)
  # A fill is uncertain by its noise, so it need only settle to a small part of that.
  tolerance <- 10 * sqrt(settings$tol)
  if (!few) fitted <- run_em(observed, model, tolerance, settings$max_iterations)
  model <- if (!few && !warm) one_form_start(observed, rank)
  if (!is.null(model)) {
    trial <- run_em(observed, model, tolerance, form_trial[["steps"]])
    if (trial$deviance < fitted$deviance - form_trial[["gain"]]) {
      fitted <- run_em(observed, trial$model, tolerance, settings$max_iterations)
    }
  }
  precise <- few || resolves_model(fitted$model, problem)
  if (!is.null(problem$closure)) fitted <- refill_closed(observed, fitted$model, rank, tolerance)
  list(
    problem = fill_from_model(observed, fitted$model), converged = fitted$converged,
    precise = precise
  )
}

# A fill of closed rows settles in a few rounds, unless most cells are missing.
most_closed_fills <- 50

# EM takes the noise for independent. So closed rows go on from its `model`, with a fit to the
# filled cells in place of its second step. The direction of closure is one more, strong, factor.
refill_closed <- function(observed, model, rank, tolerance) {
  problem <- observed$problem
  holes <- problem$holes
  direction <- spread_active(active_closure(problem)$direction, problem)
  filled <- fill_from_model(observed, model)
  for (round in seq_len(most_closed_fills)) {
    last <- native_em_fill(observed, model)$cells
    model <- starting_model(filled, problem, rank)
    strong <- direction * resolved_ratio / sqrt(sum(direction^2 / model$noise))
    model$loadings <- cbind(model$loadings, strong)
    moves <- native_em_fill(observed, model)$cells - last
    if (mean(moves^2 / model$noise[holes$variable]) <= max(tolerance, loose_settings()$tol)^2) {
      return(list(model = model, converged = TRUE))
    }
    filled <- fill_from_model(observed, model)
  }
  list(model = model, converged = FALSE)
}

# Two packed matrices for each incomplete variable, the steps that EM remembers, and the factors.
incomplete_bytes <- function(holes, rank) {
  8 * (rank + 2) * (
    length(holes$columns) * (rank + 2) + length(holes$per_variable) * 4 * anderson_memory +
      length(holes$per_obs) * 8
  ) + 16 * length(holes$obs)
}

has_few_holes <- function(problem, rank) {
  weight <- squared_weights(problem)
  sum(weight[problem$holes$rows]) <= few_incomplete_rows * sum(weight) &&
    length(weight) - length(problem$holes$rows) > 2 * rank
}

# EM takes its residuals from sums of squares, and so rounds as a Gram matrix does.
resolves_model <- function(model, problem) {
  values <- eigen(thin_cross(model$loadings, model$loadings, problem$engine), TRUE, TRUE)$values
  rounding <- .Machine$double.eps * sum(values)
  is_precise(new_estimate(NULL, values, model$noise[problem$active], rounding))
}

# A rough fit to `seen`, which is `problem` or some of its rows, as a model of `problem`. It picks
# its own solver, so that the fill does not depend on the one asked for.
starting_model <- function(seen, problem, rank) {
  seen <- with_gram(revise(seen, holes = NULL, solver = "auto"), rank)
  as_factor_model(whitened_start(seen, rank), seen, problem)
}

# Two variables are on different forms if they are seen together under this share as often as
# chance would have it, and chance would give this count.
different_forms <- c(share = 1 / 4, count = 20)

# A start from one form is tried for so many steps. It goes on if it has then gained this much
# deviance, which is beyond chance. It takes the covariance of each pair of up to so many variables.
form_trial <- c(steps = 12, gain = 10, variables = 1000)

# Where rows take different forms, each form's factors can settle as a mirror image of another's, and
# EM cannot turn one into the other. So this start fits one form, and gives the other variables the
# loadings that match their covariances with those placed before. NULL if there are no forms.
one_form_start <- function(observed, rank) {
  problem <- without_closure(observed$problem)
  holes <- problem$holes
  share <- observed$seen / sum(observed$weight)
  is_apart <- function(seen, n_rows) {
    observed$is_active & share * n_rows >= different_forms[["count"]] &
      seen < different_forms[["share"]] * share * n_rows
  }
  # A variable that about a third of the rows have is likely to be on one form alone.
  marker <- which.max(observed$is_active * share * (1 - share)^2)
  weight <- replace(observed$weight, holes$obs[holes$variable == marker], 0)
  with_marker <- seen_weights(holes, weight, problem$n_vars, problem$engine)
  apart <- is_apart(with_marker, sum(weight))
  placed <- which(observed$is_active & !apart & with_marker >= 1)
  own <- is_apart(observed$seen - with_marker, sum(observed$weight - weight))
  # A form that shares far more variables than it lacks is held in place by them.
  if (sum(!own[placed]) > 2 * sum(apart) || min(length(placed), sum(weight > 0) - 1) <= rank ||
    problem$n_vars > form_trial[["variables"]]) {
    return(NULL)
  }
  form <- revise(with_obs_weight(problem, sqrt(weight)), active = placed)
  model <- starting_model(form, revise(problem, active = placed), rank)
  sums <- view_gram(problem$view, problem$engine)$off_diagonal
  together <- outer(observed$seen, observed$seen, "+") - sum(observed$weight)
  pattern <- revise(holes$pattern, obs_weight = sqrt(observed$weight[holes$rows]))
  together[holes$columns, holes$columns] <- together[holes$columns, holes$columns] +
    view_gram(pattern, problem$engine)$off_diagonal
  variance <- observed$squares / observed$seen
  while (length(left <- setdiff(problem$active, placed)) > 0) {
    j <- left[[which.max(colSums(sqrt(abs(together[placed, left, drop = FALSE]))))]]
    known <- model$loadings[placed, , drop = FALSE] / sqrt(variance[placed])
    system <- crossprod(known, known * together[placed, j]) + diag(rank)
    model$loadings[j, ] <- solve(system, crossprod(known, sums[placed, j] / sqrt(variance[placed])))
    noise <- max(variance[[j]] - sum(model$loadings[j, ]^2), least_start_noise * variance[[j]])
    model$noise[[j]] <- max(noise, observed$floor[[j]])
    placed <- c(placed, j)
  }
  model
}

nearby_model <- function(observed) {
  nearby <- observed$problem$nearby
  variance <- observed$is_active * observed$squares / observed$seen
  noise <- pmax(nearby$share, least_start_noise * quick_median(nearby$share)) * variance
  new_factor_model(
    numeric(length(variance)), nearby$loadings * sqrt(variance), pmax(noise, observed$floor)
  )
}

# A whitened fit to `fitted`, in the units of `problem`, which differs only in its centre.
as_factor_model <- function(whitened, fitted, problem) {
  count <- sum(squared_weights(fitted))
  fit <- with_dominant(whitened)
  loadings <- scale_cells(
    fit$vectors, 1 / whitened$factor, sqrt(pmax(fit$values, 0) / count),
    places = problem$active, size = problem$n_vars
  )
  noise <- pmax(whitened$fit$noise / whitened$factor^2 / count, tiny)
  new_factor_model(
    (fitted$view$center - problem$view$center) * problem$view$multiplier,
    loadings, replace(rep(1, problem$n_vars), problem$active, noise)
  )
}

fill_from_model <- function(observed, model) {
  problem <- observed$problem
  holes <- problem$holes
  filled <- native_em_fill(observed, model)
  view <- fill_holes(problem$view, holes, filled$cells)
  if (problem$center_estimated) {
    totals <- sum_by_variable(holes, filled$cells * observed$weight[holes$obs], problem$engine)
    view$center <- view$center + totals / sum(observed$weight) / view$multiplier
  }
  revise(
    problem, view = view, holes = NULL, unfilled = problem, imputed_variance = filled$variances
  )
}
