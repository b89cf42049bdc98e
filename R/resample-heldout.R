# How well a fit predicts each cell of a held-out row from the rest of that row. See "Comparing" in
# the methods vignette.

# No noise variance counts as less than this share of its variable's variance. A variable that
# seemed noiseless would otherwise decide every prediction.
held_out_floor <- 0.005

# The model that predicts. Ordinary PCA gets that of probabilistic PCA, with equal noise.
predicting_model <- function(fit, engine) {
  variance <- variable_sd(fit)^2
  varying <- !seq_along(variance) %in% fit$diagnostics$constant
  if (method_of(fit$method)$keeps_diagonal) {
    noise <- sum(fit$noise_var) / max(sum(varying) - fit$rank, 1)
    fit <- revise(fit, sdev = sqrt(pmax(fit$sdev^2 - noise, 0)), noise_var = noise * varying)
  }
  fit$noise_var <- pmax(fit$noise_var, held_out_floor * variance * varying)
  scoring_model(fit, engine)
}

# For each row of the `input`, the sum over its cells of (error / spread)^2. `spread` is in the
# data's units, and infinite for a variable that does not count.
held_out_errors <- function(fit, input, holes, spread, engine) {
  model <- predicting_model(fit, engine)
  view <- model_view(fit, model, input)
  solved <- regress_rows(model, view, holes, engine, model$prior, inverses = !is.null(holes))
  expected <- solved$solutions
  worth <- 1 / (view$multiplier * spread)
  # Left out of its row's regression, a cell's residual grows by one over one less its leverage.
  leverage <- model$weight * rowSums(thin_product(model$basis, solved$common, engine) * model$basis)
  factor <- worth / (1 - leverage)
  view$multiplier <- view$multiplier * (factor + tiny)
  errors <- row_distances(view, holes, expected, scale_cells(model$basis, factor), engine)
  if (is.null(holes)) {
    return(errors)
  }
  inverses <- row_inverses(solved)
  pairs <- t(pair_products(model$basis) * model$weight)
  for (rows in in_chunks(holes$rows, view$n_vars)) {
    cells <- t(dense_cells(subset_input(input, rows, TRUE)))
    residual <- (cells - view$center) / spread - tcrossprod(
      model$basis * worth, expected[rows, , drop = FALSE]
    )
    leverage <- thin_product(inverses[rows, , drop = FALSE], pairs, engine)
    errors[rows] <- rowSums((t(residual) / (1 - leverage))^2, na.rm = TRUE)
  }
  errors
}
