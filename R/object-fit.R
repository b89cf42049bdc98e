# From an estimate in the Gram matrix's units to the fit that users get. ?dhpca explains the fields.
new_dhpca <- function(estimate, problem, origin, method, settings, selection, call) {
  rank <- length(estimate$values)
  by_value <- if (is.unsorted(-estimate$values)) order(-estimate$values) else seq_len(rank)
  values <- estimate$values[by_value]
  rotation <- spread_active(estimate$vectors[, by_value, drop = FALSE], problem)
  dimnames(rotation) <- list(origin$var_names, paste0("PC", seq_len(rank)))
  rotation <- fix_signs(rotation)
  sdev <- sqrt(values * (values > 16 * estimate$rounding)) * origin$unit
  as_variance <- function(squares) squares * origin$unit * origin$unit
  named <- function(x) if (isFALSE(x)) x else stats::setNames(x, origin$var_names)
  fit <- list(
    rotation = rotation,
    sdev = sdev,
    loadings = `class<-`(rotation * rep(sdev, each = nrow(rotation)), "loadings"),
    x = NULL,
    noise_var = named(as_variance(drop(spread_active(estimate$noise, problem)))),
    total_var = as_variance(estimate$total %||% sum(problem$gram$diagonal)),
    center = named(if (is.null(estimate$shift)) origin$center else origin$center + estimate$shift),
    scale = named(origin$scale),
    blocks = list2DF(list(
      rank = as.integer(estimate$ranks), iterations = estimate$iterations,
      converged = estimate$converged
    )),
    history = list2DF(list(
      block = rep(seq_along(estimate$ranks), estimate$iterations + 1L),
      iteration = sequence(estimate$iterations + 1L) - 1L,
      change = estimate$changes
    )),
    converged = all(estimate$converged) && !estimate$gave_up,
    diagnostics = diagnose(estimate, problem, origin, settings),
    selection = selection,
    rank = rank, n_obs = problem$n_obs, n_missing = problem$n_missing, method = method,
    solver = problem$gram$solver, variables = origin$variables, call = call,
    format_version = format_version, terms = origin$terms, na.action = origin$omitted
  )
  if (!is.null(problem$view)) fit$x <- training_scores(fit, problem, origin)
  class(fit) <- "dhpca"
  fit
}
