# A method runs on incomplete data as on complete data, with the Gram matrix that is expected given
# the observed cells. That is the Gram matrix of the cells' conditional means, plus the sum C of
# their conditional covariances. See "Missing cells" in the methods vignette.

# As run_method(). The method runs again if its result shows a higher maximum, or that C must be
# more exact.
run_on_expected <- function(method, problem, rank, settings) {
  em <- fit_observed(problem, rank, settings)
  filled <- expected_problem(em, method, settings)
  for (run in seq_len(most_rounds)) {
    filled <- with_gram(filled, rank)
    estimate <- method$estimate(filled, rank, settings)
    model <- as_factor_model(estimate, filled, em$observed)
    further <- if (method$likelihood) further_em(em, model, settings)
    em <- further %||% em
    again <- if (is.null(further)) {
      with_covariance_along(filled, em, method_probes(method, model, em$observed), settings)
    } else {
      expected_problem(em, method, settings)
    }
    if (is.null(again) || run == most_rounds) break
    filled <- revise(again, nearby = nearby_start(model$loadings, model$noise, estimate$n_removed))
  }
  if (!is.null(again)) em$converged <- FALSE
  estimate["loading_prior"] <- list(filled$missing$prior)
  list(estimate = with_em_doubts(estimate, em, method$likelihood), problem = filled)
}

# EM resumed from the `rival` model, if it starts and ends at a lower deviance. Otherwise NULL. The
# end is checked too, as a rival whose noise is under EM's floor starts lower and then rises.
further_em <- function(em, rival, settings) {
  to_beat <- em$deviance - same_deviance * sum(em$observed$weight)
  trial <- run_em(em$observed, rival, settings, 1, em$gain)
  if (isTRUE(trial$deviance < to_beat) && !trial$converged) {
    trial <- run_em(em$observed, trial$model, settings)
    if (isTRUE(trial$deviance < to_beat)) trial
  }
}

# Marks the estimate as not converged if EM was not, and as imprecise if a noise variance is at EM's
# floor and the weakest component is not far above it. A `likelihood` fit also gains EM's copies.
with_em_doubts <- function(estimate, em, likelihood) {
  active <- em$observed$problem$active
  noise <- em$model$noise[active]
  shares <- noise / em$observed$variance[active]
  is_copy <- shares < 2 * copy_share * quick_median(shares)
  held <- max(noise[is_copy | noise < 2 * em$observed$floor[active]], 0)
  if (min(svd(em$model$loadings, 0, 0)$d)^2 <= resolved_ratio * held) estimate$precise <- FALSE
  if (likelihood) estimate$copies <- sort(union(estimate$copies, which(is_copy)))
  if (em$converged) estimate else revise(estimate, gave_up = TRUE, to_convergence = TRUE)
}

# Cells that are not listed come from the scores.
expect_cells <- function(em, ...) {
  cells <- em$observed$by_column
  native_expect(em$observed, em$model, if (!cells$lists_seen) cells, ...)
}

# The problem with its missing cells at their conditional means, closed and centred again.
# `expected` is from native_expect().
filled_problem <- function(em, expected = expect_cells(em)) {
  problem <- em$observed$problem
  view <- if (problem$holes$lists_seen) {
    fill_with_signal(problem$view, problem$holes, expected$scores, expected$basis, problem$engine)
  } else {
    fill_holes(problem$view, problem$holes, expected$cells)
  }
  if (!is.null(problem$closure)) view <- close_view(view, problem$closure, problem$engine)
  filled <- with_obs_weight(revise(problem, view = view), obs_weight_of(problem))
  revise(
    filled, view = revise(filled$view, obs_weight = view$obs_weight), holes = NULL,
    unfilled = problem
  )
}

# That with C too: whole if the Gram matrix will be stored, and otherwise along the model's signal.
expected_problem <- function(em, method = NULL, settings = NULL, fits = 1) {
  observed <- em$observed
  problem <- observed$problem
  solver <- choose_solver(problem, ncol(em$model$loadings), fits)
  # From the observed cells, forming C would cost as much as a product for each variable.
  if (problem$holes$lists_seen && problem$solver == "auto" && solver == "iterative" &&
    problem$n_vars > 2 * filtered_columns(ncol(em$model$loadings))) {
    solver <- "matrix_free"
  }
  closure <- scale_closure(problem$closure, problem$view$multiplier)
  expected <- expect_cells(em, matrix = solver != "matrix_free", thin = closure$weights)
  alone <- replace(observed$is_active, observed$sets$variables, FALSE)
  noise <- alone * pmax(sum(observed$weight) - observed$seen, 0) * em$model$noise
  filled <- revise(
    filled_problem(em, expected), solver = solver, imputed_variance = expected$diagonal + noise,
    missing = new_missing(expected, observed, em$model$noise * sum(observed$weight))
  )
  if (!is.null(closure)) {
    with_sums <- expected$product + noise * closure$weights
    filled$missing$along_effects <- -closed_variances(0, closure, with_sums)
  }
  with_covariance_along(filled, em, method_probes(method, em$model, observed), settings) %||% filled
}

# The directions along which a method's answer depends on the Gram matrix, orthonormal in units of
# the noise: its loadings and any effects, or if it whitens, the noise's precision times those.
method_probes <- function(method, model, observed) {
  engine <- observed$problem$engine
  deviation <- sqrt(model$noise)
  pairs <- observed$sets$pairs
  pairs$correlation <- model$covariances / deviation[pairs$first] / deviation[pairs$second]
  loadings <- cbind(model$loadings, observed$effects)
  probes <- cbind(
    if (!method$likelihood) loadings,
    if (method$whitens) paired_noise(model$noise, pairs, engine)$solve(loadings)
  )
  orthonormalise(probes * deviation, engine) / deviation
}

# A matrix-free solver reads C as a few more rows of data, whose Gram matrix equals C along all the
# probes so far (Nystrom's approximation). Returns the problem with these `probes` too; NULL if it
# is within the tolerance along them already.
with_covariance_along <- function(filled, em, probes, settings) {
  missing <- filled$missing
  if (!is.null(missing$matrix)) {
    return(NULL)
  }
  engine <- filled$engine
  deviation <- sqrt(em$model$noise)
  spanned <- orthonormalise(cbind(missing$probes, probes) * deviation, engine) / deviation
  fresh <- spanned[, seq_len(ncol(spanned)) > ncol(missing$probes %||% t(numeric())), drop = FALSE]
  basis <- cbind(missing$probes, fresh)
  images <- cbind(missing$images, native_expect(em$observed, em$model, thin = fresh)$product)
  exact <- thin_product(images, thin_cross(basis, probes * em$model$noise, engine), engine)
  applied <- if (is.null(missing$root)) {
    missing$diagonal * probes
  } else {
    thin_product(missing$root, thin_cross(missing$root, probes, engine), engine)
  }
  error <- sqrt(max(colSums((exact - applied)^2 / em$model$noise))) / sum(em$observed$weight)
  weakest <- min(svd(em$model$loadings / deviation, 0, 0)$d)^2
  if (error <= max(settings$tol, full_accuracy) * (1 + weakest)) {
    return(NULL)
  }
  inner <- eigen(thin_cross(basis, images, engine), symmetric = TRUE)
  kept <- inner$values > rounding_margin * .Machine$double.eps * inner$values[[1]]
  turn <- scale_columns(inner$vectors[, kept, drop = FALSE], 1 / sqrt(inner$values[kept]))
  root <- thin_product(images, turn, engine)
  revise(filled, missing = revise(missing, probes = basis, images = images, root = root))
}
