# From a run_method() on what prepare() gave, to the fit that users get. ?dhpca explains the fields.
new_dhpca <- function(run, prepared, method, scores, settings, selection, call) {
  estimate <- run$estimate
  problem <- run$problem
  origin <- prepared$origin
  rank <- length(estimate$values)
  values <- estimate$values
  vectors <- estimate$vectors
  if (is.unsorted(-values)) {
    vectors <- vectors[, order(-values), drop = FALSE]
    values <- sort(values, decreasing = TRUE)
  }
  labels <- list(origin$var_names, paste0("PC", seq_len(rank)))
  rotation <- fix_signs(vectors, labels, places = problem$active, size = problem$n_vars)
  sdev <- resolved_roots(values, estimate$rounding) * origin$unit
  as_variance <- function(squares) squares * origin$unit * origin$unit
  named <- function(x) if (isFALSE(x)) x else stats::setNames(x, origin$var_names)
  center <- estimate$center %||% problem$view$center
  pairs <- fitted_pairs(estimate, problem)
  fit <- list(
    rotation = rotation,
    sdev = sdev,
    loadings = scale_cells(rotation, columns = sdev, dimnames = labels, class = "loadings"),
    x = NULL,
    noise_var = named(as_variance(drop(spread_active(estimate$noise, problem)))),
    total_var = as_variance(estimate$total %||% sum(problem$gram$diagonal)),
    center = named(if (problem$center_estimated) center %||% origin$center else origin$center),
    scale = named(origin$scale),
    blocks = as_frame(list(
      rank = as.integer(estimate$ranks), iterations = estimate$iterations,
      converged = estimate$converged
    )),
    history = as_frame(list(
      block = rep(seq_along(estimate$ranks), estimate$iterations + 1L),
      iteration = sequence(estimate$iterations + 1L) - 1L,
      change = estimate$changes
    )),
    converged = all(estimate$converged) && !estimate$gave_up,
    diagnostics = diagnose(estimate, prepared$problem, origin, settings),
    selection = selection,
    rank = rank, n_obs = problem$n_obs, n_missing = count_missing(prepared$problem$holes),
    method = method, solver = estimate$solver %||% problem$gram$solver,
    variables = origin$variables, call = call,
    format_version = format_version, terms = origin$terms, na.action = origin$omitted,
    scores = scores, regression_scores = NULL, obs_noise = NULL, counts = origin$counts,
    size = NULL, weights = origin$weights, correlated = pairs_frame(pairs, origin$var_names),
    unstored = origin$unstored, obs_effects = NULL
  )
  if (!is.null(fit$diagnostics$closure)) {
    fit$obs_effects <- origin$obs_effects %||% origin$closure$direction
  }
  if (!is.null(pairs)) {
    fit$correlated$correlation[is_unknown_pair(pairs, fit$noise_var, prepared$problem$holes)] <- NA
  }
  fit$diagnostics[c("pairs", "loading_prior")] <- list(pairs, prior_record(estimate, fit))
  if (!is.null(origin$input)) {
    weights <- if (!is.null(estimate$obs_prior)) origin$weights %||% rep(1, origin$input$view$n_obs)
    scored <- score_input(fit, origin$input, origin$holes, scores, problem$engine, weights)
    if (!is.null(scored$obs_noise)) {
      # The residuals of a design have only this share of the noise.
      scored$obs_noise <- scored$obs_noise * problem$free_share
      scored$level <- scored$level / problem$free_share
      fit$diagnostics$obs_prior[["scale"]] <- fit$diagnostics$obs_prior[["scale"]] / scored$level
      fit$noise_var <- fit$noise_var * scored$level
      if (!is.null(estimate$loading_prior)) fit$diagnostics$loading_prior$level <- scored$level
      closure <- fit$diagnostics$closure
      if (!is.null(closure)) fit$diagnostics$closure$noise <- closure$noise * scored$level
    }
    fit$diagnostics$noisy_rows <- has_noisy_rows(fit, scored, problem$engine)
    # With na.exclude, what is given for each observation has NA for the rows that were left out.
    padded <- function(values) if (!is.null(values)) stats::napredict(origin$omitted, values)
    fit$diagnostics["seen_sets"] <- list(padded(scored$seen_sets))
    if (isTRUE(selection$rank == 1)) {
      fit$diagnostics$second_axis <- second_axis(fit, problem, origin, scored)
      fit$diagnostics$second_axis$x <- padded(fit$diagnostics$second_axis$x)
    }
    fit[c("x", "regression_scores", "obs_noise", "size")] <-
      lapply(scored[c("scores", "expected", "obs_noise", "size")], padded)
  }
  class(fit) <- "dhpca"
  fit
}

# The first principal component of what is orthogonal to a fit of rank 1, so that it can be drawn in
# two dimensions. `scored` is from score_input().
second_axis <- function(fit, problem, origin, scored) {
  engine <- problem$engine
  if (is.null(problem$gram)) problem <- with_gram(revise(problem, holes = NULL), 1)
  problem <- as_independent(problem)
  first <- unname(fit$rotation)
  problem$gram$removed <- first[problem$active, , drop = FALSE]
  pair <- leading_pairs(problem, 1, problem$gram$diagonal, sqrt(full_accuracy))
  axis <- fix_signs(spread_active(pair$vectors, problem))
  model <- fit_model(fit, engine)
  rows <- model_rows(model, origin$input, origin$holes, scored$size)
  signal <- unname(scored$expected %||% scored$scores) / model$unit
  known <- replace(signal, is.na(signal), 0)
  residuals <- residual_view(rows$view, rows$holes, known, first, engine)
  list(
    rotation = drop(axis), sdev = resolved_roots(pair$values, pair$rounding) * origin$unit,
    x = drop(view_multiply(residuals, axis, engine) + 0 * signal) * model$unit
  )
}

# The prior of rarely observed variables, with the `turn` from the fit's components to its axes.
prior_record <- function(estimate, fit) {
  prior <- estimate$loading_prior
  if (!is.null(prior)) {
    factors <- seq_len(fit$rank)
    loadings <- scale_cells(unname(fit$rotation), columns = fit$sdev / max(fit$sdev, tiny))
    list(
      weight = prior$weight, noise_count = prior$noise_count,
      level = 1, # the fit's noise over that in which the prior was learnt
      precision = prior$precision[c(factors, length(prior$precision))], # the last is the means'
      turn = nearest_turn(loadings, prior$pulls[, factors, drop = FALSE])
    )
  }
}

pairs_frame <- function(pairs, names = NULL) {
  label <- function(positions) as.character(names[positions] %||% positions)
  as_frame(list(
    first = label(pairs$first), second = label(pairs$second),
    correlation = as.double(pairs$correlation)
  ))
}

# There is no correlation without noise, nor without a row that has both variables.
is_unknown_pair <- function(pairs, noise, holes) {
  unknown <- unname(noise[pairs$first] <= 0 | noise[pairs$second] <= 0)
  n_obs <- length(holes$per_obs)
  for (k in which(holes$per_variable[pairs$first] + holes$per_variable[pairs$second] >= n_obs)) {
    lacking <- holes$obs[holes$variable %in% c(pairs$first[[k]], pairs$second[[k]])]
    unknown[[k]] <- unknown[[k]] || length(unique(lacking)) == n_obs
  }
  unknown
}
