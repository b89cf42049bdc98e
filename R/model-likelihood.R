# The Gaussian likelihood of a fit. See "The model" in the methods vignette.

# How many observations each row of the input stands for.
row_counts <- function(prepared) {
  problem <- prepared$problem
  counts <- squared_weights(problem) / problem$size
  replace(numeric(prepared$origin$input$view$n_obs), prepared$origin$kept_obs, counts)
}

# A fit's variances have divisor n - 1, and those of the likelihood n.
ml_shrinkage <- function(fit) if (is.na(fit$n_obs)) 1 else 1 - 1 / fit$n_obs

# At the maximum for complete data, a variable's squares add one to the deviance unless its noise is
# at the floor. Only then is its observed variance needed.
own_log_lik <- function(fit, variances = NULL) {
  at <- fit$diagnostics$at_floor
  if (length(at) > 0 && is.null(variances)) {
    return(NULL)
  }
  model <- gaussian_model(fit, quiet_engine())
  n_vars <- sum(model$varying)
  excess <- if (length(at) > 0) sum((variances - variable_sd(fit)^2)[at] / fit$noise_var[at]) else 0
  -fit$n_obs / 2 * (n_vars * (1 + log(2 * pi * ml_shrinkage(fit))) + model$log_determinant + excess)
}

# Of the observed cells of any rows, each taken `times` times. Counts have a mean and a variance in
# proportion to their total.
rows_log_lik <- function(fit, input, holes, times, engine) {
  model <- gaussian_model(fit, engine)
  size <- count_sizes(fit, input, engine)
  input <- divide_observations(input, size)
  size <- size %||% 1
  view <- model_view(fit, model, input)
  solved <- regress_rows(model, view, holes, engine, model$prior)
  view$multiplier <- view$multiplier * sqrt(model$weight + tiny)
  distances <- row_distances(view, holes, solved$solutions, whitened_basis(model), engine) +
    drop(solved$solutions^2 %*% model$prior)
  terms <- cbind(1, 2 * log(model$divisor) - log(model$weight + tiny)) * model$varying
  seen <- matrix(colSums(terms), view$n_obs, 2, byrow = TRUE)
  if (!is.null(holes)) seen <- seen - sum_over_holes(holes, terms, engine, per_variable = FALSE)
  deviances <- seen[, 1] * log(2 * pi * ml_shrinkage(fit) * size) + seen[, 2] +
    solved$log_determinants - sum(log(model$prior)) + distances * size / ml_shrinkage(fit)
  -sum((times * deviances)[size > 0]) / 2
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
    n_obs = problem$n_obs, n_vars = length(active), n_missing = length(problem$holes$obs),
    log_sd = mean(log(sqrt(squares) * origin$unit) + log(scale)), correlations = correlations
  )
}

same_signature <- function(one, other) {
  isTRUE(all(abs(one - other) <= sqrt(.Machine$double.eps) * pmax(abs(one), 1)))
}

count_parameters <- function(fit) {
  n_vars <- nrow(fit$rotation) - length(fit$diagnostics$constant)
  has_means <- fit$diagnostics$settings$center_estimated && !"covmat" %in% names(fit$call)
  min(n_vars * (fit$rank + 1) - choose(fit$rank, 2), choose(n_vars + 1, 2)) + has_means * n_vars
}

new_log_lik <- function(value, fit, n_obs = fit$n_obs) {
  structure(value, df = count_parameters(fit), nobs = n_obs, class = "logLik")
}

# NULL if the fit does not know it. One saved in format 2 has no record, but may have enough.
known_log_lik <- function(fit) {
  if (method_of(fit$method)$maximises && !is.na(fit$n_obs)) {
    fit$diagnostics$likelihood$log_lik %||% if (fit$n_missing == 0 && !fit$counts) own_log_lik(fit)
  }
}
