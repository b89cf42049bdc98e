# The Gaussian likelihood of a fit. See "Tests" in the methods vignette.

# How many observations each of `n_rows` stands for, given the `weights` of the fitted rows or none.
row_counts <- function(fit, weights, n_rows) {
  if (is.null(weights)) rep(1, n_rows) else weights * (fit$n_obs / sum(weights))
}

# At the maximum for complete data, tr(Sigma^-1 S) is the dimension, so the likelihood needs no
# data. Variances that are held at their floor add `excess` to that trace.
own_log_lik <- function(fit, excess = 0) {
  model <- fit_model(fit, quiet_engine())
  constant <- model$noise$dimension * (1 + log(2 * pi * ml_shrinkage(fit)))
  -fit$n_obs / 2 * (constant + model_log_determinant(model) + excess)
}

# Of the observed cells of any rows, given the `weights` of the fitted ones or none. Counts have a
# mean and a variance in proportion to their total.
# Returns the `log_lik`, and the rows' `kurtosis` over that of normal ones.
rows_likelihood <- function(fit, input, holes, weights, engine) {
  model <- fit_model(fit, engine)
  rows <- model_rows(model, input, holes)
  size <- rows$size %||% 1
  seen <- (holes$per_obs %||% 0) < input$view$n_vars & size > 0
  times <- row_counts(fit, if (!is.null(weights)) weights * seen, rows$n_obs) * seen
  terms <- model$noise$deviances(rows, model$basis, model$prior)
  units <- sum_over_seen(holes, cbind(2 * log(model$divisor) * model$varying), rows$n_obs, engine)
  deviances <- terms$dimension * log(2 * pi * ml_shrinkage(fit) * size) + drop(units) +
    terms$log_determinant - sum(log(model$prior)) + terms$squares * size / ml_shrinkage(fit)
  list(
    log_lik = new_log_lik(-sum((times * deviances)[times > 0]) / 2, fit, sum(times)),
    kurtosis = row_kurtosis(terms$squares * size, terms$dimension * seen, times)
  )
}

# Mardia's kurtosis over its normal value, and at least 1: the mean of (squares / dof)^2 / (1 + 2 /
# dof), once squares / dof has mean 1. It multiplies the variance of a sample covariance.
row_kurtosis <- function(squares, dof, weight) {
  weight <- (weight * dof)[dof > 0]
  level <- (squares / dof)[dof > 0]
  level <- level / stats::weighted.mean(level, weight)
  max(stats::weighted.mean(level^2 / (1 + 2 / dof[dof > 0]), weight), 1, na.rm = TRUE)
}

sampled_kurtosis <- function(fit, origin, engine) {
  at <- origin$kept_obs
  if (!is.null(origin$weights)) at <- at[origin$weights[at] > 0]
  if (length(at) > kurtosis_rows) at <- at[round(seq(1, length(at), length.out = kurtosis_rows))]
  input <- origin$input
  if (length(at) < input$view$n_obs) input <- subset_input(input, at, TRUE)
  rows_likelihood(fit, input, NULL, origin$weights[at], engine)$kurtosis
}

# Numbers that tell one data set from another, whatever its scaling and the order of its variables.
data_signature <- function(problem, origin) {
  active <- problem$active
  gram <- problem$gram
  squares <- gram$diagonal %||% view_squares(problem$view, problem$engine)[active]
  probe <- 1 / sqrt(squares)
  correlations <- if (is.null(gram$off_diagonal)) {
    sum(view_multiply(problem$view, spread_active(probe, problem), problem$engine)^2)
  } else {
    length(active) + sum(probe * thin_product(gram$off_diagonal, as.matrix(probe), problem$engine))
  }
  scale <- scale_divisors(origin$scale, problem$n_vars)[active]
  c(
    n_obs = problem$n_obs, n_vars = length(active), n_missing = count_missing(problem$holes),
    log_sd = mean(log(sqrt(squares) * origin$unit) + log(scale)), correlations = correlations
  )
}

same_signature <- function(one, other) {
  isTRUE(all(abs(one - other) <= sqrt(.Machine$double.eps) * pmax(abs(one), 1)))
}

new_log_lik <- function(value, fit, n_obs = fit$n_obs) {
  structure(value, df = sum(count_parameters(fit)), nobs = n_obs, class = "logLik")
}

# NULL if the fit does not know it. One saved in format 2 has no record, but may have enough.
known_log_lik <- function(fit) {
  if (method_of(fit$method)$maximises && !is.na(fit$n_obs)) {
    enough <- fit$n_missing == 0 && !fit$counts && length(fit$diagnostics$at_floor) == 0
    fit$diagnostics$likelihood$log_lik %||% if (enough) own_log_lik(fit)
  }
}

# What an "ml" fit keeps of its data: its `log_lik`; the `kurtosis` of any rows; the `signature` of
# the data; whether the likelihood is `unbounded`; and the terms of the `test`, if that comes
# cheaply. `run` is from run_method().
likelihood_record <- function(fit, prepared, run) {
  problem <- run$problem
  origin <- prepared$origin
  complete <- is.null(prepared$problem$holes)
  rows <- if (complete && !fit$counts) {
    list(
      log_lik = own_log_lik(fit, run$estimate$excess),
      kurtosis = if (!is.null(origin$input)) sampled_kurtosis(fit, origin, problem$engine)
    )
  } else {
    rows_likelihood(fit, origin$input, origin$holes, origin$weights, problem$engine)
  }
  list(
    log_lik = c(rows$log_lik), kurtosis = rows$kurtosis,
    unbounded = length(run$estimate$copies) > 0,
    signature = data_signature(if (complete) problem else prepared$problem, origin),
    test = if (complete && length(problem$active) <= most_inverted_variables) {
      complete_test_terms(fit, problem, origin)
    }
  )
}
