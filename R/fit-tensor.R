# A start for each mode, and HOOI from there.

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
  shared <- shared_by_modes(problems)
  starts <- Map(function(problem, rank, whole) {
    if (!whole) {
      return(start_mode(problem, rank, name, control))
    }
    # A mode above the product of the other ranks has no basis to estimate, and keeps its own axes.
    list(basis = new_identity(rank), method = "none", iterations = 0L, converged = TRUE)
  }, problems, ranks, is_above_product(ranks))
  factors <- lapply(starts, function(start) start$basis)
  hooi <- refine_by_hooi(x, factors, sweeps, control, shared$engine, shared$unit)
  explained <- hooi$core_squares / shared$magnitude
  list(
    factors = hooi$factors, core = hooi$core, starts = starts, converged = hooi$converged,
    changes = hooi$changes, progress = explained, # of HOOI, on the tensor that it saw
    explained = explained[[length(explained)]], # of the observed cells' sum of squares
    n_missing = 0L,
    fill = NULL, # of the missing cells
    noise = NULL # each slice's noise factor, by mode
  )
}
