# Tensors with missing cells or separable noise: the paper's algorithm, in turns with a new fill
# and new noise factors. See "Tensors" in the methods vignette.
fit_tensor <- function(x, holes, problems, ranks, name, sweeps, control) {
  separable <- method_of(name)$separable
  if (separable) name <- default_method
  fit <- fit_tucker(x, problems, ranks, name, sweeps, control)
  if (!separable && length(holes) == 0) {
    return(fit)
  }
  engine <- problems[[1]]$engine
  unit <- 1 / problems[[1]]$view$multiplier[[1]]
  x <- array(x / unit, dim(x))
  fit$core <- fit$core / unit
  # Once the noise is even, the plain SVD is the best start.
  if (separable) name <- fallback_method
  noise <- lapply(dim(x), function(size) rep(1, size))
  # A start made from a poor fill or poor weights can miss a component, so it is made again.
  for (round in 1:3) {
    signal <- expand_core(fit$core, fit$factors)
    x[holes] <- signal[holes]
    if (separable) noise <- slice_noise(x - signal, holes, noise, engine)
    whitened <- x / as.vector(Reduce(outer, lapply(noise, sqrt)))
    problems <- mode_problems(whitened, ranks, control$solver, engine)
    fit <- fit_tucker(whitened, problems, ranks, name, sweeps, control)
    if (length(holes) > 0) fit <- settle_fill(whitened, holes, fit, problems[[1]], control)
    fit <- unwhiten_tucker(fit, noise)
  }
  residual <- replace(x - expand_core(fit$core, fit$factors), holes, 0)
  # The first mode's factors carry the data's units, and the others have mean 1.
  means <- vapply(noise, mean, 0)
  noise <- Map(`*`, noise, c(prod(means[-1]) * unit * unit, 1 / means[-1]))
  revise(
    fit, core = fit$core * unit, explained = 1 - sum(residual^2) / sum(replace(x, holes, 0)^2),
    noise = if (separable) noise
  )
}

# Factors for each mode whose product is the residual's variance, none under 1% of its median.
slice_noise <- function(residual, holes, noise, engine) {
  dim <- dim(residual)
  modes <- seq_along(dim)
  for (mode in rep(modes, 2)) {
    others <- as.vector(Reduce(outer, noise[-mode]))
    view <- revise(mode_view(residual, mode), obs_weight = 1 / sqrt(others))
    seen <- length(others) - holes_by_slice(holes %||% numeric(), dim, mode)
    noise[[mode]] <- floored_noise(view_squares(view, engine) / seen, .Machine$double.eps^2)
  }
  noise
}

# Fills the missing cells from the fit and sweeps again, until the fill moves by little beside
# the residual.
settle_fill <- function(x, holes, fit, problem, control) {
  multiplier <- problem$view$multiplier[[1]]
  for (step in seq_len(control$max_iterations)) {
    signal <- expand_core(fit$core, fit$factors)
    change <- mean((signal[holes] - x[holes])^2)
    x[holes] <- signal[holes]
    if (change <= max(control$tol * mean((x - signal)^2), 1e-26 * mean(x^2))) {
      return(fit)
    }
    hooi <- refine_by_hooi(x, fit$factors, multiplier, 1L, control, problem$engine)
    fit <- revise(fit, factors = hooi$factors, core = hooi$core)
  }
  revise(fit, converged = FALSE)
}

# The same signal in the data's units, on its principal axes in each mode.
unwhiten_tucker <- function(fit, noise) {
  spans <- Map(function(factor, variances) factor * sqrt(variances), fit$factors, noise)
  bases <- lapply(spans, orthonormalise)
  core <- expand_core(fit$core, Map(crossprod, bases, spans))
  turns <- lapply(seq_along(bases), function(mode) {
    if (is_above_product(dim(core))[[mode]]) t(bases[[mode]]) else svd(unfold(core, mode), nv = 0)$u
  })
  starts <- Map(function(start, variances) {
    revise(start, basis = orthonormalise(start$basis * sqrt(variances)))
  }, fit$starts, noise)
  revise(
    fit, factors = Map(`%*%`, bases, turns), core = expand_core(core, lapply(turns, t)),
    starts = starts
  )
}
