# A fit as one Gaussian model: its means, its loadings and a noise object. Scores, fills, standard
# errors, the likelihood, the test, held-out errors, residual checks and draws all come from it.
# See "The model" in the methods vignette.

# Data is taken into the model's units by centring it and dividing by `divisor`. `variances` is from
# model_variances().
fit_model <- function(fit, engine, variances = model_variances(fit, engine)) {
  divisor <- variances$unit * scale_divisors(fit$scale, nrow(fit$rotation))
  # The only place that asks which kind of noise a fit has.
  pairs <- fit$diagnostics$pairs
  noise <- paired_noise(variances$noise, pairs, engine)
  closure <- scale_closure(variances$closure, 1 / divisor)
  if (!is.null(closure)) noise <- closed_noise(noise, closure, engine)
  prior <- 1 / pmax.int(variances$signal, tiny)
  information <- noise$information(fit$rotation)
  # Woodbury's identity: with K the noise's precision, the model's is K - K basis posterior basis'
  # K.
  solved <- invert_system(information, prior, engine)
  list(
    center = fit$center, divisor = divisor,
    unit = variances$unit, # of the scores
    basis = fit$rotation, signal = variances$signal, prior = prior, # the signal's inverse
    noise = noise, varying = noise$variance > 0, information = information,
    posterior = solved$inverse, # the covariance of a complete row's scores, given its cells
    # What the signal adds to the noise's log determinant.
    log_gain = solved$log_determinant - sum(log(prior)),
    own_noise = variances$noise, pairs = pairs, closure = closure, # of which `noise` is made
    # In the data's units. Counts come closed, and so must the rows of a fit saved in format 4.
    removed_effects = if (!is.null(fit$obs_effects) && !fit$counts) fit_closure(fit),
    loading_errors = loading_errors(fit, prior), counts = fit$counts, engine = engine
  )
}

# As from new_closure(), with the `noise` before closing. A fit keeps one effect as vectors.
fit_closure <- function(fit) {
  closure <- fit$diagnostics$closure
  if (!is.null(closure)) {
    closure$root <- closure$root %||% sqrt(abs(closure$weights / (closure$direction + tiny)))
    revise(closure, direction = as.matrix(closure$direction), weights = as.matrix(closure$weights))
  }
}

# The posterior variances of the loadings, where those have a prior; otherwise NULL. `variances` has
# a row for each variable, in units of its noise, and a column for each axis in `turn`. In a row's
# regression, each observed variable then adds directions diag(variances) directions' to the
# precision of the scores.
loading_errors <- function(fit, prior) {
  own <- fit$diagnostics$loading_prior
  if (!is.null(own)) {
    precisions <- seen_counts(fit) + outer(own$weight, own$precision[seq_len(fit$rank)])
    list(
      variances = own$weight / pmax(precisions, tiny) / own$level, turn = own$turn,
      directions = own$turn * sqrt(prior)
    )
  }
}

# Those terms summed for each row, as regress_observations() takes its `shrinkage`.
row_shrinkage <- function(model, holes) {
  errors <- model$loading_errors
  if (!is.null(errors)) {
    list(
      directions = errors$directions, whole = colSums(errors$variances),
      lacking = if (!is.null(holes)) sum_over_holes(holes, errors$variances, model$engine, FALSE)
    )
  }
}

# The regression of rows on the model's components, as regress_observations() gives it.
posterior_scores <- function(model, rows, ...) {
  shrinkage <- row_shrinkage(model, rows$holes)
  model$noise$regress(rows, model$basis, model$prior, ..., shrinkage = shrinkage)
}

# The variance of the `signal` along each component, and of each variable's `noise`, in a `unit`
# that keeps them in range. Ordinary PCA has counted the noise as signal, and its model is that of
# probabilistic PCA (Tipping and Bishop 1999), with equal noise.
model_variances <- function(fit, engine, equal = method_of(fit$method)$keeps_diagonal) {
  unit <- if (any(fit$sdev > 0)) power_of_two(max(fit$sdev)) else 1
  signal <- (fit$sdev / unit)^2
  closure <- fit_closure(fit)
  noise <- unname(closure$noise %||% fit$noise_var) / unit / unit
  # Beyond the range of a double the variances say nothing.
  if (!all(is.finite(noise))) noise <- numeric(length(noise))
  fitted_noise <- noise
  variance <- pmax.int(noise, 0) + unname(row_squares(fit$rotation, engine, signal))
  if (equal) {
    noise[] <- sum(noise) / max(model_dimension(fit) - fit$rank, 1)
    signal <- pmax.int(signal - noise[[1]], 0)
  }
  # Least squares can estimate a noise variance as zero.
  if (!method_of(fit$method)$likelihood) {
    typical <- quick_median(noise, above = 0)
    floor <- pmin.int(noise_floor_share * typical, least_uniqueness * variance)
    noise <- if (is.na(typical)) noise * 0 + .Machine$double.eps^2 else pmax.int(noise, floor)
  }
  noise <- (variance > 0) * pmax.int(noise, .Machine$double.eps^2 * variance, tiny)
  list(unit = unit, signal = signal, noise = noise, fitted_noise = fitted_noise, closure = closure)
}

# The diagonal of P diag(noise) P, where P projects on the orthonormal `axes`.
leaked_noise <- function(axes, noise, engine) {
  rowSums(thin_product(axes, weighted_cross(axes, noise, engine), engine) * axes)
}

# What a fit to other rows needs to have the same kind of noise, if their variables are multiplied
# by `factor`.
noise_pattern <- function(fit, factor = 1) {
  list(
    closure = scale_closure(fit_closure(fit)[c("direction", "weights", "shares", "root")], factor),
    pairs = fit$diagnostics$pairs[c("first", "second")]
  )
}

count_varying <- function(fit) nrow(fit$rotation) - length(fit$diagnostics$constant)

model_dimension <- function(fit) count_varying(fit) - count_effects(fit$diagnostics$closure)

# How many observations each variable has. A fit saved in format 3 knows only their mean.
seen_counts <- function(fit) {
  n_vars <- nrow(fit$rotation)
  fit$diagnostics$n_seen %||% rep(fit$n_obs - fit$n_missing / n_vars, n_vars)
}

# The rows that a variable has on average.
mean_seen <- function(fit) {
  if (fit$n_missing == 0) fit$n_obs else mean(seen_counts(fit))
}

# Of the `covariance`, and of the `means` if those were estimated from rows.
count_parameters <- function(fit) {
  size <- model_dimension(fit)
  of_noise <- if (method_of(fit$method)$keeps_diagonal) 1 else count_varying(fit)
  of_noise <- of_noise + length(fit$diagnostics$pairs$first)
  has_means <- fit$diagnostics$settings$center_estimated && !fit$diagnostics$from_covmat
  c(
    covariance = min(size * fit$rank - choose(fit$rank, 2) + of_noise, choose(size + 1, 2)),
    means = has_means * size
  )
}

# A fit's variances have divisor n - 1, and those of the likelihood n.
ml_shrinkage <- function(fit) if (is.na(fit$n_obs)) 1 else 1 - 1 / fit$n_obs

# Of the covariance, in the data's units.
model_log_determinant <- function(model) {
  model$noise$log_determinant() + model$log_gain + 2 * sum(log(model$divisor[model$varying]))
}

# An input in the model's units, without its effects, as the noise's operations take it. Counts are
# divided by their `size`, which is each row's total over the mean total of the fit's data.
model_rows <- function(model, input, holes, size = count_sizes(model, input)) {
  force(size)
  input <- divide_observations(input, size)
  if (!is.null(model$removed_effects) && is.null(input$effects)) {
    input <- remove_effects(input, holes, model$removed_effects, model$center, model$engine)
  }
  view <- revise(input$view, multiplier = 1 / model$divisor)
  if (!isFALSE(model$center)) view$center <- unname(model$center)
  list(view = view, holes = holes, n_obs = view$n_obs, size = size, input = input)
}

count_sizes <- function(model, input) {
  if (model$counts) count_totals(input, model$engine) / sum(model$center)
}

# Rows from the model, about its centre and in the fit's units. `normals` has a column for each
# component, and then one for each variable.
model_draws <- function(model, normals) {
  factors <- seq_along(model$signal)
  loadings <- scale_cells(model$basis, columns = sqrt(model$signal))
  signal <- thin_product(normals[, factors, drop = FALSE], t(loadings), model$engine)
  (signal + model$noise$draw(normals[, -factors, drop = FALSE])) * model$unit
}

# The covariance of the variables once each is multiplied by its `factor`, or the inverse of that.
model_covariance <- function(model, factor, inverse = FALSE) {
  noise <- model$noise
  if (inverse) factor <- 1 / factor
  root <- if (inverse) {
    thin_product(noise$solve(model$basis), t(chol(model$posterior)), model$engine)
  } else {
    scale_cells(model$basis, columns = sqrt(model$signal))
  }
  # The Gram kernel's result is exactly symmetric.
  result <- whole_gram(new_view(root * factor, ncol(root), nrow(root), slab = 1), model$engine)
  all <- seq_along(factor)
  for (at in in_chunks(all, length(all))) {
    result[, at] <- (1 - 2 * inverse) * result[, at] +
      noise$cells(all, at, inverse) * tcrossprod(factor, factor[at])
  }
  result
}

covariance_types <- c("covariance", "correlation", "precision")

fitted_covariance <- function(fit, type, engine) {
  n_vars <- nrow(fit$rotation)
  check_memory(
    40 * n_vars^2, paste("The", type, "of", count_of(n_vars, "variable")),
    "Work with `loadings` and `noise_var`, of which it is made."
  )
  model <- fit_model(fit, engine)
  if (type != "covariance" && !all(model$varying)) {
    abort(
      "constant", "There is no ", type, " with a constant variable: ",
      list_names(which(!model$varying), rownames(fit$rotation)), ". Fit without it."
    )
  }
  factor <- if (type == "correlation") 1 / model_sd(model) else model$divisor
  result <- model_covariance(model, factor, inverse = type == "precision")
  if (!all(is.finite(range(result)))) {
    abort("non_finite", "The ", type, " is beyond the range of a double. Rescale the data.")
  }
  if (type == "correlation") result <- exact_correlation(result)
  dimnames(result) <- if (!is.null(rownames(fit$rotation))) dimnames(fit$rotation)[c(1, 1)]
  result
}

model_sd <- function(model) {
  sqrt(unname(row_squares(model$basis, model$engine, model$signal)) + model$noise$variance)
}

# How the fit itself shares out the variance, with no floor.

signal_shares <- function(fit) fit$sdev^2 / fit$total_var

# The noise along each component. Ordinary PCA has counted it as signal already, and with a
# deleted diagonal all of the variances are still to be counted.
noise_shares <- function(fit) {
  method <- method_of(fit$method)
  uncounted <- if (method$keeps_diagonal) 0 else fit$noise_var
  if (!method$keeps_diagonal && !method$imputes) uncounted <- uncounted + rowSums(fit$loadings^2)
  colSums(fit$rotation^2 * uncounted) / fit$total_var
}

variable_labels <- function(fit) {
  rownames(fit$rotation) %||% as.character(seq_len(nrow(fit$rotation)))
}

# Of signal and noise together; 1 for a constant variable, so that it can be divided by.
variable_sd <- function(fit) {
  variance <- rowSums(unclass(fit$loadings)^2) + pmax(fit$noise_var, 0)
  sqrt(replace(variance, variance == 0, 1))
}

# Whether the fit lets the noise of these pairs of variables be correlated.
is_modelled <- function(fit, first, second) {
  pairs <- fit$diagnostics$pairs
  pair_codes(first, second) %in% pair_codes(pairs$first, pairs$second)
}
