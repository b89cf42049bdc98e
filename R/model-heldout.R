# How well a fit predicts each cell of a held-out row from the rest of that row. See "Comparing" in
# the methods vignette.

# `r_squared` is defined with no noise variance under this share of its variable's variance.
r_squared_floor <- 0.005

r_squared_model <- function(fit, engine) {
  variances <- model_variances(fit, engine)
  least <- r_squared_floor * (unname(variable_sd(fit)) / variances$unit)^2 * (variances$noise > 0)
  fit_model(fit, engine, revise(variances, noise = pmax.int(variances$noise, least)))
}

# For each row of the `input`, the sum over its cells of (error / spread)^2. `spread` is in the
# data's units, and infinite for a variable that does not count. Counts come divided by their sizes.
held_out_errors <- function(model, input, holes, spread) {
  rows <- model_rows(model, input, holes, size = NULL)
  left_out <- model$noise$left_out(rows, model$basis, model$prior)
  view <- rows$view
  worth <- model$divisor / spread
  factor <- worth * left_out$growth
  view$multiplier <- view$multiplier * (factor + tiny)
  basis <- scale_cells(left_out$basis, factor)
  errors <- row_distances(view, holes, left_out$scores, basis, model$engine)
  for (at in in_chunks(holes$rows, view$n_vars)) {
    cells <- t(dense_cells(subset_input(input, at, TRUE)))
    residual <- (cells - view$center) / spread -
      tcrossprod(left_out$basis * worth, left_out$scores[at, , drop = FALSE])
    errors[at] <- rowSums((t(residual) * left_out$growth_of(at))^2, na.rm = TRUE)
  }
  errors
}
