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
  observed <- new_observed(problem, rank)
  few <- has_few_holes(problem, rank)
  # A fill is uncertain by its noise, so it need only settle to a small part of that.
  tolerance <- 10 * sqrt(settings$tol)
  fitted <- if (few) {
    list(model = model_of_complete_rows(observed, rank), converged = TRUE)
  } else {
    best_em(observed, rank, tolerance, settings$max_iterations)
  }
  precise <- few || resolves_model(fitted$model, problem)
  if (!is_independent(problem)) fitted <- refill_dependent(observed, fitted$model, rank, tolerance)
  list(
    problem = fill_from_model(observed, fitted$model), converged = fitted$converged,
    precise = precise
  )
}

model_of_complete_rows <- function(observed, rank) {
  problem <- observed$problem
  complete <- with_obs_weight(problem, replace(obs_weight_of(problem), problem$holes$rows, 0))
  model <- starting_model(as_independent(complete), problem, rank)
  # A variable that is constant in those rows would pass for noiseless, and decide every fill.
  variance <- observed$squares / observed$seen
  rounding <- rounding_margin * .Machine$double.eps * variance
  constant <- rowSums(model$loadings^2) + model$noise < rounding
  model$noise[constant] <- variance[constant]
  model
}

# EM converges slowly where eigenvalues nearly tie. So its start first takes this many quasi-Newton
# steps on the likelihood of the mean-filled data. Further ones take longer than the EM they save.
steps_before_em <- 4L

best_em <- function(observed, rank, tolerance, max_steps) {
  problem <- observed$problem
  run <- function(model, steps = max_steps) run_em(observed, model, tolerance, steps)
  if (identical(ncol(problem$nearby$loadings), as.integer(rank))) {
    return(run(nearby_model(observed)))
  }
  fitted <- run(starting_model(as_independent(problem), problem, rank, steps_before_em))
  other <- one_form_start(observed, rank)
  trial <- if (!is.null(other)) run(other, form_trial[["steps"]])
  if (isTRUE(trial$deviance < fitted$deviance - form_trial[["gain"]])) run(trial$model) else fitted
}

# Such a fill settles in a few rounds, unless most cells are missing.
most_dependent_fills <- 50

# EM takes the noise for independent. So closed rows and correlated pairs go on from its `model`,
# with a fit to the filled cells in place of its second step. A closure is one more, strong, factor.
refill_dependent <- function(observed, model, rank, tolerance) {
  problem <- observed$problem
  filled <- fill_from_model(observed, model)
  cells <- function(filled) filled$view$patch$values %||% filled$view$values[problem$holes$stored]
  for (round in seq_len(most_dependent_fills)) {
    # By likelihood, as least squares would let a misfit grow from one fill to the next.
    model <- starting_model(filled, problem, rank, loose_settings()$max_iterations)
    if (!is.null(problem$closure)) {
      direction <- spread_active(active_closure(problem)$direction, problem)
      strong <- direction * resolved_ratio / sqrt(sum(direction^2 / model$noise))
      model$loadings <- cbind(model$loadings, strong)
    }
    last <- cells(filled)
    filled <- fill_from_model(observed, model)
    in_noise <- (problem$view$multiplier / sqrt(model$noise))[problem$holes$variable]
    if (mean(((cells(filled) - last) * in_noise)^2) <= max(tolerance, loose_settings()$tol)^2) {
      return(list(model = model, converged = TRUE))
    }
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
starting_model <- function(seen, problem, rank, likelihood_steps = 0L) {
  seen <- with_gram(revise(seen, holes = NULL, solver = "auto"), rank)
  whitened <- whitened_start(seen, rank)
  if (likelihood_steps > 0) {
    settings <- revise(loose_settings(), max_iterations = likelihood_steps)
    whitened <- maximise_likelihood(whitened, settings)
  }
  as_factor_model(whitened, seen, problem)
}

# Two variables are on different forms if they are seen together under this share as often as
# chance would have it, and chance would give this count.
different_forms <- c(share = 1 / 4, count = 20)

# A start from one form is tried for so many steps. It goes on if it has then gained this much
# deviance, which is beyond chance. It takes the covariance of each pair of up to so many variables.
form_trial <- c(steps = 12, gain = 10, variables = 1000)

# Where rows take different forms, each form's factors can settle as a mirror image of another's,
# and EM cannot turn one into the other. So this start fits one form, and gives the other variables
# the loadings that match their covariances with those placed before. NULL if there are no forms.
one_form_start <- function(observed, rank) {
  problem <- as_independent(observed$problem)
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
    loadings, replace(rep(1, problem$n_vars), problem$active, noise),
    fitted_pairs(whitened$fit, whitened$problem)
  )
}

# The conditional means of the missing `cells`, and each variable's sum of their conditional
# `variances`. Any `pairs` have the sum of their covariances, which the filled cells are `lacking`.
expect_cells <- function(observed, model) {
  pairs <- model$pairs
  if (is.null(pairs)) {
    return(native_em_fill(observed, model))
  }
  problem <- observed$problem
  view <- observed$view
  view$center <- view$center + model$mean / view$multiplier
  expected <- expect_missing_cells(
    list(view = view, holes = problem$holes, n_obs = view$n_obs), model$loadings, model$noise,
    pairs$correlation, new_blocks(pairs, problem$n_vars), observed$weight, problem$engine
  )
  list(
    cells = expected$cells + model$mean[problem$holes$variable], variances = expected$variances,
    pairs = list(first = pairs$first, second = pairs$second, lacking = expected$covariances)
  )
}

fill_from_model <- function(observed, model) {
  problem <- observed$problem
  holes <- problem$holes
  filled <- expect_cells(observed, model)
  view <- fill_holes(problem$view, holes, filled$cells)
  if (problem$center_estimated) {
    weighted <- revise(holes$pattern, values = filled$cells * observed$weight[holes$obs])
    sums <- view_cross(weighted, matrix(1, length(holes$rows)), problem$engine)
    totals <- replace(numeric(problem$n_vars), holes$columns, sums)
    view$center <- view$center + totals / sum(observed$weight) / view$multiplier
  }
  revise(
    problem, view = view, holes = NULL, unfilled = problem, imputed_variance = filled$variances,
    pairs = filled$pairs %||% problem$pairs
  )
}

# A factor model on the observed cells, and its priors. The steps of EM are in src/estimate/. See
# "Missing cells" in the methods vignette.

# A variable is well seen from this many observations for each of its parameters, provided that
# those outnumber the variables and half the model's loadings. Its priors fade in down to half that.
well_seen_count <- 10

# The weight, in observations, of the prior on a rarely seen variable's noise. Without it, two or
# three cells are fitted exactly, and that variable then decides the factors.
noise_prior_count <- 3

# No component is let fall under this part of the least strength that the data could show.
least_strength <- 0.3

# In the units of the problem's view, and for all of its variables.
new_factor_model <- function(mean, loadings, noise, pairs = NULL) {
  list(mean = mean, loadings = loadings, noise = noise, pairs = pairs)
}

# What every step needs of an incomplete problem. No noise variance goes under `floor`. For the
# likelihood itself a well-seen variable has no prior; for a fill, its loadings keep theirs.
new_observed <- function(problem, rank, floor = 0, likelihood = FALSE) {
  holes <- problem$holes
  weight <- squared_weights(problem)
  totals <- view_pass(problem$view, as.matrix(sqrt(weight)), problem$engine, per_variable = TRUE)
  seen <- seen_weights(holes, weight, problem$n_vars, problem$engine)
  seen <- pmax.int(seen, .Machine$double.eps * sum(weight))
  variance <- totals$squares / seen
  is_active <- replace(logical(problem$n_vars), problem$active, TRUE)
  incomplete <- is_active & holes$per_variable > 0
  well_seen <- max(well_seen_count * (rank + 2), length(problem$active) * max(rank / 2, 1))
  # With few rows, even a complete variable can be fitted exactly. So a fill gives it the prior too.
  has_prior <- if (likelihood) incomplete else is_active
  rarity <- has_prior * pmin.int(pmax.int(2 - 2 * seen / well_seen, 0), 1) # 0 if well seen
  view <- revise(problem$view, obs_weight = NULL)
  list(
    problem = problem, view = view, center_estimated = problem$center_estimated,
    reader = if (view$layout == "blocks") {
      function(thin, per_variable) view_pass(view, thin, problem$engine, per_variable, FALSE)
    },
    rows = holes$rows, columns = holes$columns, by_row = holes_by_row(holes, holes$rows),
    by_column = holes$pattern, weight = weight, seen = seen, is_active = is_active,
    sums = drop(totals$product), squares = totals$squares,
    lowest_strength = least_strength * sqrt(length(problem$active) / max(seen)),
    rarity = rarity, noise_prior_count = noise_prior_count * rarity,
    loading_prior_weight = if (likelihood) rarity else as.double(incomplete),
    # A residual is a difference of sums of squares, and rounds as they do.
    floor = replace(
      pmax.int(floor, rounding_margin * .Machine$double.eps * variance, tiny), !is_active, 1
    )
  )
}

# Runs from `model` until a fitted cell would move by under `tolerance` of its noise's standard
# deviation, in root mean square. Returns the `model`, its `deviance` and whether it `converged`.
run_em <- function(observed, model, tolerance, max_steps) {
  engine <- observed$problem$engine
  share <- proportions(observed$seen * observed$is_active)
  # The priors may trade about a unit of deviance for each parameter that they hold.
  prior_slack <- sum(observed$loading_prior_weight) * (ncol(model$loadings) + 2)
  history <- NULL
  best <- list(from = model, deviance = Inf)
  for (iteration in seq_len(max_steps)) {
    if (!is.null(engine$report)) engine$report("em", iteration)
    # Only an accelerated step can go wrong, and so has a bound on its deviance.
    accelerated <- !is.null(history$mixture)
    highest <- if (accelerated) best$deviance + best$slack else Inf
    # NULL above that, or if the cells are fitted so exactly that rounding leaves a system singular.
    step <- native_em_step(observed, c(model, list(highest = highest)))
    if (is.null(step) && !accelerated) {
      return(list(model = best$from, converged = TRUE, deviance = best$deviance))
    }
    if (is.null(step)) {
      model <- best$model
      history <- NULL
      next
    }
    # What rounding leaves in each variable's part of the deviance, and the least move that shows.
    rounding <- .Machine$double.eps * rounding_margin * observed$squares / model$noise
    least_move <- sqrt(sum(share * (rounding / observed$seen)^2))
    best <- list(
      model = new_factor_model(step$mean, step$loadings, step$noise),
      from = model, deviance = step$deviance, slack = sum(rounding) + prior_slack # of `from`
    )
    # The roots of each parameter's information, for one cell: for each part, a value for each row.
    metric <- list(sqrt(share / model$noise), sqrt(share / model$noise), sqrt(share / 2))
    history <- anderson_step(history, model_parts(model), model_parts(best$model), metric, engine)
    if (iteration > 1 && history$length <= max(tolerance, least_move)) {
      return(list(model = best$model, converged = TRUE, deviance = best$deviance))
    }
    model <- proposed_model(history, best$model, observed$floor, engine)
  }
  list(model = best$model, converged = FALSE, deviance = best$deviance)
}

# What is accelerated.
model_parts <- function(model) list(model$mean, model$loadings, log(model$noise))

# The next model. A mixture can overshoot in the logs, so the noise stays under e times the
# `plain` step's.
proposed_model <- function(history, plain, floor, engine) {
  if (is.null(history$mixture)) {
    return(plain)
  }
  parts <- anderson_proposal(history, engine)
  noise <- pmax(pmin(exp(drop(parts[[3]])), exp(1) * plain$noise), floor)
  new_factor_model(drop(parts[[1]]), parts[[2]], noise)
}

# Anderson's (1965) acceleration of a map. A point is a list of parts, each a vector or a matrix.
# They can be long, so the history holds the points themselves and no differences of them.

# How many of its last steps it combines.
anderson_memory <- 8

# Adds the step that took `position` to `image`. The `mixture` weighs the recent `images`, newest
# first, so that its residual is shortest in this metric; NULL leaves the plain step. The `length`
# is that of the plain step or of the step to the mixture, whichever is the longer.
anderson_step <- function(history, position, image, metric, engine) {
  # While the noise still moves by a large factor, the map is far from linear.
  if (isTRUE(history$plain_length > 1 / 2)) history <- NULL
  images <- c(list(image), utils::head(history$images, anderson_memory))
  positions <- c(list(position), utils::head(history$positions, anderson_memory))
  products <- anderson_products(images, positions, metric, engine)
  plain_length <- sqrt(products[[1]])
  result <- list(
    images = images[1], positions = positions[1], mixture = NULL, plain_length = plain_length,
    length = plain_length
  )
  if (is.null(history)) {
    return(result)
  }
  changes <- seq_along(images)[-1]
  normal <- products[changes, changes, drop = FALSE]
  ridge <- sqrt(.Machine$double.eps) * diag(normal) + tiny
  shares <- drop(invert_system(normal, ridge, engine)$inverse %*% products[changes, 1])
  step <- c(1, 0 * shares, -shares)
  along <- drop(products %*% step)
  # The mixture seeks any point of rest, and would go back to a saddle that the map is leaving.
  if (!isTRUE(along[[1]] > 0)) {
    return(result)
  }
  revise(
    result, images = images, positions = positions, mixture = diff(c(0, 1 - c(shares, 0))),
    length = sqrt(max(products[[1]], sum(step * along)))
  )
}

# The inner products of the newest residual, the changes from each residual to the next, and those
# from each image to the next, in that order.
anderson_products <- function(images, positions, metric, engine) {
  each <- diag(length(images))
  changes <- each[, -ncol(each), drop = FALSE] - each[, -1, drop = FALSE]
  of_residuals <- cbind(each[, 1], changes)
  coefficients <- rbind(cbind(of_residuals, changes), cbind(-of_residuals, 0 * changes))
  Reduce(`+`, lapply(seq_along(metric), function(k) {
    combine_terms(lapply(c(images, positions), `[[`, k), coefficients, engine, metric[[k]])
  }))
}

anderson_proposal <- function(history, engine) {
  lapply(seq_along(history$images[[1]]), function(k) {
    combine_terms(lapply(history$images, `[[`, k), history$mixture, engine)
  })
}
