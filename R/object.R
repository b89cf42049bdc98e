# Raise this when a saved object would no longer work as it is, and migrate the
# old ones: tests/testthat/fixtures holds an object of every released format.
format_version <- 1L

# The one constructor: from an estimate in the Gram matrix's units to the user's.
new_dhpca <- function(estimate, problem, settings, selection, call) {
  rank <- length(estimate$values)
  by_value <- order(estimate$values, decreasing = TRUE)
  values <- estimate$values[by_value]
  rotation <- spread_active(estimate$vectors[, by_value, drop = FALSE], problem)
  dimnames(rotation) <- list(problem$var_names, paste0("PC", seq_len(rank)))
  rotation <- fix_signs(rotation)
  sdev <- sqrt(values * (values > 16 * estimate$rounding)) * problem$unit
  as_variance <- function(squares) squares * problem$unit * problem$unit
  named <- function(x) if (isFALSE(x)) x else stats::setNames(x, problem$var_names)
  center <- problem$center
  if (!is.null(estimate$shift) && problem$center_estimated) {
    center <- center + estimate$shift / problem$view$multiplier
  }
  fit <- structure(class = "dhpca", list(
    rotation = rotation,
    sdev = sdev,
    loadings = structure(rotation * rep(sdev, each = nrow(rotation)), class = "loadings"),
    x = NULL,
    noise_var = named(as_variance(drop(spread_active(estimate$noise, problem)))),
    total_var = as_variance(estimate$total %||% sum(problem$gram$diagonal)),
    center = named(center),
    scale = named(problem$scale),
    blocks = block_table(estimate),
    history = list2DF(list(
      block = rep(seq_along(estimate$ranks), estimate$iterations + 1L),
      iteration = sequence(estimate$iterations + 1L) - 1L,
      change = estimate$changes
    )),
    converged = all(estimate$converged) && !estimate$gave_up,
    diagnostics = diagnose(estimate, problem, settings),
    selection = selection,
    rank = rank, n_obs = problem$n_obs, n_missing = problem$n_missing, method = settings$method,
    solver = problem$gram$solver, variables = problem$variables, call = call,
    format_version = format_version
  ))
  if (!is.null(problem$view)) fit$x <- training_scores(fit, problem)
  fit
}

block_table <- function(estimate) {
  list2DF(list(
    rank = as.integer(estimate$ranks), iterations = estimate$iterations,
    converged = estimate$converged
  ))
}

# Scores line up with the input, so a blank observation has a row of NA.
training_scores <- function(fit, problem) {
  scores <- score_view(fit, problem$view, problem$n_missing > 0, problem$engine)
  kept <- problem$kept_obs
  if (!is.null(kept)) scores <- scores[ifelse(kept, cumsum(kept), NA), , drop = FALSE]
  dimnames(scores) <- list(problem$obs_names, colnames(fit$rotation))
  scores
}

# Makes each column's largest entry positive. When a positive and a negative one
# tie, the name decides, so that neither order nor rounding does.
fix_signs <- function(basis) {
  for (k in seq_len(ncol(basis))) {
    column <- basis[, k]
    size <- abs(column)
    tied <- which(size >= max(size) * (1 - 1e-13))
    lead <- if (length(tied) > 1 && !is.null(names(tied))) {
      tied[[order(readable(names(tied)), method = "radix")[[1]]]]
    } else {
      tied[[1]]
    }
    if (column[[lead]] < 0) column <- -column
    if (any(column[tied] < 0)) column[[lead]] <- max(size) * (1 + .Machine$double.eps)
    basis[, k] <- column
  }
  basis
}

#' @export
#' @importFrom stats nobs
nobs.dhpca <- function(object, ...) object$n_obs
