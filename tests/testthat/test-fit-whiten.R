test_that("a start's noise is raised for leverage, to a part of the median, and above rounding", {
  problem <- list(
    gram = list(diagonal = c(9, 1.05, 9, 9, 9)), magnitude = 0, engine = quiet_engine()
  )
  fit <- new_estimate(cbind(c(0.6, 0.8, 0, 0, 0)), 5, c(2, 1, 0, 4, 6), 0, next_value = -3)
  expect_equal(raised_noise(fit, problem), c(2 + 3 * 0.6^4, 1.05, 0.1, 4, 6))
  expect_equal(raised_noise(revise(fit, rounding = 0.03), problem), c(3, 3, 3, 4, 6))
  problem$magnitude <- 5 * 25 / (2 * .Machine$double.eps)^2 * 4
  expect_equal(raised_noise(fit, problem), rep(100, 5))
})

test_that("components enter in tiers that span a hundredfold", {
  tier <- function(strengths, last = NULL) {
    axes <- cbind(1, rep(c(1, -1), 8), rep(c(1, -1), each = 8))
    covmat <- axes %*% (strengths * t(axes)) + diag(1e-6, 16)
    problem <- with_gram(prepare(NULL, covmat, new_preparation(quiet_engine()))$problem, 3)
    next_tier(problem, 3L, last)
  }
  expect_identical(c(tier(c(99, 1.1, 1)), tier(c(101, 1.1, 1)), tier(c(120, 1.1, 1))), 3:1)
  expect_identical(tier(c(1e6, 1e3, 1), list(rank = 2L)), 3L)
  after_one <- list(rank = 1L, fit = list(noise = rep(1, 16)), factor = 1)
  expect_identical(c(tier(c(1e4, 99, 1), after_one), tier(c(1e4, 101, 1), after_one)), 3:2)
})

test_that("a fit from a nearby one is the same fit, in fewer iterations", {
  x <- standard(100)$x
  for (method in c("deflated", "ml")) {
    fit <- dhpca(x, 3, method)
    prepared <- prepare(x, NULL, new_preparation(quiet_engine()))
    again <- refit(prepared, method, 3, settings_of(fit), nearby_fit(fit))
    expect_lt(subspace_error(again, fit), 1e-3)
    expect_equal(again$noise_var, fit$noise_var, tolerance = 1e-3)
    if (method == "deflated") expect_identical(again$blocks$iterations, 0L)
  }
  problem <- revise(with_gram(prepared$problem, 3), nearby = nearby_fit(fit))
  start <- whitened_nearby(problem, 3)
  share <- fit$noise_var / apply(x, 2, var)
  expect_equal(
    start$fit$noise / start$variances, pmax(share, 0.05 * median(share)), tolerance = 1e-5
  )
  expect_equal(rowSums(start$fit$vectors^2), start$variances * (1 - share), tolerance = 1e-5)
  holed <- revise(problem_of(with_holes(x, 0.2)), nearby = nearby_fit(fit))
  model <- nearby_model(new_observed(holed, 3))
  variances <- colMeans(
    scale(with_holes(x, 0.2), scale = FALSE)^2, na.rm = TRUE
  ) * holed$view$multiplier^2
  expect_equal(model$noise, variances / start$variances, tolerance = 1e-5)
  expect_equal(rowSums(model$loadings^2), variances * (1 - share), tolerance = 1e-5)
})

test_that("a start from a nearby fit rounds as its whitened variances do", {
  x <- small_data()
  problem <- revise(with_gram(problem_of(x), 2), nearby = nearby_fit(dhpca(x, 2)))
  start <- whitened_nearby(problem, 2)
  expect_equal(start$fit$rounding / .Machine$double.eps, sum(start$variances))
  expect_equal(sum(start$fit$values), sum(start$variances) - 12, tolerance = 1e-3)
})

test_that("a variable with no noise is left in its units, and a tier always adds a component", {
  last <- list(fit = list(noise = c(16, 0)), factor = 2)
  expect_equal(whitening_factor(NULL, last), c(1 / 2, 1))
  flat <- with_stand_ins(next_tier, leading_pairs = function(...) list(values = c(5, 0, 0, 0)))
  last <- list(rank = 1L, fit = list(noise = rep(1, 12)), factor = 1)
  expect_identical(flat(with_gram(problem_of(small_data()), 4), 4L, last), 2L)
})

test_that("a component that is only rounding is exactly zero in the data's units", {
  fit <- new_estimate(qr.Q(qr(matrix(sin((1:18)^2), 6))), c(9, 4, 1e-20), rep(1, 6), 1e-15)
  values <- unwhiten(fit, 1:6, quiet_engine())$values
  expect_equal(values[1:2], svd(fit$vectors[, 1:2] %*% diag(3:2) / 1:6)$d^2)
  expect_identical(values[[3]], 0)
})

test_that("the error at kappa 1e12 is that at kappa 10", {
  for (method in c("deflated", "weighted")) {
    baseline <- error_of(standard(10), method = method)
    for (solver in solvers) {
      error <- error_of(standard(1e12), method = method, control = dhpca_control(solver = solver))
      expect_equal(error, baseline, tolerance = 0.02)
    }
  }
})

test_that("two dominant components may differ greatly", {
  baseline <- error_of(standard(100, weakest = c(10, 1)))
  for (second in c(1e3, 1e6, 1e9, 1e12)) {
    expect_equal(error_of(standard(1e12, weakest = c(second, 1))), baseline, tolerance = 0.02)
  }
})

test_that("the strengths and the noise survive too", {
  moderate <- dhpca(standard(1e4)$x, 3)
  extreme <- dhpca(standard(1e11)$x, 3)
  expect_equal(extreme$sdev / c(1e7, 1, 1) / moderate$sdev, rep(1, 3), tolerance = 1e-3)
  expect_equal(extreme$noise_var, moderate$noise_var, tolerance = 1e-3)
  alone <- function(kappa) dhpca(standard(kappa, weakest = c(0, 0))$x, 1)$noise_var
  expect_equal(alone(1e11), alone(1e4), tolerance = 0.03)
})

test_that("the slower path starts only when it is needed", {
  expect_identical(dhpca(standard(1e5)$x, 3)$diagnostics$n_removed, 0L)
  expect_identical(dhpca(standard(1e8)$x, 3)$diagnostics$n_removed, 1L)
})

test_that("plain PCA keeps the accuracy of the SVD", {
  x <- standard(1e10)$x
  expect_lt(subspace_error(dhpca(x, 3, "svd"), prcomp(x, rank. = 3)), 1e-4)
})

test_that("rounding is judged against the weakest component and the noise", {
  precise <- function(value, noise) is_precise(new_estimate(NULL, c(1e9, value), c(0, noise), 2))
  expect_identical(c(precise(2001, 1), precise(1999, 1)), c(TRUE, FALSE))
  expect_identical(c(precise(1, 2.01e6), precise(1, 1.99e6)), c(TRUE, FALSE))
  expect_true(is_precise(revise(new_estimate(NULL, c(1e9, 0), 0, 2), n_removed = 1L)))
  expect_equal(data_rounding(list(magnitude = 9)) / .Machine$double.eps, 6)
})

test_that("removed components come back in front, as a block of their own", {
  problem <- list(dominant_values = 100, gram = list(removed = diag(4)[, 1, drop = FALSE]))
  problem <- c(problem, exhausted = FALSE, magnitude = (2 * .Machine$double.eps)^-2)
  fit <- new_estimate(diag(4)[, 2, drop = FALSE], 9, rep(1, 4), 0, ranks = 1L, iterations = 2L)
  fit <- with_dominant(new_whitened(revise(fit, converged = FALSE, changes = 3:1), problem, 3L))
  expect_equal(fit[c("values", "rounding", "ranks", "iterations", "converged", "changes")], list(
    values = c(100, 9, 0), rounding = 0.06, ranks = 1:3, iterations = c(0, 2, 0),
    converged = c(TRUE, FALSE, TRUE), changes = c(0, 3:1, 0)
  ))
})

test_that("components are removed once rounding passes 0.3% of what lies beneath the fit", {
  problem <- with_gram(problem_of(standard(1e5)$x), 3)
  fit <- impute(problem, 3, new_settings())
  removed <- function(share, data = problem) {
    coarse <- revise(fit, rounding = share * abs(fit$next_value))
    length(refit_if_coarse(coarse, data, 3, new_settings())$problem$dominant_values)
  }
  expect_identical(c(removed(0.0029), removed(0.0031)), 0:1)
  at_kappa <- function(kappa) with_gram(problem_of(standard(kappa)$x), 3)
  # Beside the noise's largest eigenvalue, the first is then 0.85e8 and 1.2e8 times as large.
  beneath <- svd(standard(1)$x, 0, 0)$d[[4]] / 27.8
  expect_identical(
    c(removed(1, at_kappa(0.92e4 * beneath)), removed(1, at_kappa(1.1e4 * beneath))), 0:1
  )
})

test_that("a rough component is made exact by regression, under the rows' weights", {
  x <- small_data()
  pair <- weighted_and_repeated(x)
  problem <- with_gram(pair$weighted, 1)
  cells <- view_multiply(problem$view, diag(12), problem$engine)
  rough <- cbind(rep(1, 12) / sqrt(12))
  removed <- remove_components(problem, rough)
  left <- view_multiply(removed$view, diag(12), problem$engine)
  expect_equal(left, unname(lm.fit(cells %*% rough, cells)$residuals))
  expect_equal(removed$dominant_values, sum((cells %*% rough)^2))
})

test_that("nothing is left once only the fill's variance and the data's rounding are", {
  exhausted <- function(squares) {
    problem <- list(
      imputed_variance = c(1, 2), magnitude = (3 / 2 / .Machine$double.eps)^2,
      gram = list(diagonal = squares)
    )
    remove_dominant(problem, 0)$exhausted
  }
  expect_identical(c(exhausted(c(5, 6.9)), exhausted(c(5, 7.1))), c(TRUE, FALSE))
})

test_that("a fit that leads to whitening removes components at a rounding of 1e-7", {
  problem <- with_gram(problem_of(small_data()), 2)
  expect_identical(calls_to("impute_precisely", whitened_fit, problem, 2, NULL)[[1]]$coarsest, 1e-7)
})
