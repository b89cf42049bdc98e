uneven_counts <- function() {
  withr::local_seed(1)
  profiles <- matrix(rgamma(600, 1), 200) %*% matrix(rgamma(120, 1), 3)
  matrix(rpois(8000, 3 * profiles * rlnorm(200)), 200, dimnames = list(NULL, paste0("g", 1:40)))
}

test_that("with svd it is correspondence analysis", {
  skip_if_not_installed("MASS")
  x <- uneven_counts()
  peer <- MASS::corresp(x, nf = 2)
  fit <- dhpca(x, 2, "svd", counts = TRUE)
  expect_equal(fit$sdev^2 * 199 / sum(x), peer$cor^2)
  expect_equal(abs(diag(cor(fit$x, peer$rscore))), c(1, 1))
  expect_lt(subspace_error(fit$rotation / fit$scale, peer$cscore), 1e-6)
  whole <- quietly(dhpca(x, 39, "svd", counts = TRUE))
  expect_equal(fitted(whole), x + 0)
})

test_that("every storage and method takes counts, in predict() too", {
  skip_if_not_installed("Matrix")
  x <- uneven_counts()
  sparse <- Matrix::Matrix(x, sparse = TRUE)
  for (method in c("deflated", "ml", "separable")) {
    fit <- dhpca(x, 2, method, counts = TRUE)
    # Poisson noise has variance 1 in these units.
    expect_equal(mean(fit$noise_var), 1, tolerance = 0.05)
    expect_same_fit(dhpca(sparse, 2, method, counts = TRUE), fit)
    for (rows in list(t(x), Matrix::t(sparse))) {
      expect_same_fit(dhpca(rows, 2, method, variables = "rows", counts = TRUE), fit)
    }
    expect_equal(predict(fit, sparse[1:9, 40:1]), fit$x[1:9, ])
  }
  expect_identical(select_rank(sparse, counts = TRUE)$rank, 2L)
})

test_that("empty rows and columns are reported, and bad counts refused", {
  x <- uneven_counts()
  padded <- rbind(0, cbind(x, none = 0))
  expect_message(fit <- dhpca(padded, 2, counts = TRUE), "all zero.*`none`.*\\(1\\)")
  expect_equal(fit$x, rbind(NA, dhpca(x, 2, counts = TRUE)$x))
  expect_equal(predict(fit, padded), fit$x)
  expect_dhpca_error(dhpca(replace(x, 1, -1), 2, counts = TRUE), "counts", "negative")
  expect_dhpca_error(predict(fit, replace(x, 1, -1)), "counts", "newdata")
  expect_dhpca_error(dhpca(replace(x, 1, NA), 2, counts = TRUE), "missing", "totals")
  expect_dhpca_error(dhpca(x, 2, scale = TRUE, counts = TRUE), "counts", "scale")
  expect_dhpca_error(dhpca(dhpca_moments(x), 2, counts = TRUE), "counts", "observations")
})
