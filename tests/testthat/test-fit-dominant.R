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
