# Missing cells given the seen ones, under a fit's whole model. See "Standard errors" in the methods
# vignette.

# The conditional `means` of some missing `cells` of `scored`, which is from score_matched() with
# regression scores, and their `errors` of prediction; both in the data's units. The cells are in
# the order of their variables and then of their observations, and none stands twice.
complete_cells <- function(fit, scored, cells, engine) {
  holes <- scored$holes
  model <- fit_model(fit, engine)
  rows <- model_rows(model, scored$input, holes)
  view <- fill_holes(rows$view, holes)
  problem <- new_problem(
    view$n_obs, view$n_vars, engine, "auto", view, active = which(model$varying), holes = holes
  )
  problem <- revise(
    problem, pairs = model$pairs[c("first", "second")],
    closure = scale_closure(model$closure, model$divisor)
  )
  observed <- revise(
    new_observed(problem, fit$rank), lowest_strength = 0, loading_prior_weight = 0 * model$divisor,
    row_noise = scored$relative_noise[holes$rows]
  )
  shrinkage <- row_shrinkage(model, holes)
  loadings <- scale_cells(unname(model$basis), columns = sqrt(model$signal))
  if (!is.null(shrinkage)) {
    loadings <- loadings %*% model$loading_errors$turn
    observed$added_precision <- shrinkage$whole - t(shrinkage$lacking[holes$rows, , drop = FALSE])
  }
  noise <- replace(model$own_noise, !model$varying, 1)
  covariances <- set_covariances(observed$sets, noise, model$pairs)
  own <- new_factor_model(0 * noise, loadings, noise, covariances)
  wanted <- list(
    line_start = c(0L, cumsum(tabulate(cells$variable, view$n_vars)[holes$columns])),
    index = match(cells$obs, holes$rows) - 1L
  )
  expected <- native_expect(observed, own, wanted, variances = TRUE)
  # The means and loadings were estimated, as in a regression's prediction.
  error <- estimation_error(fit)
  leverage <- score_leverage(model, scored$scores)[cells$obs]
  variances <- expected$variances * model$varying[cells$variable] *
    (error$widening[cells$variable] + leverage * error$share[cells$variable])
  unlinked <- unlinked_products(fit, scored)
  unknown <- function(...) if (ncol(unlinked$rows) > 0) some_products(..., cells, engine) else 0
  means <- expected$cells - unknown(unlinked$factors, unlinked$loadings / model$unit)
  variances <- variances + unknown(unlinked$rows, unlinked$variances / model$unit^2)
  # A row with no cells has no scores, and stays blank.
  divisor <- model$divisor[cells$variable] + 0 * leverage
  effects <- rows$input$effects
  removed <- if (!is.null(effects)) some_products(effects$scores, effects$basis, cells, engine)
  variances[has_unseen_effect(model$closure, holes, cells, engine)] <- Inf
  list(
    means = view$center[cells$variable] + means * divisor + (removed %||% 0),
    errors = sqrt(variances) * divisor
  )
}

# Flags the cells whose row says nothing of one of their effects.
has_unseen_effect <- function(closure, holes, cells, engine) {
  axes <- if (!is.null(closure)) effect_basis(closure)$axes
  unseen <- if (!is.null(closure)) unseen_effects(holes, axes, engine)
  if (!is.null(unseen)) {
    cells$obs <- match(cells$obs, holes$rows)
    some_products(t(unseen$projectors), pair_products(axes), cells, engine) > sqrt(flat_prior)
  }
}
