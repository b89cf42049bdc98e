# The paper's Algorithm 3 on a complete tensor: a start for each mode, and HOOI from there.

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
  # HOOI refines the start, so any maximum of a likelihood will do.
  settings <- revise(method_settings(method, control), searches = FALSE)
  estimate <- run_method(method, problem, fitted_rank, settings)$estimate
  list(
    basis = extend_basis(spread_active(estimate$vectors, problem), rank), method = name,
    iterations = sum(estimate$iterations), converged = all(estimate$converged)
  )
}

# Dividing by `unit` keeps the squares of `x` in range.
refine_by_hooi <- function(x, factors, sweeps, control, engine, unit = 1) {
  hooi <- run_hooi(engine = engine, tucker_request(
    x, factors, control, multiplier = 1 / unit, sweeps = sweeps %||% control$max_iterations,
    tol = if (is.null(sweeps)) control$tol else -1
  ))
  list(
    factors = Map(`%||%`, hooi$factors, factors), changes = hooi$changes,
    core_squares = hooi$core_squares, core = array(hooi$core * unit, vapply(factors, ncol, 1L)),
    converged = isTRUE(hooi$changes[length(hooi$changes)] <= control$tol)
  )
}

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
    fill = NULL, # of the missing cells
    n_missing = 0L, noise = NULL, slice_noise = NULL, # these are as in ?dhpca_tensor
    center = FALSE, scale = FALSE, modes = c(center = NA_integer_, scale = NA_integer_)
  )
}

# The same signal in the data's units, on its principal axes in each mode.
unwhiten_tucker <- function(fit, noise) {
  if (all(unlist(noise) == 1)) {
    return(fit)
  }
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
