test_that("covariance and precision are in the data's units, and positive definite", {
  x <- as.matrix(mtcars)
  for (method in names(method_table())) {
    for (scale in c(TRUE, FALSE)) {
      fit <- quietly(dhpca(x, 3, method, scale = scale))
      covariance <- fitted(fit, type = "covariance")
      expect_identical(covariance, t(covariance))
      expect_gt(min(eigen(cov2cor(covariance))$values), 1e-9)
      expect_equal(fitted(fit, type = "correlation"), cov2cor(covariance))
      expect_equal(fitted(fit, type = "precision"), solve(covariance), tolerance = 1e-6)
    }
  }
  fit <- dhpca(x, 2, "ml", scale = TRUE)
  expected <- (tcrossprod(fit$loadings) + diag(fit$noise_var)) * tcrossprod(apply(x, 2, sd))
  expect_equal(fitted(dhpca_rotate(fit), type = "covariance"), expected)
  constant <- dhpca(cbind(small_data(), k = 1), 2)
  expect_identical(unname(fitted(constant, type = "covariance")[13, ]), numeric(13))
  expect_dhpca_error(fitted(constant, type = "precision"), "constant", "`k`")
  withr::local_options(dhpca.max_memory = 1000)
  expect_dhpca_error(fitted(fit, type = "precision"), "memory")
})

test_that("a factor's determinacy is its correlation with its best prediction", {
  rotated <- dhpca_rotate(dhpca(covmat = Harman74.cor, rank = 3, method = "ml"), "promax")
  structure <- unclass(rotated$loadings) %*% rotated$correlation
  expected <- sqrt(
    diag(crossprod(structure, solve(fitted(rotated, type = "covariance"), structure)))
  )
  expect_equal(factor_determinacy(rotated), expected)
  expect_output(print(rotated), paste0("Determinacy +", sprintf("%.2f", expected[[1]])))
})

test_that("the share with its noise is the data's variance along the component", {
  x <- small_data(n_obs = 2000)
  fit <- dhpca(x, 2)
  shares <- sprintf("%.1f%%", 100 * diag(cov(x %*% fit$rotation)) / sum(diag(cov(x))))
  expect_output(print(fit), paste(c("with its noise", shares), collapse = " +"))
})
