# A start for each mode, and HOOI from there.

start_mode <- function(problem, rank, name, control) {
  fitted_rank <- min(rank, length(problem$active))
  identified <- is_identified(length(problem$active), fitted_rank)
  if (uses_safeguards(method_of(name), control) && !identified) name <- fallback_method
  method <- method_of(name)
  estimate <- method$estimate(problem, fitted_rank, method_settings(method, control))
  list(
    basis = extend_basis(spread_active(estimate$vectors, problem), rank), method = name,
    iterations = sum(estimate$iterations), converged = all(estimate$converged)
  )
}

refine_by_hooi <- function(x, problems, starts, sweeps, control) {
  factors <- lapply(starts, function(start) start$basis)
  hooi <- run_hooi(list(
    values = x, dim = dim(x), ranks = vapply(factors, ncol, 1L), factors = factors,
    multiplier = problems[[1]]$view$multiplier[[1]], sweeps = sweeps %||% control$max_iterations,
    tol = if (is.null(sweeps)) control$tol else -1, newest = !isFALSE(control$safeguards)
  ), problems[[1]]$engine)
  list(
    factors = hooi$factors, changes = hooi$changes, core_squares = hooi$core_squares,
    core = array(hooi$core / problems[[1]]$view$multiplier[[1]], vapply(factors, ncol, 1L)),
    converged = isTRUE(hooi$changes[length(hooi$changes)] <= control$tol)
  )
}
