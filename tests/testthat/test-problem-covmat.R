test_that("an impossible covariance is refused, with the variables at fault", {
  slip <- function(value, matrix = cor(attitude)) replace(matrix, c(2, 8), value)
  for (covmat in list(slip(2.97), slip(1.01), 4 * slip(1.3))) {
    expect_dhpca_error(dhpca(covmat = covmat, rank = 2), "covmat", "`rating`, `complaints`")
  }
  expect_dhpca_error(dhpca(covmat = slip(-0.83), rank = 2), "covmat", "impossible.*`rating`, `comp")
  large <- 0.5^abs(outer(1:250, 1:250, "-"))
  expect_silent(dhpca(covmat = large, rank = 2))
  large[7:9, 7:9] <- c(1, 0.9, -0.9, 0.9, 1, 0.9, -0.9, 0.9, 1)
  expect_dhpca_error(dhpca(covmat = large, rank = 2), "covmat", "7, 8, 9")
})

test_that("a pairwise matrix that is a little indefinite is fitted, with a message", {
  pairwise <- cor(with_holes(as.matrix(mtcars), 0.15), use = "pairwise")
  lowest <- signif(min(eigen(pairwise)$values), 2)
  expect_lt(lowest, -0.01)
  expect_message(
    fit <- dhpca(covmat = pairwise, rank = 2), format(lowest), class = "dhpca_message_indefinite"
  )
  expect_lt(subspace_error(fit, dhpca(mtcars, 2, scale = TRUE)), 0.2)
  expect_silent(dhpca(covmat = round(cor(t(small_data()))[1:30, 1:30], 5), rank = 1))
})

test_that("a fit with no centre or scale says so when it is given raw data", {
  centred <- scale(attitude, scale = FALSE)
  correlation <- dhpca(covmat = cor(attitude), rank = 2)
  for (data in list(attitude, centred, attitude[1, ])) {
    expect_warning(predict(correlation, data), "or scale", class = "dhpca_warning_unstandardised")
  }
  covariance <- dhpca(covmat = cov(attitude), rank = 2)
  expect_warning(
    predict(covariance, attitude), "no centre,", class = "dhpca_warning_unstandardised"
  )
  expect_silent(predict(correlation, scale(attitude)))
  expect_silent(predict(correlation, scale(attitude)[1, ]))
  expect_silent(predict(covariance, centred))
  with_centre <- dhpca(covmat = cov.wt(attitude), rank = 2)
  expect_silent(predict(with_centre, attitude + 99))
  expect_dhpca_error(dhpca(attitude, 2, cor = "poly"), "argument", "polychoric.*`covmat`")
})
