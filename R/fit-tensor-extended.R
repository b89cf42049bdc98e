# Tensors with missing cells or separable noise: the paper's algorithm, in turns with a new fill
# and new noise factors. See "Tensors" in the methods vignette.

# A slice has many cells, so its noise settles in a round or two.
most_slice_rounds <- 5

# The working copies of the array that these fits hold at once.
tensor_copies <- 8

# The fit to an array that may have missing cells.
tucker_of <- function(x, ranks, name, options, engine) {
  holes <- checked_holes(x, engine, method_of(name)$separable)
  if (length(holes) > 0) x[holes] <- first_fill(x, holes, ranks, options$control, engine)
  problems <- mode_problems(x, ranks, options$control$solver, engine)
  fit <- fit_tensor(x, holes, problems, ranks, name, options$sweeps, options$control)
  revise(fit, n_missing = length(holes))
}

checked_holes <- function(x, engine, separable = FALSE) {
  if (anyNA(x) || separable) {
    check_memory(
      8 * tensor_copies * length(x), "A tensor with missing cells or separable noise",
      "Fit a part of the array."
    )
  }
  tensor_holes(x, engine)
}

tensor_findings <- function(fit, options) {
  if (!fit$converged && is.null(options$sweeps)) {
    c(not_converged = "HOOI did not converge. Try lower `ranks`, or more `max_iterations`.")
  }
}

# `x` has its `holes` filled with some first guess.
fit_tensor <- function(x, holes, problems, ranks, name, sweeps, control) {
  separable <- method_of(name)$separable
  fit <- fit_tucker(x, problems, ranks, if (separable) default_method else name, sweeps, control)
  if (!separable && length(holes) == 0) {
    return(fit)
  }
  shared <- shared_by_modes(problems)
  engine <- shared$engine
  unit <- shared$unit
  x <- array(x / unit, dim(x))
  fit <- settle_fill(revise(fit, core = fit$core / unit), x, holes, control, engine)
  mode_of_slice <- rep(seq_along(dim(x)), dim(x))
  # Once the noise is even, the plain SVD is the best start. A start that was made from a poor fill
  # or poor weights can miss a component, so it is made again.
  refit <- function(noise, fit) {
    noise <- split(noise, mode_of_slice)
    deviation <- as.vector(Reduce(outer, lapply(noise, sqrt)))
    whitened <- replace(x, holes, fit$fill) / deviation
    problems <- mode_problems(whitened, ranks, control$solver, engine)
    fit <- fit_tucker(
      whitened, problems, ranks, if (separable) fallback_method else name, sweeps, control
    )
    fit <- settle_fill(fit, whitened, holes, control, engine)
    unwhiten_tucker(revise(fit, fill = fit$fill * deviation[holes]), noise)
  }
  residual <- function(fit) replace(x - expand_core(fit$core, fit$factors, engine), holes, 0)
  read_noise <- function(fit) unlist(lapply(slice_noise(residual(fit), holes, engine), over_mean))
  last <- list(noise = rep(1, sum(dim(x))))
  if (separable) {
    last <- alternate(fit, last$noise, read_noise, refit, separable_tolerance, most_slice_rounds)
  }
  fit <- last$fit %||% refit(last$noise, fit)
  if (length(holes) > 0) fit <- temper_fill(fit, x, holes, control, engine)
  squares <- residual(fit)^2
  # The first mode's factors carry the data's units, and the others have mean 1.
  noise <- unname(lapply(split(last$noise, mode_of_slice), over_mean))
  level <- sum(squares / as.vector(Reduce(outer, noise))) / (length(x) - length(holes))
  noise[[1]] <- noise[[1]] * (level + tiny) * unit * unit
  revise(
    fit, core = fit$core * unit, explained = 1 - sum(squares) / sum(replace(x, holes, 0)^2),
    noise = if (separable) noise
  )
}

over_mean <- function(values) values / mean(values)

# Factors for each mode whose product is the variance of the residual, which is zero at the holes.
slice_noise <- function(residual, holes, engine) {
  dim <- dim(residual)
  noise <- lapply(dim, function(size) rep(1, size))
  for (mode in rep(seq_along(dim), 2)) {
    others <- as.vector(Reduce(outer, noise[-mode]))
    view <- revise(mode_view(residual, mode), obs_weight = 1 / sqrt(others))
    seen <- length(others) - holes_by_slice(holes %||% numeric(), dim, mode)
    noise[[mode]] <- floored_noise(view_squares(view, engine) / seen, .Machine$double.eps^2)
  }
  noise
}

# The same signal in the data's units, on its principal axes in each mode.
unwhiten_tucker <- function(fit, noise) {
  for (mode in seq_along(noise)) {
    deviation <- sqrt(noise[[mode]])
    if (is_identity(fit$factors[[mode]])) {
      fit$core <- sweep(fit$core, mode, deviation, "*")
      next
    }
    span <- fit$factors[[mode]] * deviation
    fit$factors[[mode]] <- orthonormalise(span)
    fit$core <- multiply_mode(fit$core, mode, crossprod(fit$factors[[mode]], span))
    fit$starts[[mode]]$basis <- orthonormalise(fit$starts[[mode]]$basis * deviation)
  }
  for (mode in which(!vapply(fit$factors, is_identity, NA))) {
    turn <- svd(unfold(fit$core, mode), nv = 0)$u
    fit$factors[[mode]] <- fit$factors[[mode]] %*% turn
    fit$core <- multiply_mode(fit$core, mode, t(turn))
  }
  fit
}

multiply_mode <- function(core, mode, square) {
  factors <- replace(lapply(dim(core), new_identity), mode, list(square))
  expand_core(core, factors)
}
