test_that("the likelihood finds weak components under two very unequal strong ones", {
  error <- function(...) error_of(standard(...), method = "ml")
  expect_equal(error(1e6, weakest = c(1e3, 1)), error(100, weakest = c(10, 1)), tolerance = 0.02)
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
})

test_that("exact data has no noise, and no signal beyond its rank", {
  x <- standard(1e9, omega = 0)$x[1:200, 1:20]
  for (method in c("deflated", "ml")) {
    expect_warning(fit <- dhpca(x, 4, method), class = "dhpca_warning_zero_sdev")
    expect_equal(fit$sdev[1:3] / prcomp(x)$sdev[1:3], rep(1, 3), tolerance = 1e-5)
    expect_identical(fit$sdev[[4]], 0)
    expect_identical(max(fit$noise_var), 0)
  }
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

test_that("a dominant component is the fit's first block, and takes no iterations", {
  fit <- dhpca(standard(1e9)$x, 3)
  expect_identical(fit$blocks$rank, c(1L, 3L))
  expect_identical(fit$blocks$iterations > 0, c(FALSE, TRUE))
  expect_true(fit$converged)
})

test_that("under a dominant component, weighted rows count as repeated ones", {
  x <- standard(1e10)$x[1:300, 1:40]
  times <- rep(1:3, 100)
  weighted <- dhpca(x, 3, weights = times, n_obs = sum(times))
  repeated <- dhpca(x[rep(1:300, times), ], 3)
  expect_equal(weighted$sdev / repeated$sdev, rep(1, 3), tolerance = 1e-4)
  expect_equal(weighted$noise_var, repeated$noise_var, tolerance = 1e-4)
})
