# The test of a fit against the unrestricted covariance, and the fit indices. See "Tests" in the
# methods vignette.

# The model's `discrepancy` from the unrestricted covariance, and that of `independence`; the
# `srmr`; and whether the data was `complete`. If not, `holes` is cost_of_holes() with the
# likelihood `ratio`.
new_test_terms <- function(discrepancy, independence, srmr, holes = NULL) {
  list(
    discrepancy = discrepancy, independence = independence, srmr = srmr, complete = is.null(holes),
    holes = holes
  )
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
  correlation_terms(fit, correlation, inverse_sd / origin$unit, active)
}

# From the `correlation` of the `active` variables. `inverse_sd` is in the fit's units.
correlation_terms <- function(fit, correlation, inverse_sd, active, holes = NULL) {
  model <- fit_model(fit, quiet_engine())
  # Takes the model's units to the observed standard deviations.
  factor <- replace(rep(1, nrow(fit$rotation)), active, inverse_sd * model$unit)
  # Over the lower triangle with its diagonal, as lavaan has it.
  squares <- (correlation - model_covariance(model, factor)[active, active])^2
  srmr <- sqrt((sum(squares) + sum(diag(squares))) / (length(squares) + length(active)))
  if (!method_of(fit$method)$maximises) {
    return(new_test_terms(NA_real_, NA_real_, srmr, holes))
  }
  # For each effect, one variable of a closed row follows from the others.
  weights <- fit_closure(fit)$weights[active, , drop = FALSE]
  implied <- if (!is.null(weights)) implied_variables(weights)
  free <- setdiff(seq_along(active), implied)
  root <- tryCatch(chol(correlation[free, free]), error = function(error) NULL)
  if (is.null(root) || min(diag(root))^2 < resolved_ratio^2 * .Machine$double.eps) {
    return(NULL)
  }
  precision <- model_covariance(model, factor, inverse = TRUE)[active, active]
  independence <- -2 * sum(log(diag(root)))
  log_determinant <- model_log_determinant(model) +
    2 * sum(log(factor / model$divisor)[active[free]]) +
    if (is.null(weights)) 0 else 2 * c(determinant(weights[implied, , drop = FALSE])$modulus)
  discrepancy <- log_determinant + independence + sum(precision * correlation) - length(free)
  new_test_terms(max(discrepancy, 0), independence, srmr, holes)
}

# Whitened by its noise, a sample covariance has no eigenvalue far under the Marchenko-Pastur law's
# lower edge. One under this share of that edge marks a matrix that was smoothed.
smoothed_share <- 0.01

# Whether a covariance matrix is indefinite, or nearer to singular than its sample size explains.
is_smoothed <- function(problem, noise) {
  active <- problem$active
  size <- length(active)
  if (!isTRUE(problem$dof > size) || !is.null(problem$closure) || size > most_judged_variables) {
    return(FALSE)
  }
  least <- smoothed_share * (1 - sqrt(size / problem$dof))^2 * pmax(noise, 0)
  variance <- problem$products$diagonal[active] * (1 + rounding_margin * size * .Machine$double.eps)
  lowered <- problem$products$off_diagonal[active, active] + diag(variance - least, size)
  is.null(tryCatch(chol(lowered), error = function(error) NULL))
}

# From the data, which is that of `prepared`. NULL if no unrestricted fit exists, and "slow" if
# that takes more than the `budget` of saturated_fit().
data_test_terms <- function(fit, prepared, budget) {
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
  active <- problem$active
  engine <- local_engine()
  model <- fit_model(fit, engine)
  rows <- model_rows(model, input_of_rows(prepared, TRUE), problem$holes)
  view <- rows$view
  cells <- scale_columns(sweep(dense_cells(rows$input), 2, view$center), view$multiplier)
  cells <- unname(cells[, active, drop = FALSE])
  weight <- squared_weights(problem)
  saturated <- saturated_fit(
    cells, weight, model, active, problem$center_estimated, ml_shrinkage(fit), budget
  )
  if (is.null(saturated$covariance)) {
    return(if (saturated$reason == "slow") "slow")
  }
  correlation_terms(
    fit, stats::cov2cor(saturated$covariance),
    sqrt(ml_shrinkage(fit) / diag(saturated$covariance)) / model$unit, active,
    c(cost_of_holes(is.na(cells), weight, engine), ratio = saturated$ratio)
  )
}

test_df <- function(fit) choose(model_dimension(fit) + 1, 2) - count_parameters(fit)[["covariance"]]

has_test <- function(fit) {
  method_of(fit$method)$maximises && test_df(fit) >= 0 &&
    is_identified(model_dimension(fit), fit$rank, count_varying(fit))
}

bartlett_size <- function(n_obs, n_vars, rank) n_obs - 1 - (2 * n_vars + 5) / 6 - 2 * rank / 3

# Bartlett's correction is of first order. With `n_obs` rows it leaves the statistic this many times
# too large, going by the mean log determinant of a Wishart matrix.
bartlett_shortfall <- function(fit, n_obs) {
  size <- model_dimension(fit) - fit$rank
  dof <- n_obs - 1 - fit$rank
  if (dof < size) {
    return(Inf)
  }
  exact <- sum(log(dof / 2) - digamma((dof + 1 - seq_len(size)) / 2))
  exact * (dof - (2 * size + 1 - 2 / (size + 1)) / 6) / choose(size + 1, 2)
}

# Kish's sample size allows for the second moment of case weights. This is their third moment,
# scaled to be 1 for equal weights. It enters Bartlett's correction.
weight_skew <- function(fit) {
  if (is.null(fit$weights) || fit$diagnostics$frequencies) {
    return(1)
  }
  weights <- kish_weights(fit$weights)
  sum(weights^3) / sum(weights)
}

# Beyond this skew the correction is too rough, and a note says so. Exponential weights have 1.5.
most_weight_skew <- 1.3

# The number of complete rows at which the statistic would be as far from chi-squared.
test_rows <- function(fit, terms) fit$n_obs / max(terms$holes[["crowding"]], 1)

# The `statistic`, and the `loss`: how many times more misfit complete rows would have shown.
corrected_statistic <- function(fit, terms) {
  n_vars <- model_dimension(fit)
  size <- bartlett_size(fit$n_obs, n_vars, fit$rank)
  for_weights <- 1 + (min(weight_skew(fit), 2) - 1) * (2 * n_vars + 5) / 3 / size
  as_complete <- size * for_weights * terms$discrepancy
  if (terms$complete) {
    return(list(statistic = as_complete, loss = 1))
  }
  n_rows <- test_rows(fit, terms)
  statistic <- terms$holes[["ratio"]] * bartlett_size(n_rows, n_vars, fit$rank) / n_rows *
    for_weights / bartlett_shortfall(fit, n_rows)
  loss <- (as_complete + sparsity_weight * terms$holes[["sparsity"]]) /
    (statistic + sparsity_weight)
  list(statistic = statistic, loss = loss)
}

# The information lost to missing cells is estimated by (T_complete + k s) / (T + k). Here T is the
# statistic, T_complete is what complete rows with the same covariance would give, and s is the
# `sparsity` of cost_of_holes(). This is k, which keeps the ratio stable when T is near zero.
sparsity_weight <- 3

# A list of what glance() adds, with NA for what is not known. `terms` may be NULL.
fit_indices <- function(fit, log_lik, terms) {
  n_vars <- model_dimension(fit)
  n_obs <- fit$n_obs
  df <- if (has_test(fit)) test_df(fit) else NA_real_
  test <- list(statistic = NA_real_, loss = NA_real_)
  if (allows_test(fit, terms)) test <- corrected_statistic(fit, terms)
  free <- if (isTRUE(df > 0)) df else NA_real_
  # The misfit beyond chance, as complete rows would show it; and the same with no factor.
  excess <- test$loss * (test$statistic - free)
  null_df <- choose(n_vars, 2)
  null_excess <- function(rank) {
    bartlett_size(n_obs, n_vars, rank) * (terms$independence %||% NA) - test$loss * null_df
  }
  bounds <- sqrt(test$loss * noncentrality_bounds(test$statistic, free) / free / (n_obs - 1))
  list(
    logLik = as.double(log_lik %||% NA),
    AIC = if (is.null(log_lik)) NA_real_ else stats::AIC(log_lik),
    BIC = if (is.null(log_lik)) NA_real_ else stats::BIC(log_lik),
    statistic = test$statistic, df = df,
    p.value = stats::pchisq(test$statistic, free, lower.tail = FALSE),
    rmsea = sqrt(test$loss * max(test$statistic / free / n_obs - 1 / (n_obs - 1), 0)),
    tli = 1 - excess / free / (null_excess(fit$rank) / null_df), srmr = terms$srmr %||% NA_real_,
    cfi = 1 - max(excess, 0) / max(null_excess(0), excess, tiny),
    rmsea.conf.low = bounds[[1]], rmsea.conf.high = bounds[[2]]
  )
}

allows_test <- function(fit, terms) {
  !is.null(terms) && has_test(fit) && !is.na(fit$n_obs) && !fit$diagnostics$smoothed &&
    (terms$complete || is.finite(bartlett_shortfall(fit, test_rows(fit, terms))))
}

# pchisq() is slow and loses its digits beyond this noncentrality, where the law is nearly normal.
most_noncentrality <- 1e4

# The 90% interval, as lavaan and psych give for the RMSEA.
noncentrality_bounds <- function(statistic, df) {
  if (is.na(statistic + df)) {
    return(c(NA_real_, NA_real_))
  }
  below <- function(ncp) {
    if (ncp < most_noncentrality) {
      return(stats::pchisq(statistic, df, ncp))
    }
    stats::pnorm(statistic, df + ncp, sqrt(2 * df + 4 * ncp))
  }
  vapply(c(0.95, 0.05), function(share) {
    if (below(0) <= share) {
      return(0)
    }
    stats::uniroot(function(ncp) below(ncp) - share, c(0, (sqrt(statistic) + 2)^2), tol = 1e-8)$root
  }, 0)
}

# A note is given if a 5% test would reject a true model more often than this.
worst_level <- 0.1

# Bartlett's correction fails when test_rows() is under this many times the number of variables.
least_rows_per_variable <- 2

# Sentences on why a test with these `statistics` may be wrong.
explain_doubtful_test <- function(fit, terms, statistics) {
  critical <- stats::qchisq(0.95, statistics$df) / bartlett_shortfall(fit, fit$n_obs)
  c(
    if (stats::pchisq(critical, statistics$df, lower.tail = FALSE) > worst_level ||
      test_rows(fit, terms) < least_rows_per_variable * model_dimension(fit)) {
      "With so few rows for each variable, the test of the fit rejects a true model too often."
    },
    explain_skewed(fit), explain_long_tails(fit, statistics$df),
    if (statistics$p.value < worst_level && length(fit$diagnostics$at_floor) > 0) {
      "Noise is held at its floor, which adds to the test's statistic if the true noise is less."
    }
  )
}

explain_skewed <- function(fit) {
  if (weight_skew(fit) > most_weight_skew) "With such unequal weights, p-values are only rough."
}

# So many rows tell the kurtosis to a few percent. Reading all would slow a tall fit.
kurtosis_rows <- 500

# Rows that differ in spread multiply a statistic on `df` degrees of freedom by their kurtosis.
explain_long_tails <- function(fit, df) {
  kurtosis <- fit$diagnostics$likelihood$kurtosis %||% 1
  size <- model_dimension(fit) * mean_seen(fit) / fit$n_obs
  chance <- chance_errors * sqrt(8 / size / (size + 2) / min(fit$n_obs, kurtosis_rows))
  level <- stats::pchisq(stats::qchisq(0.95, df) / kurtosis, df, lower.tail = FALSE)
  if (kurtosis > 1 + chance && level > worst_level) {
    paste0(
      "The rows have ", format_decimals(kurtosis, 2), " times the kurtosis of normal ones. If ",
      "that is because they differ in spread, statistics are too large by about as much, and ",
      "tests reject too often."
    )
  }
}

smoothed_reason <-
  "`covmat` is singular or nearly so, as a smoothed matrix is, and such a matrix allows no test"

# `data` is "none", "fitted" or "other". The unrestricted fit may have been too `slow`.
explain_no_test <- function(fit, data, slow) {
  reason <- if (!method_of(fit$method)$maximises) {
    "only `method = \"ml\"` has one"
  } else if (is.na(fit$n_obs)) {
    "the sample size is not known. Refit with `n_obs`"
  } else if (!has_test(fit) || test_df(fit) == 0) {
    "this rank leaves no degrees of freedom"
  } else if (fit$n_obs - fit$diagnostics$settings$center_estimated < model_dimension(fit)) {
    "the rows are too few, and must outnumber the variables"
  } else if (fit$diagnostics$smoothed) {
    smoothed_reason
  } else if (data == "other") {
    "`data` is not what was fitted"
  } else if (slow) {
    "it would take long with these missing cells. To wait, use `generics::glance(fit, data = x)`"
  } else {
    return(explain_no_terms(fit, data))
  }
  paste0("There is no test of the fit: ", reason, ".")
}

# Whether the fit had what it takes to find the terms of its test when it was made.
sought_terms <- function(fit) {
  !is.null(fit$diagnostics$likelihood) && fit$n_missing == 0 &&
    count_varying(fit) <= most_inverted_variables && fit$solver != "matrix_free"
}

explain_no_terms <- function(fit, data) {
  tried <- sought_terms(fit)
  if (data == "none" && !tried && !fit$counts) {
    return("For the test of the fit, give the data: `summary(fit, data = x)`.")
  }
  paste("There is no test of the fit:", if (fit$n_missing > 0) {
    "too few rows have some of the variables together, so no unrestricted covariance fits best."
  } else if (fit$counts && !tried) {
    paste("counts have one for up to", most_inverted_variables, "variables.")
  } else {
    "the covariance is singular, or too nearly so. Is one variable a sum of others?"
  })
}
