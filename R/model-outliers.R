# How unusual each observation, and each of its cells, is under a fit's model. See "Unusual
# observations" in the methods vignette.

# For each row of `scored`, which is from score_matched(): its squared Mahalanobis `distance`, the
# `df` of that, and the log of its p-value. `weight` is the row's weight in the fit, over the usual
# one, and 0 for a new row.
row_outlyingness <- function(fit, scored, weight, engine) {
  model <- fit_model(fit, engine)
  rows <- model_rows(model, scored$input, scored$holes, scored$size)
  distances <- function(model, prior = model$prior) {
    terms <- model$noise$deviances(rows, model$basis, prior)
    list(squares = unname(terms$squares * (rows$size %||% 1)), df = terms$dimension)
  }
  own <- tested <- distances(model)
  if (!method_of(fit$method)$likelihood) {
    model <- fit_model(fit, engine, cautious_variances(fit, engine))
    tested <- distances(model)
  }
  blank <- is.na(unname(scored$scores[, 1]))
  df <- replace(round(own$df), blank, 0)
  residual <- pmin(distances(model, 0 * model$prior)$squares, tested$squares) * (df > fit$rank)
  log_p <- distance_log_p(
    fit, tested$squares - residual, residual, df, weight, row_sample_sizes(fit, rows, engine)
  )
  list(distance = replace(own$squares, blank, NA), df = df, log_p = replace(log_p, df == 0, NA))
}

# Least squares estimates a noise variance with an error that does not shrink with that variance. An
# estimate that is far too low would raise alarms, so the test adds so many standard errors to it,
# in quadrature.
cautious_errors <- 2

cautious_variances <- function(fit, engine) {
  variances <- model_variances(fit, engine)
  signal <- row_squares(fit$rotation, engine, variances$signal)
  leaked <- leaked_noise(unname(fit$rotation), variances$noise, engine) / mean_seen(fit)
  squared_error <- pmax(leaked * (4 * signal + leaked * count_varying(fit)^2), 0, na.rm = TRUE)
  revise(variances, noise = sqrt(variances$noise^2 + cautious_errors^2 * unname(squared_error)))
}

# The variance of a squared t statistic is finite from five degrees of freedom.
least_residual_dof <- 5

# For each row, the harmonic mean of the sample sizes of the variables that it has. A prior on the
# loadings counts as observations.
row_sample_sizes <- function(fit, rows, engine) {
  prior <- fit$diagnostics$loading_prior
  sizes <- seen_counts(fit) + (prior$weight %||% 0) * mean(prior$precision %||% 0)
  sizes <- pmax(sizes, fit$rank + 1 + least_residual_dof)
  sums <- sum_over_seen(rows$holes, cbind(1, 1 / sizes), rows$n_obs, engine)
  sums[, 1] / sums[, 2]
}

# A distance is the sum of Hotelling's statistic for the row's `scores`, and of the squared t
# statistics of each `residual` from a regression on those. `side` is 1 for a new row, which its
# leverage moves away from the fit, and -1 for a fitted row, which draws the fit towards itself.
distance_log_p <- function(fit, scores, residual, df, weight, sizes) {
  n_obs <- max(fit$n_obs, fit$rank + 1 + least_residual_dof)
  if (is.na(n_obs)) {
    return(stats::pchisq(scores + residual, df, lower.tail = FALSE, log.p = TRUE))
  }
  side <- pmax(1 - 2 * weight, -1) + tiny
  # Bartlett's transformation makes Hotelling's statistic chi-squared.
  leverage <- scores * n_obs / (n_obs + side) / (n_obs - 1)
  logs <- log1p(pmax(side * leverage, -highest_leverage)) / side
  of_scores <- (n_obs - (fit$rank + 3 - side) / 2) * logs
  growth <- 1 + expm1(logs + log1p(side / n_obs) / side) * n_obs / sizes
  per_variable <- nrow(fit$correlated) / count_varying(fit)
  dof <- pmax(sizes - 1 - fit$rank - (1 + side) * per_variable, least_residual_dof)
  of_residual <- residual / growth^side * (dof - 1 - side) / (sizes - 1)
  # Satterthwaite's scale: the sum's variance over that of chi-squared.
  spread <- 1 + pmax(1 - fit$rank / df, 0) * 3 * side / (dof - 1 - 3 * side)
  stats::pchisq((of_scores + of_residual) / spread, df / spread, lower.tail = FALSE, log.p = TRUE)
}

# What the noise's `standardised()` gives for the rows of `scored`, with those `rows` and a function
# for the standardised residuals, or `cells(at)`, of any of them.
standardised_rows <- function(fit, scored, engine) {
  model <- fit_model(fit, engine)
  rows <- model_rows(model, scored$input, scored$holes, scored$size)
  found <- model$noise$standardised(rows, model$basis, model$prior)
  cells <- function(at) {
    cells <- t(dense_cells(rows$input, at, TRUE) / (rows$size[at] %||% 1)) - rows$view$center
    signal <- thin_product(found$basis, t(found$scores[at, , drop = FALSE]), engine)
    growth <- if (is.null(rows$holes)) found$growth else t(found$growth_of(at))
    cells <- (cells * rows$view$multiplier - signal) * sqrt(abs(growth) * found$precision)
    cells[found$paired, ] <- found$paired_cells[, at] + 0 * cells[found$paired, ]
    cells[!model$varying, ] <- NA
    unname(t(cells)) * sqrt(rows$size[at] %||% 1)
  }
  c(found, list(rows = rows, cells = cells))
}

# For each row, the variable with the largest standardised residual; NA where its `df` is 0.
worst_variables <- function(fit, scored, df, engine) {
  found <- standardised_rows(fit, scored, engine)
  holes <- found$rows$holes
  only_seen <- isTRUE(holes$lists_seen)
  factor <- sqrt(abs(if (only_seen) 1 else found$growth) * found$precision) + tiny
  # The bound that spares a sparse matrix its zeros is tightest for scores of size 1.
  sizes <- sqrt(colMeans(found$scores^2, na.rm = TRUE)) + tiny
  view <- residual_view(
    revise(found$rows$view, multiplier = found$rows$view$multiplier * factor), holes,
    scale_columns(found$scores, 1 / sizes), scale_cells(found$basis, factor, sizes), engine
  )
  if (only_seen) view$values <- view$values * sqrt(abs(found$growth_at(view)))
  largest <- view_largest(view, engine)
  worst <- largest$variable
  if (!is.null(found$paired)) {
    size <- rbind(largest$size, abs(found$paired_cells))
    best <- max.col(t(size), "first")
    worst[best > 1] <- found$paired[best[best > 1] - 1]
  }
  # The cells of an incomplete row each have their own leverage.
  for (at in in_chunks(if (!only_seen) holes$rows, view$n_vars)) {
    size <- abs(found$cells(at))
    worst[at] <- max.col(replace(size, is.na(size), -1), "first")
  }
  variable_labels(fit)[replace(worst, worst == 0 | df == 0, NA)]
}
