case_weights <- withr::with_seed(1, rexp(80))

test_that("weights give the covariance of cov.wt(), for every method and storage", {
  skip_if_not_installed("Matrix")
  x <- small_data()
  kish <- sum(case_weights)^2 / sum(case_weights^2)
  for (center in c(TRUE, FALSE)) {
    peer <- cov.wt(x, case_weights / sum(case_weights), center = center)
    for (method in setdiff(names(method_table()), "separable")) {
      fit_of <- function(...) quietly(dhpca(..., rank = 2, method = method, scale = TRUE))
      expected <- fit_of(covmat = peer$cov, n_obs = kish)
      fit <- fit_of(x, center = center, weights = case_weights)
      expect_same_fit(fit, expected, 1e-5, c(without_scores, "n_obs"))
      sparse <- fit_of(
        Matrix::Matrix(t(x), sparse = TRUE), center = center, weights = 1e200 * case_weights,
        variables = "rows", control = dhpca_control(solver = "matrix_free")
      )
      expect_same_fit(sparse, fit, 1e-5)
    }
  }
  expect_equal(dhpca(x, 2, weights = case_weights)$center, cov.wt(x, case_weights)$center)
  expect_dhpca_error(confint(dhpca(x, 2, weights = case_weights)), "intervals", "weights")
})

test_that("a zero weight leaves the row out of the fit, but scores it", {
  x <- with_holes(small_data(), 0.05)
  x[1:5, ] <- 1e6
  weights <- rep(0:1, c(5, 75))
  for (method in c("deflated", "ml", "separable")) {
    fit <- dhpca(x, 2, method, weights = weights)
    expect_same_fit(fit, dhpca(x[-(1:5), ], 2, method), fields = c(without_scores, "n_obs"))
    expect_equal(fit$x, predict(fit, x))
  }
  expect_equal(select_rank(x, weights = weights), select_rank(x[-(1:5), ]))
})

test_that("weights reach missing cells and a very strong component", {
  x <- with_holes(small_data(n_obs = 400), 0.15)
  times <- rep(1:2, 200)
  expect_lt(subspace_error(dhpca(x, 2, weights = times), dhpca(x[rep(1:400, times), ], 2)), 1e-3)
  errors <- sapply(c(1e3, 1e11), function(k) error_of(standard(k), weights = rep(1:2, 500)))
  expect_equal(errors[[1]], errors[[2]], tolerance = 0.01)
})

test_that("weighted moments merge, and a formula finds its weights in the data", {
  x <- small_data()
  pieces <- lapply(list(1:30, 31:80), function(i) dhpca_moments(x[i, ], weights = case_weights[i]))
  merged <- do.call(c, c(pieces, list(dhpca_moments(x, weights = numeric(80)))))
  expect_equal(merged$crossprod / (merged$n_obs - 1), cov.wt(x, case_weights)$cov)
  frame <- data.frame(replace(x, 2, NA), w = case_weights)
  fit <- dhpca(~ . - w, frame, 2, subset = -1, na.action = na.omit, weights = w)
  expect_same_fit(fit, dhpca(x[-(1:2), ], 2, weights = case_weights[-(1:2)]))
})

test_that("bad weights are refused", {
  wrong <- list(
    negative = replace(case_weights, 3, -1), missing = replace(case_weights, 3, NA),
    "80 numbers" = 1:3, "zero for every" = numeric(80), character = letters
  )
  for (i in seq_along(wrong)) {
    expect_dhpca_error(dhpca(small_data(), 2, weights = wrong[[i]]), "weights", names(wrong)[i])
  }
  expect_dhpca_error(dhpca(covmat = diag(3), rank = 1, weights = 1:3), "weights", "cov.wt")
})
