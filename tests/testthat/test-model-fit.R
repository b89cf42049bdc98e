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

test_that("near copies are named, whether or not they take a component", {
  skip_if_not_installed("psych")
  withr::local_seed(1)
  x <- psych::bfi[1:25]
  pairs <- function(data, ...) {
    found <- summary(quietly(dhpca(data, 5, ..., scale = TRUE)), data = data)$correlated
    paste(found$first, found$second)
  }
  expect_length(pairs(x), 0)
  expect_output(print(summary(dhpca(x, 5), data = x)), "No pair of variables")
  expect_warning(summary(dhpca(x, 5), x), "data = x", class = "dhpca_warning_ignored")
  copied <- cbind(x, setNames(x[c(1, 8, 17)] + rnorm(8400, sd = 0.5), c("a", "b", "c")))
  for (method in c("deflated", "ml")) {
    expect_setequal(pairs(copied, method)[1:3], c("A1 a", "C3 b", "N2 c"))
  }
  expect_output(print(summary(dhpca(copied, 5), data = copied)), "`N2`\\s+and\\s+`c`.*drop\\s+one")
})

test_that("a pair's correlation is that of its noise, and independent noise raises no alarm", {
  withr::local_seed(1)
  sim <- standard(10)
  pairs <- function(x, ...) summary(quietly(dhpca(x, 3, ...)), data = x)$correlated
  for (method in c("deflated", "ml")) expect_identical(nrow(pairs(sim$x, method)), 0L)
  expect_identical(nrow(pairs(sim$x[1:40, ])) + nrow(pairs(questionnaire(), "ml")), 0L)
  noise <- matrix(rnorm(1e5), 1000)
  noise[, 2] <- 0.45 * noise[, 1] + sqrt(1 - 0.45^2) * noise[, 2]
  noise[, 4] <- 0.22 * noise[, 3] + sqrt(1 - 0.22^2) * noise[, 4]
  x <- 3 * sim$signal + noise
  for (data in list(x, with_holes(x, 0.2))) {
    expect_equal(
      pairs(data), data.frame(first = "1", second = "2", correlation = 0.45), tolerance = 0.15
    )
  }
})

test_that("two strong items of a factor that has a third are not a lone pair", {
  loadings <- kronecker(diag(2), c(0.75, 0.75, 0.5))
  fit <- dhpca(covmat = `diag<-`(tcrossprod(loadings), 1), rank = 2, method = "ml")
  x <- matrix(withr::with_seed(1, rnorm(6000)), 1000) %*% chol(fitted(fit, type = "covariance"))
  expect_identical(nrow(summary(fit, data = x)$correlated), 0L)
})

test_that("every pair of 1,500 variables is looked at, however little they load", {
  withr::local_seed(1)
  x <- matrix(rnorm(15e4), 100) + rnorm(100) %o% rep(c(0, 3), c(2, 1498))
  x[, 2] <- x[, 1] + x[, 2] / 4
  found <- summary(dhpca(x, 1), data = x)$correlated
  expect_identical(c(found$first[[1]], found$second[[1]]), c("1", "2"))
})
