# A factor model fitted to the observed cells by EM. See "Missing cells" in the
# methods vignette. A model is list(mean, loadings, noise), in the units of the
# problem's view and for all of its variables.

estimate_incomplete <- function(problem, rank, settings) {
  fit <- fit_factor_model(problem, rank, settings)
  active <- problem$active
  axes <- principal_axes(fit$model$loadings[active, , drop = FALSE])
  noise <- fit$model$noise[active] * problem$n_obs
  values <- axes$values * problem$n_obs
  new_estimate(
    axes$vectors, values, noise, fit$rounding * problem$n_obs,
    ranks = rank, iterations = length(fit$changes) - 1L, converged = fit$converged,
    changes = fit$changes, total = sum(values, noise),
    shift = if (problem$center_estimated) fit$model$mean / problem$view$multiplier
  )
}

fit_factor_model <- function(problem, rank, settings) {
  check_memory(
    40 * (problem$n_obs + problem$n_vars) * (rank + 1)^2, "A fit with missing cells",
    "Ask for a lower rank, or drop the incomplete observations."
  )
  variance <- drop(spread_active(problem$gram$diagonal, problem)) / problem$n_obs
  rounding <- .Machine$double.eps * sum(variance)
  # A variable with almost no noise would pin the factors to itself and stall EM.
  floor_of <- function(noise) {
    varying <- variance > 0
    share <- stats::median(noise[varying] / variance[varying])
    pmax(stats::median(noise[varying]) / 100, variance * share / 100, rounding)
  }
  steps <- 0
  step <- function(model, floor = floor_of(model$noise)) {
    steps <<- steps + 1
    if (!is.null(problem$engine$report)) problem$engine$report("em", steps)
    em_step(problem, model, pmax(model$noise, floor))
  }
  model <- settle_noise(pairwise_model(problem, rank, settings, variance), step, floor_of)
  fit <- accelerate_em(model, step, floor_of, settings)
  c(fit, list(rounding = rounding, weight = 1 / pmax(fit$model$noise, floor_of(fit$model$noise))))
}

pairwise_model <- function(problem, rank, settings, variance) {
  rough <- new_settings(tol = 1e-2, max_iterations = 20L)
  fit <- impute(problem, rank, rough)
  strengths <- sqrt(pmax(fit$values, 0) / problem$n_obs)
  list(
    mean = numeric(problem$n_vars),
    loadings = spread_active(fit$vectors, problem) * rep(strengths, each = problem$n_vars),
    noise = pmax(drop(spread_active(fit$noise, problem)) / problem$n_obs, variance / 10)
  )
}

# While a strong component is still misfitted the noise looks huge, and EM would
# shrink the weak components to nothing. So until it settles they are held up.
settle_noise <- function(model, step, floor_of) {
  for (iteration in 1:200) {
    deviation <- sqrt(pmax(model$noise, floor_of(model$noise)))
    axes <- principal_axes(model$loadings / deviation)
    strengths <- sqrt(pmax(axes$values, 0.25))
    model$loadings <- axes$vectors * deviation * rep(strengths, each = length(deviation))
    model <- step(model)$model
    fall <- pmax(model$noise, floor_of(model$noise)) / deviation^2
    if (iteration >= 3 && stats::median(fall) > 0.98) break
  }
  model
}

# SQUAREM (Varadhan and Roland), guarded by the likelihood.
accelerate_em <- function(model, step, floor_of, settings) {
  changes <- numeric()
  longest <- 4
  repeat {
    floor <- floor_of(model$noise)
    first <- step(model, floor)
    changes <- c(changes, model_change(model, first$model, floor))
    converged <- changes[[length(changes)]] <= settings$tol
    if (converged || length(changes) > settings$max_iterations) {
      # A step that failed changes nothing either.
      converged <- converged && is.finite(first$deviance)
      return(list(model = first$model, changes = changes, converged = converged))
    }
    second <- step(first$model, floor)
    leap <- extrapolate(model, first$model, second$model, floor, longest)
    third <- step(leap$model, floor)
    if (isTRUE(third$deviance <= second$deviance + 1e-12 * abs(second$deviance))) {
      model <- third$model
      if (leap$length == longest) longest <- min(4 * longest, 1e6)
    } else {
      model <- second$model
      longest <- max(leap$length / 4, 2)
    }
  }
}

# Noise is compared on a log scale, and loadings in units of the noise.
model_change <- function(old, new, floor) {
  noise <- pmax(new$noise, floor)
  size <- pmax(sqrt(colSums(new$loadings^2 / noise)), 1)
  moved <- sqrt(colSums((new$loadings - old$loadings)^2 / noise)) / size
  max(moved, abs(log(noise / pmax(old$noise, floor))))
}

extrapolate <- function(start, first, second, floor, longest) {
  deviation <- sqrt(pmax(start$noise, floor))
  flatten <- function(model) {
    cbind(log(pmax(model$noise, floor)), model$mean / deviation, model$loadings / deviation)
  }
  origin <- flatten(start)
  velocity <- flatten(first) - origin
  bend <- flatten(second) - origin - 2 * velocity
  length <- min(max(sqrt(sum(velocity^2) / sum(bend^2)), 1, na.rm = TRUE), longest)
  leap <- origin + 2 * length * velocity + length^2 * bend
  list(length = length, model = list(
    noise = exp(pmin(leap[, 1], origin[, 1] + 10)), mean = leap[, 2] * deviation,
    loadings = leap[, -(1:2), drop = FALSE] * deviation
  ))
}
