# The test of a fit against the unrestricted covariance, and the fit indices. See "The model" in the
# methods vignette.

# The model's `discrepancy` from the unrestricted fit and that of `independence`, each a deviance
# over the sample size; the `srmr`; and whether the data was `complete`.
new_test_terms <- function(discrepancy, independence, srmr, complete) {
  list(discrepancy = discrepancy, independence = independence, srmr = srmr, complete = complete)
}

# NULL if the observed covariance is singular.
complete_test_terms <- function(fit, problem, origin) {
  gram <- problem$gram
  active <- problem$active
  if (is.null(gram$off_diagonal) || isTRUE(problem$dof < model_dimension(fit))) {
    return(NULL)
  }
  inverse_sd <- 1 / sqrt(gram$diagonal)
  correlation <- scale_cells(gram$off_diagonal, inverse_sd, inverse_sd) + diag(length(active))
  # The last variable of a closed row follows from the others.
  free <- seq_len(model_dimension(fit))
  root <- tryCatch(chol(correlation[free, free]), error = function(error) NULL)
  if (is.null(root) || min(diag(root))^2 < resolved_ratio^2 * .Machine$double.eps) {
    return(NULL)
  }
  model <- fit_model(fit, quiet_engine())
  # Takes the model's units to the observed standard deviations.
  factor <- replace(rep(1, problem$n_vars), active, inverse_sd * model$unit / origin$unit)
  precision <- model_covariance(model, factor, inverse = TRUE)[active, active]
  independence <- -2 * sum(log(diag(root)))
  log_determinant <- model_log_determinant(model) +
    2 * sum(log(factor / model$divisor)[active[free]])
  discrepancy <- log_determinant + independence + sum(precision * correlation) - length(free)
  srmr <- srmr_of(correlation - model_covariance(model, factor)[active, active])
  new_test_terms(max(discrepancy, 0), independence, srmr, TRUE)
}

# No sample has an eigenvalue, in units of the noise, under this share of the Marchenko-Pastur law's
# lower edge. Smoothing leaves one far under it.
smoothed_share <- 0.01

# Smoothed matrices are of questionnaires. Beyond this size, looking would slow the fit.
most_smoothed_variables <- 500

# Whether a covariance matrix is indefinite, or nearer to singular than its sample size explains.
is_smoothed <- function(problem, noise) {
  active <- problem$active
  size <- length(active)
  if (!isTRUE(problem$dof > size) || !is.null(problem$closure) || size > most_smoothed_variables) {
    return(FALSE)
  }
  least <- smoothed_share * (1 - sqrt(size / problem$dof))^2 * pmax(noise, 0)
  variance <- problem$products$diagonal[active] * (1 + rounding_margin * size * .Machine$double.eps)
  lowered <- problem$products$off_diagonal[active, active] + diag(variance - least, size)
  is.null(tryCatch(chol(lowered), error = function(error) NULL))
}

# Over the lower triangle with its diagonal, as lavaan has it.
srmr_of <- function(residual) sqrt(mean(pack(residual)^2))

# From the data, which is that of `prepared`. NULL if no unrestricted fit exists.
data_test_terms <- function(fit, prepared, log_lik) {
  problem <- prepared$problem
  n_vars <- length(problem$active)
  if (problem$dof < model_dimension(fit) || fit$counts) {
    return(NULL)
  }
  cells <- if (!is.null(problem$holes)) problem$view$n_obs else 0
  check_memory(48 * n_vars * (n_vars + cells), "The test of the fit", "Leave out `data`.")
  if (is.null(problem$holes)) {
    stored <- with_gram(revise(problem, solver = "iterative"), fit$rank)
    return(complete_test_terms(fit, stored, prepared$origin))
  }
  cells <- dense_cells(input_of_rows(prepared, TRUE))[, problem$active, drop = FALSE]
  multiplier <- problem$view$multiplier[problem$active]
  cells <- scale_columns(sweep(cells, 2, problem$view$center[problem$active]), multiplier)
  weight <- squared_weights(problem)
  saturated <- saturated_fit(cells, weight, problem$center_estimated)
  if (is.null(saturated)) {
    return(NULL)
  }
  seen <- colSums(weight * !is.na(cells))
  deviance <- -2 * log_lik - sum(seen * (log(2 * pi) - 2 * log(multiplier)))
  independence <- sum(seen * (1 + log(colSums(weight * cells^2, na.rm = TRUE) / seen)))
  model <- fit_model(fit, quiet_engine())
  factor <- model$divisor * drop(
    spread_active(multiplier * sqrt(ml_shrinkage(fit) / diag(saturated$covariance)), problem)
  )
  fitted <- model_covariance(model, factor)[problem$active, problem$active]
  new_test_terms(
    max(deviance - saturated$deviance, 0) / fit$n_obs,
    (independence - saturated$deviance) / fit$n_obs,
    srmr_of(stats::cov2cor(saturated$covariance) - fitted), FALSE
  )
}

# A list of what glance() adds, with NA for what is not known. `terms` may be NULL.
fit_indices <- function(fit, log_lik, terms) {
  n_vars <- model_dimension(fit)
  n_obs <- fit$n_obs
  df <- choose(n_vars + 1, 2) - count_parameters(fit)[["covariance"]]
  has_df <- method_of(fit$method)$maximises && is_identified(n_vars, fit$rank, count_varying(fit))
  tests <- !is.null(terms) && has_df
  # Bartlett's correction is for complete data.
  size <- if (isTRUE(terms$complete)) n_obs - 1 - (2 * n_vars + 5) / 6 - 2 * fit$rank / 3 else n_obs
  statistic <- if (tests) size * terms$discrepancy else NA_real_
  ratio <- if (df > 0) statistic / df else NA_real_
  null_ratio <- size * (terms$independence %||% NA) / choose(n_vars, 2)
  list(
    logLik = as.double(log_lik %||% NA),
    AIC = if (is.null(log_lik)) NA_real_ else stats::AIC(log_lik),
    BIC = if (is.null(log_lik)) NA_real_ else stats::BIC(log_lik),
    statistic = statistic, df = if (has_df) df else NA_real_,
    p.value = stats::pchisq(ratio * df, max(df, 1), lower.tail = FALSE),
    rmsea = sqrt(max(ratio / n_obs - 1 / (n_obs - isTRUE(terms$complete)), 0)),
    tli = (null_ratio - ratio) / (null_ratio - 1), srmr = terms$srmr %||% NA_real_
  )
}

# The unrestricted fit to incomplete data.

# The saturated fit to incomplete data has settled when a step gains less than this in deviance.
saturated_tolerance <- 1e-4
most_saturated_steps <- 2000

# The unrestricted normal fit to incomplete `cells`, by EM: its `covariance`, and its `deviance`
# less the constant. NULL if the likelihood has no maximum, as when too few rows hold some set of
# variables.
saturated_fit <- function(cells, weight, with_means) {
  missing <- is.na(cells)
  if (min(crossprod(!missing)) == 0) {
    return(NULL)
  }
  patterns <- split(seq_along(weight), apply(missing, 1, function(row) toString(which(row))))
  cells[missing] <- 0
  model <- list(mean = 0 * cells[1, ], covariance = diag(colSums(weight * cells^2) / sum(weight)))
  engine <- user_engine()
  on.exit(engine$finish())
  last <- Inf
  for (step in seq_len(most_saturated_steps)) {
    if (!is.null(engine$report)) engine$report("em", step)
    root <- tryCatch(chol(model$covariance), error = function(error) NULL)
    if (is.null(root)) break
    stepped <- saturated_step(
      cells, missing, patterns, weight, model$mean, root, with_means, engine
    )
    if (abs(last - stepped$deviance) < saturated_tolerance) {
      return(list(covariance = model$covariance, deviance = stepped$deviance))
    }
    last <- stepped$deviance
    model <- stepped
  }
  NULL
}

# The `deviance` at this mean and Cholesky root, and the next `mean` and `covariance`. With the
# precision at hand, each pattern needs a system only as large as its holes.
saturated_step <- function(cells, missing, patterns, weight, mean, root, with_means, engine) {
  precision <- chol2inv(root)
  filled <- (cells - rep(mean, each = nrow(cells))) * !missing
  pulls <- thin_product(filled, precision, engine)
  conditional <- 0 * precision
  deviance <- 2 * sum(weight) * sum(log(diag(root)))
  for (rows in patterns) {
    holes <- which(missing[rows[[1]], ])
    if (length(holes) == 0) next
    own_root <- chol.default(precision[holes, holes, drop = FALSE])
    own <- chol2inv(own_root)
    filled[rows, holes] <- -pulls[rows, holes, drop = FALSE] %*% own
    conditional[holes, holes] <- conditional[holes, holes] + sum(weight[rows]) * own
    deviance <- deviance + 2 * sum(weight[rows]) * sum(log(diag(own_root)))
  }
  products <- weighted_cross(filled, weight, engine)
  shift <- with_means * colSums(weight * filled) / sum(weight)
  list(
    deviance = deviance + sum(products * precision), mean = mean + shift,
    covariance = (products + conditional) / sum(weight) - tcrossprod(shift)
  )
}
