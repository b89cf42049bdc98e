# What a fit leaves unexplained: correlation between variables, and between neighbouring rows.

# Only so many variables are paired: those that weigh most in the components.
most_paired_variables <- 2000

most_reported_pairs <- 20

# The correlations of any rows, about their own means if the fit estimated such. With cells missing
# they are those of the unrestricted fit, or if there is none, of the rows that have each pair.
observed_correlation <- function(fit, input, weights, engine) {
  holes <- holes_of(input, engine)
  model <- fit_model(fit, engine)
  rows <- model_rows(model, input, holes)
  weight <- row_counts(fit, weights, rows$n_obs) * (rows$size %||% 1)
  with_means <- fit$diagnostics$settings$center_estimated
  view <- fill_holes(revise(rows$view, obs_weight = sqrt(weight)), holes)
  if (with_means) {
    seen <- pmax(seen_weights(holes, weight, view$n_vars, engine), tiny)
    view$center <- view$center +
      drop(view_cross(view, as.matrix(sqrt(weight)), engine)) / seen / view$multiplier
  }
  if (is.null(holes)) {
    return(correlation_of(whole_gram(view, engine)))
  }
  cells <- scale_columns(sweep(dense_cells(rows$input), 2, view$center), view$multiplier)
  cells <- cells[weight > 0, , drop = FALSE]
  weight <- weight[weight > 0]
  varying <- which(colSums(cells^2, na.rm = TRUE) > 0 & model$varying)
  saturated <- saturated_fit(cells[, varying, drop = FALSE], weight, model, varying, with_means)
  if (is.null(saturated$covariance)) {
    return(pairwise_correlation(cells, weight, with_means, engine))
  }
  covariance <- matrix(0, view$n_vars, view$n_vars)
  covariance[varying, varying] <- saturated$covariance
  correlation_of(covariance)
}

# NA for a variable that is constant.
correlation_of <- function(covariance) {
  covariance / tcrossprod(sqrt(ifelse(diag(covariance) > 0, diag(covariance), NA)))
}

# NA for a pair that does not vary in the rows that have both.
pairwise_correlation <- function(cells, weight, with_means, engine) {
  seen <- weight * !is.na(cells)
  cells[is.na(cells)] <- 0
  count <- thin_cross(sign(seen), seen, engine)
  sums <- with_means * thin_cross(cells, seen, engine)
  squares <- thin_cross(cells^2, seen, engine)
  spread <- squares - sums^2 / count
  spread[which(spread <= rounding_margin * .Machine$double.eps * squares)] <- NA
  correlation <- (weighted_cross(cells, weight, engine) - sums * t(sums) / count) /
    sqrt(spread * t(spread))
  replace(correlation, is.na(correlation), NA)
}

# The `observed` correlations less the fitted ones.
residual_correlation <- function(fit, observed, engine) {
  model <- fit_model(fit, engine)
  fitted <- correlation_of(model_covariance(model, 1 / pmax(model_sd(model), tiny)))
  residual <- unname(observed) - fitted
  diagonal <- diagonal_cells(nrow(residual))
  residual[diagonal] <- 0 * residual[diagonal]
  `dimnames<-`(residual, if (!is.null(rownames(fit$rotation))) dimnames(fit$rotation)[c(1, 1)])
}

# The `pairs` of variables whose noise is most correlated in these rows, beyond what the model
# allows for, and how many pairs are `unchecked`. `noise` is from noise_correlation().
correlated_residuals <- function(noise) {
  fit <- noise$fit
  model <- noise$model
  paired <- noise$variables
  # Bonferroni's bound, over all the pairs.
  z <- -stats::qnorm(false_alarm_rate / 2 / max(choose(length(paired), 2), 1))
  checked <- upper.tri(noise$estimate) & noise$count > z^2
  # The loadings absorb part of a pair's correlation, and part of its error. Dividing by this root
  # restores the error's usual size.
  restored <- noise$estimate / tcrossprod(sqrt(pmax(1 - noise$leverage, tiny)))
  at <- which(checked & abs(restored) > notable_correlation, arr.ind = TRUE)
  at <- at[which(abs(restored[at]) > z * noise$std_error(at)), , drop = FALSE]
  found <- rbind(
    cbind(paired[at[, 1]], paired[at[, 2]], noise$estimate[at]), copies_in_rows(model, noise$rows)
  )
  found <- found[!is_modelled(fit, found[, 1], found[, 2]), , drop = FALSE]
  found <- found[order(-abs(found[, 3])), , drop = FALSE]
  found <- found[!duplicated(found[, 1:2, drop = FALSE]), , drop = FALSE]
  found <- utils::head(found, most_reported_pairs)
  labels <- variable_labels(fit)
  list(
    pairs = data.frame(
      first = labels[found[, 1]], second = labels[found[, 2]],
      correlation = pmin(pmax(found[, 3], -1), 1)
    ),
    unchecked = choose(sum(model$varying), 2) - sum(checked)
  )
}

# As near_copies(), among the variables with the most leverage, and from the `rows` that have those.
copies_in_rows <- function(model, rows) {
  whitened <- model$noise$solve(model$basis) * sqrt(model$noise$variance)
  leverage <- row_squares(orthonormalise(whitened, model$engine), model$engine)
  count <- min(most_inverted_variables, sum(model$varying), sum(rows$weight > 0) / 2)
  variables <- sort(order(-leverage * model$varying)[seq_len(count)])
  cells <- dense_cells(rows$input, TRUE, variables) / (rows$size %||% 1)
  whole <- stats::complete.cases(cells) & rows$weight > 0
  cells <- scale_columns(cells[whole, , drop = FALSE], rows$view$multiplier[variables])
  cells <- cells - rep(drop(proportions(rows$weight[whole]) %*% cells), each = nrow(cells))
  squares <- cells^2
  # Two variables can agree because they vary in one row alone.
  spread <- which(colSums(squares)^2 > near_copy[["errors"]] * colSums(squares^2))
  if (sum(whole) > count && length(spread) > 1) {
    covariance <- weighted_cross(cells[, spread], rows$weight[whole], model$engine)
    dof <- sum(rows$weight[whole])^2 / sum(rows$variance[whole]) / rows$kurtosis - 1
    at <- near_copies(covariance, dof, model$engine)
    cbind(variables[spread][at[, 1]], variables[spread][at[, 2]], at[, 3])
  }
}

paired_variables <- function(model) {
  paired <- order(-row_squares(model$basis, model$engine))
  paired <- sort(utils::head(paired[model$varying[paired]], most_paired_variables))
  check_memory(120 * length(paired)^2, "The residuals' correlations", "Leave out `data`.")
  paired
}

# The same for every pair that was looked at, including what the model allows for.
residual_pairs <- function(noise) {
  paired <- noise$variables
  correlation <- noise$estimate + correlation_of(noise$model$noise$open_cells(paired, paired))
  at <- which(upper.tri(correlation) & is.finite(correlation), arr.ind = TRUE)
  list(first = paired[at[, 1]], second = paired[at[, 2]], correlation = correlation[at])
}

# The rows' regressions, as `solved`, with what each row's residual is multiplied by so that all are
# as noisy: its `root`. A row has a `weight` in a sum, and a `variance` in that of the sum's error.
residual_rows <- function(fit, model, input, weights) {
  rows <- model_rows(model, input, holes_of(input, model$engine))
  empty <- (rows$holes$per_obs %||% 0) == input$view$n_vars | (rows$size %||% 1) == 0
  size <- if (!is.null(rows$size)) replace(rows$size, empty, 1)
  relative <- relative_noise(fit, score_obs_noise(fit, model, rows, size), size)
  weight <- row_counts(fit, weights, rows$n_obs) * !empty
  terms <- model$noise$deviances(rows, model$basis, 0 * model$prior)
  solved <- model$noise$regress(rows, model$basis, model$prior, relative, inverses = TRUE)
  # An outlying row that has taken a component shows in its scores, and not in its residual.
  squares <- terms$squares / (relative %||% 1) + drop(solved$solutions^2 %*% model$prior)
  list(
    kurtosis = row_kurtosis(squares, terms$dimension, weight),
    input = rows$input, view = rows$view, size = size,
    root = rep_len(relative %||% 1, rows$n_obs)^-0.5, weight = weight,
    variance = weight^(2 - fit$diagnostics$frequencies), solved = solved$with_effects %||% solved
  )
}

# For each pair of the `variables` that are looked at, from the rows that have both: the `estimate`
# of their noise's correlation less the model's, an effective `count` of rows, and `std_error(at)`.
# Each variable has a `leverage` on the scores. `weights` are those of the fitted rows, or NULL.
noise_correlation <- function(fit, input, weights, engine) {
  model <- fit_model(fit, engine)
  variables <- paired_variables(model)
  rows <- residual_rows(fit, model, input, weights)
  basis <- unname(cbind(model$basis, model$noise$effects))[variables, , drop = FALSE]
  posteriors <- row_inverses(rows$solved)
  multiplier <- rows$view$multiplier[variables]
  coefficients <- t(cbind(basis, rows$view$center[variables] * multiplier))
  sums <- NULL
  # At least four times as many rows at a time as variables, or adding the sums would take longest.
  size <- length(variables)
  for (at in in_chunks(seq_along(rows$weight), min(size, chunk_cells / size / 4))) {
    root <- rows$root[at]
    scores <- cbind(rows$solved$solutions[at, , drop = FALSE], 1) * root
    cells <- dense_cells(rows$input, at, variables) + 0
    residual <- scale_cells(cells, root / (rows$size[at] %||% 1), multiplier) -
      thin_product(scores, coefficients, engine)
    part <- pair_sums(
      residual, rows$weight[at], rows$variance[at], posteriors[at, , drop = FALSE], basis, engine
    )
    sums <- if (is.null(sums)) part else Map(`+`, sums, part)
  }
  covariance <- sums$products / sums$weight
  noise <- covariance + sums$taken / sums$weight
  unit <- tcrossprod(sqrt(diag(noise)))
  count <- sums$weight^2 / sums$variance
  std_error <- function(at) {
    of <- function(values) if (is.matrix(values)) values[at] else values
    correlation <- covariance[at] / sqrt(diag(covariance)[at[, 1]] * diag(covariance)[at[, 2]])
    # Rare values give products longer tails than normal ones of the same correlation.
    tails <- sums$fourth[at] / of(sums$variance) / unit[at]^2 / (1 + 2 * correlation^2)
    sqrt(pmax(tails, rows$kurtosis) / of(count))
  }
  list(
    fit = fit, model = model, rows = rows, variables = variables, std_error = std_error,
    leverage = 1 - diag(covariance) / diag(noise),
    estimate = (noise - model$noise$open_cells(variables, variables)) / unit,
    count = replace(count / rows$kurtosis, is.na(count), 0)
  )
}

# Sums over the rows that have both of each pair; a sum of weights is one number if no cell is
# missing. A residual lacks the noise that its row's scores have `taken` up, whose covariance is
# basis V basis' for the row's posterior covariance V.
pair_sums <- function(residual, weight, variance, posteriors, basis, engine) {
  whole <- stats::complete.cases(residual)
  partial <- 1 - is.na(residual[!whole, , drop = FALSE])
  if (!all(whole)) residual[is.na(residual)] <- 0
  positions <- packed_positions(ncol(basis))
  posterior <- matrix(crossprod(weight * whole, posteriors)[c(positions)], ncol(basis))
  taken <- thin_product(basis %*% posterior, t(basis), engine)
  for (k in seq_len(ncol(basis) * any(!whole))) {
    pull <- thin_product(posteriors[!whole, positions[, k], drop = FALSE], t(basis), engine)
    taken <- taken +
      scale_columns(thin_cross(partial * pull * weight[!whole], partial, engine), basis[, k])
  }
  together <- function(values) {
    sum(values[whole]) + if (all(whole)) 0 else weighted_cross(partial, values[!whole], engine)
  }
  list(
    weight = together(weight), variance = together(variance), taken = taken,
    products = weighted_cross(residual, weight, engine),
    fourth = weighted_cross(residual^2, variance, engine)
  )
}

# A sentence if neighbouring rows are alike, in their scores or, given the rows as `prepared`, in a
# few mixtures of what the scores leave. Otherwise NULL.
explain_serial <- function(fit, prepared, consequence) {
  series <- fit$x
  if (!is.null(prepared)) {
    problem <- prepared$problem
    view <- revise(problem$view, obs_weight = NULL)
    probes <- (matrix(scattered(3 * problem$n_vars, 1), ncol = 3) - 0.5) / variable_sd(fit)
    mixtures <- view_multiply(view, cbind(fit$rotation, probes / max(abs(probes))), problem$engine)
    series <- orthonormalise(mixtures[, seq_len(min(dim(mixtures), problem$n_vars)), drop = FALSE])
  }
  # The order of a table of frequencies is not that of its observations.
  if (is.null(series) || fit$diagnostics$frequencies) {
    return(NULL)
  }
  if (anyNA(series)) series <- series[!is.na(series[, 1]), , drop = FALSE]
  count <- nrow(series)
  series <- series / max(abs(range(series)))
  series <- series - rep(colMeans(series), each = count)
  lagged <- colSums(series[-1, , drop = FALSE] * series[-count, , drop = FALSE]) / colSums(series^2)
  least <- max(notable_correlation, chance_errors / sqrt(count))
  if (any(abs(lagged) > least, na.rm = TRUE)) {
    paste0(
      "Neighbouring rows correlate by up to ", format_decimals(lagged[[which.max(abs(lagged))]], 2),
      ", as in a time series or in clusters. Unless they were only sorted, they are not ",
      "independent, ", consequence
    )
  }
}
