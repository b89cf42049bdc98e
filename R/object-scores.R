# Scores of any observations of a fit's variables; see "Scores" in the methods vignette.

score_kinds <- c("projection", "regression", "bartlett")

check_scores <- function(scores, default) {
  if (is.null(scores)) default else check_choice(scores, "scores", score_kinds)
}

# A Bartlett score this many times as uncertain as a complete row's gives way to regression.
most_bartlett_error <- 5

# Unless the fit is by likelihood, a noise variance may be zero. For scoring it is raised to the
# lesser of these shares of the median noise and of the variable's variance.
scoring_floors <- c(median = 0.01, variance = 0.005)

# `scores`, a row for each observation of the input; their `expected` signal, unless that is the
# same; and if the fit has such, their `obs_noise` and the `size` of their counts. Only the product
# of an observation's noise factor and a variable's is identified: given `weights`, the factors are
# divided by their mean, returned as `level`.
score_input <- function(fit, input, holes, kind, engine, weights = NULL) {
  size <- count_sizes(fit, input, engine)
  input <- divide_observations(input, size)
  empty <- c(which(holes$per_obs == input$view$n_vars), which(size == 0))
  model <- scoring_model(fit, engine, kind == "projection" && fit$diagnostics$least_squares)
  view <- model_view(fit, model, input)
  noise <- score_obs_noise(fit, model, view, holes, size, engine)
  level <- if (!is.null(noise$obs_noise) && !is.null(weights)) {
    stats::weighted.mean(noise$obs_noise, replace(weights, empty, 0))
  }
  scored <- if (is.null(holes) && is.null(noise$relative)) {
    linear_scores(model, view, kind, engine)
  } else {
    model_scores(model, view, holes, kind, noise$relative, engine)
  }
  labels <- list(input$obs_names, colnames(fit$rotation))
  list(
    scores = label_scores(scored$scores, empty, labels),
    expected = if (kind != "regression") label_scores(scored$expected, empty, labels),
    obs_noise = if (!is.null(noise$obs_noise)) {
      stats::setNames(replace(noise$obs_noise / (level %||% 1), empty, NA), input$obs_names)
    },
    size = size, level = level,
    relative_noise = noise$relative,
    # If a pass gave them: each row's projection, and its squares in this unit.
    projection = scored$projection, squares = scored$squares, unit = model$unit
  )
}

# Each observation's total over the mean total of the fit's data; NULL unless that was counts.
count_sizes <- function(fit, input, engine) {
  if (fit$counts) count_totals(input, engine) / sum(fit$center)
}

# Two kinds of score, the pass that gives them, and a working copy of each.
check_scoring_memory <- function(n_obs, holes, rank) {
  check_memory(
    if (is.null(holes)) 48 * n_obs * rank else incomplete_bytes(holes, rank),
    paste("The scores of", count_of(n_obs, "observation")),
    "Ask for a lower rank, or use fewer rows."
  )
}

# For data in this `unit`: the `basis`, each variable's `weight`, which is the inverse of its noise,
# and each component's `prior` precision.
scoring_model <- function(fit, engine, unweighted = FALSE) {
  unit <- if (any(fit$sdev > 0)) power_of_two(max(fit$sdev)) else 1
  signal <- (fit$sdev / unit)^2
  noise <- unname(fit$noise_var) / unit / unit
  # Beyond the range of a double the variances say nothing.
  if (!all(is.finite(noise))) noise <- numeric(length(noise))
  basis <- fit$rotation
  variance <- pmax.int(noise, 0) + row_squares(basis, engine, signal)
  if (!method_of(fit$method)$likelihood) {
    typical <- quick_median(noise, above = 0)
    floor <- pmin.int(scoring_floors[["median"]] * typical, scoring_floors[["variance"]] * variance)
    noise <- if (is.na(typical)) noise * 0 + .Machine$double.eps^2 else pmax.int(noise, floor)
  }
  weight <- (variance > 0) / pmax.int(noise, .Machine$double.eps^2 * variance, tiny)
  if (unweighted) weight[] <- 1 / mean(noise)
  list(
    basis = basis, weight = weight, unit = unit,
    prior = 1 / pmax.int(signal, tiny), unweighted = unweighted
  )
}

whitened_basis <- function(model) scale_cells(model$basis, sqrt(model$weight))

# Each observation's `obs_noise` under a separable fit, and its noise `relative` to the model's,
# which counts of greater `size` have less of. Either may be NULL.
score_obs_noise <- function(fit, model, view, holes, size, engine) {
  if (!is.null(size)) size[size == 0] <- 1
  prior <- fit$diagnostics$obs_prior
  if (is.null(prior)) {
    return(list(relative = relative_noise(fit, NULL, size)))
  }
  view$multiplier <- view$multiplier * sqrt(model$weight + tiny)
  squares <- whitened_residuals(view, holes, whitened_basis(model), engine)$residual
  dof <- sum(model$weight > 0) - fit$rank - (holes$per_obs %||% 0)
  obs_noise <- shrink_obs_noise(squares * (size %||% 1), dof, prior)
  list(obs_noise = obs_noise, relative = relative_noise(fit, obs_noise, size))
}

# A fit saved in format 2 may let a row's signal grow with a power of its noise.
relative_noise <- function(fit, obs_noise, size) {
  if (!is.null(obs_noise)) {
    obs_noise^(1 - fit$diagnostics$obs_prior[["coupling"]]) / (size %||% 1)
  } else if (!is.null(size)) {
    1 / size
  }
}

# The `scores` of this kind, the `expected` signal, and each row's `projection` and `squares`. For
# complete rows of equal noise every kind is linear in the data, and one pass gives them all.
linear_scores <- function(model, view, kind, engine) {
  precision <- weighted_cross(model$basis, model$weight, engine)
  inverse <- function(prior) invert_system(precision, prior, engine)$inverse * model$unit
  # A second pass over wide data is quicker than copies of its basis.
  if (kind == "projection" && view$n_vars > view$n_obs) {
    weighted <- revise(view, multiplier = view$multiplier * model$weight)
    expected <- view_multiply(weighted, model$basis, engine) %*% inverse(model$prior)
    return(c(project_rows(model, view, engine), list(expected = expected)))
  }
  turns <- cbind(inverse(model$prior), if (kind == "bartlett") inverse(0 * model$prior))
  thin <- thin_product(model$basis * model$weight, turns, engine)
  pass <- view_pass(view, cbind(model$basis * model$unit, thin), engine, per_variable = FALSE)
  part <- function(k) pass$product[, k * ncol(precision) + seq_along(model$prior), drop = FALSE]
  expected <- part(1)
  projection <- part(0)
  list(
    scores = switch(kind, projection = projection, regression = expected, bartlett = part(2)),
    expected = expected, projection = projection, squares = pass$squares
  )
}

project_rows <- function(model, view, engine) {
  pass <- view_pass(view, model$basis, engine, per_variable = FALSE)
  scores <- pass$product * model$unit
  list(scores = scores, projection = scores, squares = pass$squares)
}

# The same, when some rows need a regression of their own.
model_scores <- function(model, view, holes, kind, relative, engine) {
  regress <- function(...) regress_rows(model, view, holes, engine, ...)
  expected <- regress(model$prior, relative)$solutions
  scored <- if (kind == "regression") {
    list(scores = expected * model$unit)
  } else if (kind == "bartlett" || model$unweighted) {
    list(scores = bartlett_scores(regress(0), expected) * model$unit)
  } else {
    filled <- fill_holes(view, holes, at_holes(holes, expected, model$basis, engine))
    project_rows(model, filled, engine)
  }
  c(scored, list(expected = expected * model$unit))
}

# regress_observations() under a scoring model.
regress_rows <- function(model, view, holes, engine, ...) {
  evidence <- view_multiply(fill_holes(view, holes), scale_cells(model$basis, model$weight), engine)
  regress_observations(evidence, whitened_basis(model), holes, engine, ...)
}

# The rows whose few cells leave a Bartlett score too uncertain.
uncertain_rows <- function(solved) {
  certain <- t(solved$variances) <= most_bartlett_error^2 * diag(solved$common)
  solved$rows[colSums(certain, na.rm = TRUE) < ncol(solved$solutions)]
}

bartlett_scores <- function(solved, expected) {
  scores <- solved$solutions
  uncertain <- uncertain_rows(solved)
  scores[uncertain, ] <- expected[uncertain, ]
  scores
}

label_scores <- function(scores, empty, labels) {
  if (length(empty) > 0) scores[empty, ] <- NA
  `dimnames<-`(scores, labels)
}

model_view <- function(fit, model, input) {
  view <- standardised_view(fit, input$view)
  revise(view, multiplier = view$multiplier / model$unit)
}

standardised_view <- function(fit, view) {
  if (!isFALSE(fit$center)) view$center <- unname(fit$center)
  if (!isFALSE(fit$scale)) view$multiplier <- 1 / unname(fit$scale)
  view
}

fit_scores <- function(fit) {
  fit$x %||% abort(
    "no_scores", "A fit from `covmat` or moments has no scores. Score the data as `newdata`, ",
    "as in `predict(fit, newdata)`."
  )
}

check_obs_noise <- function(fit, obs_noise = fit$obs_noise) {
  if (is.null(fit$obs_noise)) {
    abort("argument", "Only `method = \"separable\"` gives each observation its own noise.")
  }
  obs_noise
}
