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
  size <- if (fit$counts) count_totals(input, engine) / sum(fit$center)
  if (fit$counts) input <- divide_observations(input, size)
  empty <- c(which(holes$per_obs == input$view$n_vars), which(size == 0))
  model <- scoring_model(fit, unweighted = kind == "projection" && fit$diagnostics$least_squares)
  view <- standardised_view(fit, input$view)
  view$multiplier <- view$multiplier / model$unit
  noise <- score_obs_noise(fit, model, view, holes, replace(size, empty, 1), engine)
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
    size = if (fit$counts) size, level = level,
    relative_noise = noise$relative
  )
}

# Two kinds of score, the pass that gives them, and a working copy of each.
check_scoring_memory <- function(n_obs, holes, rank) {
  check_memory(
    if (is.null(holes)) 48 * n_obs * rank else incomplete_bytes(holes, rank),
    paste(
      "The scores of", count_of(n_obs, "observation")
    ), "Ask for a lower rank, or use fewer rows."
  )
}

# For data in this `unit`: the `basis`, each variable's `weight`, the basis `whitened` by its root,
# and each component's `prior` precision.
scoring_model <- function(fit, unweighted = FALSE) {
  unit <- if (any(fit$sdev > 0)) power_of_two(max(fit$sdev)) else 1
  signal <- (fit$sdev / unit)^2
  noise <- unname(fit$noise_var) / unit / unit
  # Beyond the range of a double the variances say nothing.
  if (!all(is.finite(noise))) noise <- numeric(length(noise))
  basis <- unname(fit$rotation)
  variance <- pmax.int(noise, 0) + drop(basis^2 %*% signal)
  if (!method_of(fit$method)$likelihood) {
    typical <- stats::median(noise[noise > 0])
    floor <- pmin.int(scoring_floors[["median"]] * typical, scoring_floors[["variance"]] * variance)
    noise <- if (is.na(typical)) noise * 0 + .Machine$double.eps^2 else pmax.int(noise, floor)
  }
  weight <- (variance > 0) / pmax.int(noise, .Machine$double.eps^2 * variance, tiny)
  if (unweighted) weight[] <- 1 / mean(noise)
  list(
    basis = basis, weight = weight, whitened = basis * sqrt(weight), unit = unit,
    prior = 1 / pmax.int(signal, tiny), unweighted = unweighted
  )
}

# Each observation's `obs_noise` under a separable fit, and its noise `relative` to the model's,
# which counts of greater `size` have less of. Either may be NULL.
score_obs_noise <- function(fit, model, view, holes, size, engine) {
  if (!fit$counts) size <- NULL
  prior <- fit$diagnostics$obs_prior
  if (is.null(prior)) {
    return(list(relative = if (fit$counts) 1 / size))
  }
  view$multiplier <- view$multiplier * sqrt(model$weight + tiny)
  squares <- whitened_residuals(view, holes, model$whitened, engine)$residual
  dof <- sum(model$weight > 0) - fit$rank - (holes$per_obs %||% 0)
  obs_noise <- shrink_obs_noise(squares * (size %||% 1), dof, prior)
  # A fit saved in format 2 may let a row's signal grow with a power of its noise.
  list(obs_noise = obs_noise, relative = obs_noise^(1 - prior[["coupling"]]) / (size %||% 1))
}

# The `scores` of this kind, and the `expected` signal. For complete rows of equal noise every kind
# is linear in the data, and one pass gives both.
linear_scores <- function(model, view, kind, engine) {
  precision <- thin_cross(model$whitened, model$whitened, engine)
  regress <- function(prior) {
    thin_product(
      model$basis * model$weight, invert_system(precision, prior, engine)$inverse, engine
    )
  }
  own <- if (kind == "bartlett") regress(0 * model$prior) else if (kind == "projection") model$basis
  both <- view_multiply(view, cbind(regress(model$prior), own) * model$unit, engine)
  if (is.null(own)) {
    return(list(scores = both, expected = both))
  }
  first <- seq_along(model$prior)
  list(scores = both[, -first, drop = FALSE], expected = both[, first, drop = FALSE])
}

# The same, when some rows need a regression of their own.
model_scores <- function(model, view, holes, kind, relative_noise, engine) {
  evidence <- view_multiply(fill_holes(view, holes), model$basis * model$weight, engine)
  regress <- function(...) regress_observations(evidence, model$whitened, holes, engine, ...)
  expected <- regress(model$prior, relative_noise)$solutions
  scores <- if (kind == "regression") {
    expected
  } else if (kind == "bartlett" || model$unweighted) {
    bartlett_scores(regress(0), expected)
  } else {
    filled <- fill_holes(view, holes, at_holes(holes, expected, model$basis, engine))
    view_multiply(filled, model$basis, engine)
  }
  list(scores = scores * model$unit, expected = expected * model$unit)
}

bartlett_scores <- function(solved, expected) {
  scores <- solved$solutions
  if (!is.null(solved$own)) {
    certain <- t(solved$own$variances) <= most_bartlett_error^2 * diag(solved$common)
    uncertain <- solved$rows[colSums(certain, na.rm = TRUE) < ncol(scores)]
    scores[uncertain, ] <- expected[uncertain, ]
  }
  scores
}

label_scores <- function(scores, empty, labels) {
  if (length(empty) > 0) scores[empty, ] <- NA
  dimnames(scores) <- labels
  scores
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
