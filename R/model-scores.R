# Scores of any observations of a fit's variables; see "Scores" in the methods vignette.

score_kinds <- c("projection", "regression", "bartlett")

check_scores <- function(scores, default) {
  if (is.null(scores)) default else check_choice(scores, "scores", score_kinds)
}

# A row gets regression scores if its Bartlett score has over this many times a complete row's
# standard error.
most_bartlett_error <- 5

# `scores`, a row for each observation of the input; their `expected` signal, unless that is the
# same; and if the fit has such, their `obs_noise` and the `size` of their counts. Only the product
# of an observation's noise factor and a variable's is identified: given `weights`, the factors are
# divided by their mean, returned as `level`.
score_input <- function(fit, input, holes, kind, engine, weights = NULL) {
  unweighted <- kind == "projection" && fit$diagnostics$least_squares
  model <- fit_model(fit, engine, score_variances(fit, engine, unweighted))
  rows <- model_rows(model, input, holes)
  empty <- c(which(holes$per_obs == input$view$n_vars), which(rows$size == 0))
  size <- if (!is.null(rows$size)) replace(rows$size, empty, 1)
  obs_noise <- score_obs_noise(fit, model, rows, size)
  relative <- relative_noise(fit, obs_noise, size)
  level <- if (!is.null(obs_noise) && !is.null(weights)) {
    stats::weighted.mean(obs_noise, replace(weights, empty, 0))
  }
  rows_are_alike <- all(lengths(list(holes, relative, model$loading_errors)) == 0)
  scored <- if (rows_are_alike) {
    linear_scores(model, rows$view, kind)
  } else {
    row_by_row_scores(model, rows, if (unweighted) "bartlett" else kind, relative)
  }
  labelled <- function(scores) {
    if (length(empty) > 0) scores[empty, ] <- NA
    `dimnames<-`(scores, list(input$obs_names, colnames(fit$rotation)))
  }
  list(
    scores = labelled(scored$scores),
    expected = if (kind != "regression") labelled(scored$expected),
    obs_noise = if (!is.null(obs_noise)) {
      stats::setNames(replace(obs_noise / (level %||% 1), empty, NA), input$obs_names)
    },
    size = rows$size, level = level, relative_noise = relative,
    seen_sets = seen_sets(fit$diagnostics$unlinked, holes, rows$n_obs, rows$view$n_vars, engine),
    # If a pass gave them: each row's projection, and its squares in this unit.
    projection = scored$projection, squares = scored$squares, unit = model$unit
  )
}

# Two kinds of score, the pass that gives them, and a working copy of each.
check_scoring_memory <- function(n_obs, holes, rank) {
  check_memory(
    if (is.null(holes)) 48 * n_obs * rank else incomplete_bytes(holes, rank),
    paste("The scores of", count_of(n_obs, "observation")),
    "Ask for a lower rank, or use fewer rows."
  )
}

# The variances by which scores weigh the variables. They are `noise_var`, even for ordinary PCA, or
# are all equal for an `unweighted` fit from format 1. The effects are kept only if the estimator
# modelled them or they must be removed from the rows.
score_variances <- function(fit, engine, unweighted) {
  variances <- model_variances(fit, engine, equal = FALSE)
  if (unweighted) variances$noise[] <- mean(variances$noise)
  ignores_effects <- is.null(variances$closure$noise) && (is.null(fit$obs_effects) || fit$counts)
  if (ignores_effects) revise(variances, closure = NULL) else variances
}

# Each observation's noise factor under a separable fit, beyond what the `size` of its counts
# explains; otherwise NULL.
score_obs_noise <- function(fit, model, rows, size) {
  prior <- fit$diagnostics$obs_prior
  if (!is.null(prior)) {
    terms <- model$noise$deviances(rows, model$basis, 0 * model$prior)
    shrink_obs_noise(terms$squares * (size %||% 1), terms$dimension - fit$rank, prior)
  }
}

# Each row's noise over the model's; NULL if they are all alike. A fit saved in format 2 may let
# a row's signal grow with a power of its noise.
relative_noise <- function(fit, obs_noise, size) {
  if (!is.null(obs_noise) || !is.null(size)) {
    power <- 1 - (fit$diagnostics$obs_prior[["coupling"]] %||% 0)
    relative <- unname(obs_noise %||% 1)^power / (size %||% 1)
    replace(relative, !is.finite(relative), 1)
  }
}

# The `scores` of this kind, the `expected` signal, and each row's `projection` and `squares`. For
# complete rows of equal noise every kind is linear in the data, and one pass gives them all.
linear_scores <- function(model, view, kind) {
  engine <- model$engine
  turns <- model$unit * cbind(
    model$posterior,
    if (kind == "bartlett") invert_system(model$information, 0 * model$prior, engine)$inverse
  )
  thin <- thin_product(model$noise$solve(model$basis), turns, engine)
  pass <- view_pass(view, cbind(model$basis * model$unit, thin), engine, per_variable = FALSE)
  part <- function(k) pass$product[, k * nrow(turns) + seq_along(model$prior), drop = FALSE]
  expected <- part(1)
  projection <- part(0)
  list(
    scores = switch(kind, projection = projection, regression = expected, bartlett = part(2)),
    expected = expected, projection = projection, squares = pass$squares
  )
}

project_rows <- function(model, view) {
  pass <- view_pass(view, model$basis, model$engine, per_variable = FALSE)
  scores <- pass$product * model$unit
  list(scores = scores, projection = scores, squares = pass$squares)
}

# The same, when some rows need a regression of their own.
row_by_row_scores <- function(model, rows, kind, relative) {
  posterior <- posterior_scores(model, rows, relative)
  expected <- posterior$solutions
  scored <- if (kind == "regression") {
    list(scores = expected * model$unit)
  } else if (kind == "bartlett") {
    solved <- model$noise$regress(rows, model$basis, 0 * model$prior)
    uncertain <- uncertain_rows(solved)
    solved$solutions[uncertain, ] <- expected[uncertain, ]
    list(scores = solved$solutions * model$unit)
  } else if (!is.null(model$removed_effects) && !is.null(posterior$with_effects)) {
    basis <- cbind(model$basis, model$noise$effects)
    scores <- posterior$with_effects$solutions
    filled <- fill_with_signal(rows$view, rows$holes, scores, basis, model$engine)
    project_rows(model, close_view(filled, model$removed_effects, model$engine))
  } else {
    filled <- fill_with_signal(rows$view, rows$holes, expected, model$basis, model$engine)
    project_rows(model, filled)
  }
  c(scored, list(expected = expected * model$unit))
}

# The rows whose few cells leave a Bartlett score too uncertain.
uncertain_rows <- function(solved) {
  certain <- t(solved$variances) <= most_bartlett_error^2 * diag(solved$common)
  solved$rows[colSums(certain, na.rm = TRUE) < ncol(solved$solutions)]
}

fit_scores <- function(fit) {
  fit$x %||% abort(
    "no_scores", "A fit from `covmat` or moments has no scores. Score the data as `newdata`, ",
    "as in `predict(fit, newdata = x)` or `augment(fit, newdata = x)`."
  )
}

check_obs_noise <- function(fit, obs_noise = fit$obs_noise) {
  if (is.null(fit$obs_noise)) {
    abort("argument", "Only `method = \"separable\"` gives each observation its own noise.")
  }
  obs_noise
}
