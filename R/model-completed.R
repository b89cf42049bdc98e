# Missing cells given the seen ones, under a fit's whole model. See "Standard errors" in the methods
# vignette.

# The conditional `means` of the holes of `scored`, which is from score_matched() with regression
# scores, and their `errors` of prediction; both in the data's units.
complete_holes <- function(fit, scored, engine) {
  holes <- scored$holes
  model <- fit_model(fit, engine)
  view <- fill_holes(model_rows(model, scored$input, holes)$view, holes)
  problem <- new_problem(
    view$n_obs, view$n_vars, engine, "auto", view, active = which(model$varying), holes = holes
  )
  problem <- revise(
    problem, pairs = model$pairs[c("first", "second")],
    closure = scale_closure(model$closure, model$divisor)
  )
  relative <- scored$relative_noise[holes$rows]
  observed <- revise(
    new_observed(problem, fit$rank), lowest_strength = 0, loading_prior_weight = 0 * model$divisor,
    row_noise = if (!is.null(relative)) replace(unname(relative), !is.finite(relative), 1)
  )
  noise <- replace(model$own_noise, !model$varying, 1)
  expected <- native_expect(observed, cells = TRUE, variances = TRUE, new_factor_model(
    0 * noise, scale_cells(unname(model$basis), columns = sqrt(model$signal)), noise,
    set_covariances(observed$sets, noise, model$pairs)
  ))
  means <- expected$cells
  # The means and loadings were estimated, as in a regression's prediction.
  error <- estimation_error(fit)
  leverage <- score_leverage(model, scored$scores)[holes$obs]
  variances <- expected$variances * model$varying[holes$variable] *
    (error$widening[holes$variable] + leverage * error$share[holes$variable])
  for (cells in unlinked_cells(fit, scored$seen_sets)) {
    at <- which(holes$obs %in% cells$rows & holes$variable %in% cells$variables)
    unknown <- t(cells$unknown / model$unit)[match(holes$variable[at], cells$variables), , drop = FALSE]
    factors <- scale_columns(scored$scores[holes$obs[at], , drop = FALSE], 1 / (fit$sdev + tiny))
    means[at] <- means[at] - rowSums(factors * unknown)
    variances[at] <- variances[at] + rowSums(unknown^2)
  }
  # A row with no cells has no scores, and stays blank.
  divisor <- model$divisor[holes$variable] + 0 * leverage
  list(means = view$center[holes$variable] + means * divisor, errors = sqrt(variances) * divisor)
}
