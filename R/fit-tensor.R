# The paper's Algorithm 3: a start for each mode, and HOOI from there. With missing cells or
# separable noise it takes turns with a new fill and new noise factors. See "Tensors" in the methods
# vignette.

# A problem for each mode. One that is left whole is not fitted, and gets no operator.
mode_problems <- function(x, ranks, solver, engine) {
  modes <- seq_along(dim(x))
  summary <- view_summary(mode_view(x, length(modes)), engine)
  size <- max(abs(summary$reference) + summary$largest_deviation)
  whole <- is_above_product(ranks %||% rep(1, length(modes)))
  problems <- lapply(modes, function(mode) {
    view <- mode_view(x, mode)
    view$multiplier[] <- 1 / power_of_two(size)
    problem <- new_problem(view$n_obs, view$n_vars, engine, solver, view)
    if (whole[[mode]]) problem else with_gram(problem, ranks[mode] %||% 5)
  })
  lapply(problems, revise, magnitude = sum(problems[[which.min(whole)]]$gram$diagonal))
}

# What the cells are divided by in every mode's problem, to keep their squares in range.
mode_unit <- function(problems) 1 / problems[[1]]$view$multiplier[[1]]

start_mode <- function(problem, rank, name, control) {
  fitted_rank <- min(rank, length(problem$active))
  identified <- is_identified(length(problem$active), fitted_rank)
  if (uses_safeguards(method_of(name), control) && !identified) name <- fallback_method
  method <- method_of(name)
  estimate <- run_method(method, problem, fitted_rank, method_settings(method, control))$estimate
  list(
    basis = extend_basis(spread_active(estimate$vectors, problem), rank), method = name,
    iterations = sum(estimate$iterations), converged = all(estimate$converged)
  )
}

# Dividing by `unit` keeps the squares of `x` in range.
refine_by_hooi <- function(x, factors, sweeps, control, engine, unit = 1) {
  ranks <- vapply(factors, ncol, 1L)
  hooi <- run_hooi(list(
    values = x, dim = dim(x), ranks = ranks, multiplier = 1 / unit,
    sweeps = sweeps %||% control$max_iterations, tol = if (is.null(sweeps)) control$tol else -1,
    factors = lapply(factors, function(factor) if (!is_identity(factor)) factor),
    newest = !isFALSE(control$safeguards)
  ), engine)
  list(
    factors = Map(`%||%`, hooi$factors, factors), changes = hooi$changes,
    core_squares = hooi$core_squares, core = array(hooi$core * unit, ranks),
    converged = isTRUE(hooi$changes[length(hooi$changes)] <= control$tol)
  )
}

# The paper's Algorithm 3 on a complete tensor.
fit_tucker <- function(x, problems, ranks, name, sweeps, control) {
  starts <- Map(function(problem, rank, whole) {
    if (!whole) {
      return(start_mode(problem, rank, name, control))
    }
    # A mode above the product of the other ranks has no basis to estimate, and keeps its own axes.
    list(basis = new_identity(rank), method = "none", iterations = 0L, converged = TRUE)
  }, problems, ranks, is_above_product(ranks))
  factors <- lapply(starts, function(start) start$basis)
  hooi <- refine_by_hooi(x, factors, sweeps, control, problems[[1]]$engine, mode_unit(problems))
  explained <- hooi$core_squares / problems[[1]]$magnitude
  list(
    factors = hooi$factors, core = hooi$core, starts = starts, converged = hooi$converged,
    changes = hooi$changes, progress = explained, # of HOOI, on the tensor that it saw
    explained = explained[[length(explained)]], # of the observed cells' sum of squares
    n_missing = 0L,
    fill = NULL, # of the missing cells
    noise = NULL # each slice's noise factor, by mode
  )
}

# A slice has many cells, so its noise settles in a round or two.
most_slice_rounds <- 5

# The fit to an array that may have missing cells.
tucker_of <- function(x, ranks, name, options, engine) {
  holes <- checked_holes(x, engine, method_of(name)$separable)
  if (length(holes) > 0) x[holes] <- first_fill(x, holes, ranks, options$control, engine)
  problems <- mode_problems(x, ranks, options$control$solver, engine)
  fit <- fit_tensor(x, holes, problems, ranks, name, options$sweeps, options$control)
  revise(fit, n_missing = length(holes))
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
  engine <- problems[[1]]$engine
  unit <- mode_unit(problems)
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
  expand_core(core, replace(lapply(dim(core), new_identity), mode, list(square)))
}

# The missing cells of a tensor. See "Tensors" in the methods vignette.

# How strongly a fill is shrunk, in units of each mode's noise eigenvalue. Less overfits when most
# cells are missing, and more loses real components inside a missing block.
fill_shrinkage <- 1.5

# A fill is tried on seen cells, of which between these shares are hidden.
trial_shares <- c(0.05, 0.25)

# A fill whose trial gives it more weight than this is taken whole. Any error in that weight is a
# share of the strongest component, and would bury a far weaker one.
trusted_fill <- 0.9

# The mean leaves holes in a strong component, which would pass for the weak ones. So fills are made
# at ranks 1, 2, 4 and so on, each from the last, as deflation does for the diagonal.
first_fill <- function(x, holes, ranks, control, engine) {
  x[holes] <- mean(x[-holes])
  for (most in 2^(seq_len(ceiling(log2(max(ranks[!is_above_product(ranks)])))) - 1)) {
    x[holes] <- rough_fill(x, holes, feasible_ranks(pmin(ranks, most)), control, engine)
  }
  x[holes]
}

# From the fill that `x` has, and a plain SVD.
rough_fill <- function(x, holes, ranks, control, engine) {
  rough <- revise(control, tol = max(control$tol, rough_fill_settings()$tol))
  problems <- mode_problems(x, ranks, control$solver, engine)
  unit <- mode_unit(problems)
  fit <- fit_tucker(x, problems, ranks, fallback_method, 1L, rough)
  settle_fill(revise(fit, core = fit$core / unit), x / unit, holes, rough, engine)$fill * unit
}

# Fills the missing cells from the fit and sweeps again, until the fill moves by little beside
# the residual.
settle_fill <- function(fit, x, holes, control, engine) {
  if (length(holes) == 0) {
    return(fit)
  }
  for (step in seq_len(control$max_iterations)) {
    if (!is.null(engine$report)) engine$report("em", step)
    residual <- sum((x - expand_core(fit$core, fit$factors, engine))^2)
    core <- shrink_core(fit$core, dim(x), residual * (1 - length(holes) / length(x)))
    fit$fill <- expand_core(core, fit$factors, engine)[holes]
    change <- mean((fit$fill - x[holes])^2)
    rounding <- (rounding_margin * .Machine$double.eps)^2 * sum(fit$core^2)
    if (change <= max(control$tol * residual, rounding) / length(x)) {
      return(fit)
    }
    x[holes] <- fit$fill
    hooi <- refine_by_hooi(x, fit$factors, 1L, control, without_stages(engine))
    fit <- revise(fit, factors = hooi$factors, core = hooi$core)
  }
  revise(fit, converged = FALSE)
}

# Nothing in the seen cells restrains a component that lies mostly in the holes, and it would grow
# without bound. So each is shrunk by the noise's share of it, as Josse and Husson (2012) do for a
# matrix. Shrinking the fill acts again at every step, and so the more where fewer cells are seen;
# `residual`, the residual's squares, comes multiplied by that share to make up for it.
shrink_core <- function(core, dim, residual) {
  kept <- lapply(seq_along(dim), function(mode) {
    strengths <- apply(core^2, mode, sum) + tiny
    whole <- is_above_product(dim(core))[[mode]]
    pmax(1 - (!whole) * fill_shrinkage * residual / dim[[mode]] / strengths, 0)
  })
  core * as.vector(Reduce(outer, kept))
}

# A fit can match the seen cells and still say little of whole fibres or blocks that it has not
# seen. So holes of the same shapes are made elsewhere, and the fill is pulled to the mean by as
# much as would have been best there.
temper_fill <- function(fit, x, holes, control, engine) {
  trial <- trial_holes(holes, dim(x))
  mean <- mean(x[-holes])
  hidden <- c(holes, trial)
  guessed <- replace(x, hidden, first_fill(x, hidden, dim(fit$core), control, engine))
  fill <- rough_fill(guessed, hidden, dim(fit$core), control, engine)[-seq_along(holes)] - mean
  weight <- sum(fill * (x[trial] - mean)) / sum(fill^2)
  if (!isTRUE(weight < trusted_fill)) {
    return(fit)
  }
  x[holes] <- mean + max(weight, 0) * (fit$fill - mean)
  hooi <- refine_by_hooi(x, fit$factors, NULL, control, engine)
  revise(fit, factors = hooi$factors, core = hooi$core)
}

# Seen cells that lie as the holes do, with the slices of each mode in another order.
trial_holes <- function(holes, dim) {
  shuffle <- function(mask, seed) {
    orders <- lapply(seq_along(dim), function(mode) order(scattered(dim[[mode]], seed + mode / 7)))
    do.call(`[`, c(list(mask), orders, drop = FALSE))
  }
  missing <- replace(array(FALSE, dim), holes, TRUE)
  mask <- shuffle(missing, 0)
  for (seed in seq_len(log2(length(missing)))) {
    share <- mean(mask[-holes])
    if (share >= trial_shares[[1]] && share <= trial_shares[[2]]) break
    join <- if (share < trial_shares[[1]]) `|` else `&`
    mask <- join(mask, shuffle(if (share < trial_shares[[1]]) mask else missing, seed))
  }
  which(mask & !missing)
}
