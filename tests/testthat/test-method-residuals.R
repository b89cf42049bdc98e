test_that("residuals are those of prcomp(), in the data's units", {
  x <- as.matrix(mtcars)
  peer <- prcomp(x[1:28, ], scale. = TRUE)
  left <- predict(peer, x)[, -(1:3)] %*% t(peer$rotation[, -(1:3)])
  fit <- dhpca(x[1:28, ], 3, "svd", scale = TRUE)
  expect_equal(residuals(fit, mtcars[11:1]), t(t(left) * peer$scale))
  expect_dhpca_error(residuals(fit), "argument", "holds no data")
  skip_if_not_installed("generics")
  augmented <- generics::augment(fit, newdata = mtcars)
  expect_equal(augmented$.orthogonal_distance, unname(sqrt(rowSums(left^2))))
  within <- mahalanobis(predict(peer, x)[, 1:3], FALSE, diag(peer$sdev[1:3]^2))
  expect_equal(augmented$.score_distance, unname(sqrt(within)))
})

test_that("signal and residual add up to the data, for every method and storage", {
  skip_if_not_installed("Matrix")
  skip_if_not_installed("generics")
  x <- with_holes(small_data(), 0.05)
  for (method in names(method_table())) {
    fit <- quietly(dhpca(x, 2, method))
    left <- residuals(fit, x)
    expect_equal(left + fitted(fit), x)
    for (data in list(x, Matrix::Matrix(x, sparse = TRUE))) {
      expect_equal(residuals(fit, data), left)
      distance <- generics::augment(fit, data)$.orthogonal_distance
      expect_equal(distance, unname(sqrt(rowSums(left^2, na.rm = TRUE))))
    }
  }
  expect_equal(residuals(dhpca(t(x), 2, variables = "rows"), t(x)), t(residuals(dhpca(x, 2), x)))
  expect_false(".orthogonal_distance" %in% names(generics::augment(fit, exp(x / 9))))
})

test_that("no generic of stats answers with a silent NULL", {
  fit <- dhpca(small_data(), 2, weights = 1:80)
  generics <- list(coef, deviance, df.residual, sigma, fitted, residuals, nobs, predict, logLik)
  for (object in list(fit, dhpca_rotate(fit), dhpca_tensor(HairEyeColor, c(2, 2, 1)))) {
    for (generic in generics) expect_gt(length(try(generic(object), silent = TRUE)), 0)
  }
  expect_equal(weights(fit), 1:80)
  expect_identical(list(case.names(fit), variable.names(fit)), dimnames(small_data()))
  expect_dhpca_error(sigma(fit), "unsupported")
})

test_that("sparse distances are not lost to cancellation under a strong component", {
  skip_if_not_installed("Matrix")
  skip_if_not_installed("generics")
  for (strength in c(1e4, 1e7, 1e9)) {
    x <- withr::with_seed(1, simulate_lowrank(300, 40, c(strength, 1, 1) * 30, 1)$x)
    fit <- dhpca(x, 3)
    distance <- generics::augment(fit, Matrix::Matrix(x, sparse = TRUE))$.orthogonal_distance
    expect_equal(distance, sqrt(rowSums(residuals(fit, x)^2)), tolerance = 1e-6)
  }
})
