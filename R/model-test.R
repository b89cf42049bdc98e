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
  if (is.null(gram$off_diagonal) || isTRUE(problem$dof < length(problem$active))) {
    return(NULL)
  }
  inverse_sd <- 1 / sqrt(gram$diagonal)
  correlation <- scale_cells(gram$off_diagonal, inverse_sd, inverse_sd) + diag(length(inverse_sd))
  model <- standardised_model(fit, problem$active, inverse_sd / origin$unit)
  root <- tryCatch(chol(correlation), error = function(error) NULL)
  if (is.null(root) || min(diag(root))^2 < resolved_ratio^2 * .Machine$double.eps) {
    return(NULL)
  }
  independence <- -2 * sum(log(diag(root)))
  axes <- svd(model$loadings / sqrt(model$noise), nv = 0)
  directions <- axes$u / sqrt(model$noise)
  along <- colSums(directions * (correlation %*% directions))
  trace <- sum(1 / model$noise) - sum(along * axes$d^2 / (1 + axes$d^2))
  discrepancy <- sum(log(model$noise), log1p(axes$d^2)) + trace + independence - ncol(root)
  new_test_terms(max(discrepancy, 0), independence, srmr_of(correlation, model), TRUE)
}

# The `loadings` and `noise` of these variables, once each is multiplied by its `factor`.
standardised_model <- function(fit, active, factor) {
  model <- scoring_model(fit, quiet_engine())
  list(
    loadings = unname(unclass(fit$loadings))[active, , drop = FALSE] * factor,
    noise = (factor * model$unit)^2 / model$weight[active]
  )
}

# Over the lower triangle with its diagonal, as lavaan has it.
srmr_of <- function(correlation, model) {
  residual <- correlation - tcrossprod(model$loadings)
  own <- diag(residual) - model$noise
  sqrt(((sum(residual^2) - sum(diag(residual)^2)) / 2 + sum(own^2)) / choose(length(own) + 1, 2))
}

# From the data, which is that of `prepared`. NULL if no unrestricted fit exists.
data_test_terms <- function(fit, prepared, log_lik) {
  problem <- prepared$problem
  n_vars <- length(problem$active)
  if (problem$dof < n_vars || fit$counts) {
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
  scale <- scale_divisors(fit$scale, problem$n_vars)[problem$active]
  factor <- multiplier * scale * sqrt(ml_shrinkage(fit) / diag(saturated$covariance))
  new_test_terms(
    max(deviance - saturated$deviance, 0) / fit$n_obs,
    (independence - saturated$deviance) / fit$n_obs,
    srmr_of(stats::cov2cor(saturated$covariance), standardised_model(fit, problem$active, factor)),
    FALSE
  )
}

# A list of what glance() adds, with NA for what is not known. `terms` may be NULL.
fit_indices <- function(fit, log_lik, terms) {
  n_vars <- nrow(fit$rotation) - length(fit$diagnostics$constant)
  n_obs <- fit$n_obs
  df <- ((n_vars - fit$rank)^2 - n_vars - fit$rank) / 2
  tests <- !is.null(terms) && method_of(fit$method)$maximises && df >= 0
  # Bartlett's correction is for complete data.
  size <- if (isTRUE(terms$complete)) n_obs - 1 - (2 * n_vars + 5) / 6 - 2 * fit$rank / 3 else n_obs
  statistic <- if (tests) size * terms$discrepancy else NA_real_
  ratio <- if (df > 0) statistic / df else NA_real_
  null_ratio <- size * (terms$independence %||% NA) / choose(n_vars, 2)
  list(
    logLik = as.double(log_lik %||% NA),
    AIC = if (is.null(log_lik)) NA_real_ else stats::AIC(log_lik),
    BIC = if (is.null(log_lik)) NA_real_ else stats::BIC(log_lik),
    statistic = statistic, df = if (method_of(fit$method)$maximises && df >= 0) df else NA_real_,
    p.value = stats::pchisq(ratio * df, max(df, 1), lower.tail = FALSE),
    rmsea = sqrt(max(ratio / n_obs - 1 / (n_obs - isTRUE(terms$complete)), 0)),
    tli = (null_ratio - ratio) / (null_ratio - 1), srmr = terms$srmr %||% NA_real_
  )
}

# Up to this many variables a fit keeps what its test needs. Beyond it that would slow the fit.
most_tested_variables <- 250

# What an "ml" fit keeps of its data: its `log_lik`; the `signature` of the data; and the terms of
# the `test`, if that comes cheaply. `problem` is the one that the estimator ran on.
likelihood_record <- function(fit, prepared, problem) {
  origin <- prepared$origin
  complete <- is.null(prepared$problem$holes)
  list(
    log_lik = if (complete && !fit$counts) {
      own_log_lik(fit, drop(spread_active(problem$gram$diagonal, problem)) * origin$unit^2)
    } else {
      rows_log_lik(fit, origin$input, origin$holes, row_counts(prepared), problem$engine)
    },
    signature = data_signature(if (complete) problem else prepared$problem, origin),
    test = if (complete && length(problem$active) <= most_tested_variables) {
      complete_test_terms(fit, problem, origin)
    }
  )
}
