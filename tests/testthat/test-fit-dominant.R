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
