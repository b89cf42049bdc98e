skip_if_not_installed("Matrix")

sparse_counts <- function(n_obs = 300, n_vars = 40) {
  x <- withr::with_seed(1, simulate_poisson(n_obs, n_vars, 2)$x)
  structure(x + 0, dimnames = list(NULL, paste0("g", seq_len(n_vars))))
}

test_that("every sparse class gives the fit of its dense equal", {
  general <- Matrix::Matrix(sparse_counts(), sparse = TRUE)
  square <- Matrix::crossprod(general > 1, general > 1)
  classes <- list(
    general, as(general, "RsparseMatrix"), as(general, "TsparseMatrix"), general > 1,
    as(general, "nMatrix"), as(general, "denseMatrix"), Matrix::forceSymmetric(square),
    Matrix::diagN2U(Matrix::triu(square / 300)), as(Matrix::forceSymmetric(square), "RsparseMatrix")
  )
  for (x in classes) {
    for (variables in c("columns", "rows")) {
      control <- dhpca_control(solver = "matrix_free")
      fit <- quietly(dhpca(x, 1, variables = variables, control = control))
      expect_same_fit(fit, quietly(dhpca(as.matrix(x), 1, variables = variables)), 1e-5)
    }
  }
})

test_that("sparse data is centred and scaled as scale() does, by every solver", {
  x <- sparse_counts()
  x[, 1] <- x[, 1] + 1e8
  sparse <- Matrix::Matrix(x, sparse = TRUE)
  for (solver in solvers) {
    for (scale in c(TRUE, FALSE)) {
      control <- dhpca_control(solver = solver)
      fit <- dhpca(sparse, 1, scale = scale, control = control)
      expect_same_fit(fit, dhpca(scale(x, TRUE, scale), 1, center = FALSE), 1e-5)
      raw <- dhpca(sparse[, -1], 1, center = FALSE, scale = scale, control = control)
      expect_same_fit(raw, dhpca(scale(x[, -1], FALSE, scale), 1, center = FALSE), 1e-5)
    }
  }
  expect_equal(predict(fit, sparse[, 40:1]), fit$x, tolerance = 1e-6)
})

test_that("a huge mean costs a sparse product no digits", {
  x <- sparse_counts()
  x[, 7] <- x[, 7] + 1e12
  sparse <- Matrix::Matrix(x, sparse = TRUE)
  control <- dhpca_control(solver = "matrix_free")
  expect_same_fit(dhpca(sparse, 1, control = control), dhpca(x, 1))
  expect_same_fit(dhpca(Matrix::t(sparse), 1, variables = "rows", control = control), dhpca(x, 1))
})

test_that("every path gives the dense path's subspace", {
  for (kappa in c(10, 1000)) {
    x <- standard(kappa)$x
    sparse <- Matrix::Matrix(x, sparse = TRUE)
    free <- dhpca_control(solver = "matrix_free")
    expected <- dhpca(x, 3, control = dhpca_control(solver = "dense"))
    paths <- list(
      dhpca(x, 3, control = dhpca_control(solver = "iterative")), dhpca(x, 3, control = free),
      dhpca(sparse, 3), dhpca(sparse, 3, control = free),
      dhpca(Matrix::t(sparse), 3, variables = "rows", control = free),
      dhpca(dhpca_collect(split(1:1000, rep(1:4, 250)), function(rows) x[rows, ]), 3)
    )
    for (fit in paths) expect_lt(subspace_error(fit, expected), 1e-5)
  }
  extreme <- standard(1e12)
  fit <- dhpca(Matrix::Matrix(extreme$x, sparse = TRUE), 3, center = FALSE, control = free)
  expect_equal(subspace_error(fit, extreme$u), error_of(standard(10)), tolerance = 0.02)
})

test_that("sparse data is never made dense", {
  withr::local_seed(1)
  size <- 12000
  rows <- sample(size, 3e5, TRUE)
  columns <- 2 * sample(size / 2, 3e5, TRUE) - xor(rows %% 2 == 0, runif(3e5) < 0.1)
  x <- Matrix::sparseMatrix(rows, columns, x = 1, dims = c(size, size))
  peak <- peak_bytes({
    fit <- dhpca(x, 1)
    summary(fit)
    scores <- predict(fit, x)
    quietly(select_rank(x, max_rank = 1))
  })
  expect_lt(peak, 8 * size^2 / 4)
  expect_gt(abs(cor(scores[, 1], seq_len(size) %% 2)), 0.9)
})

test_that("damaged slots are refused", {
  x <- Matrix::Matrix(sparse_counts(), sparse = TRUE)
  outside <- short <- x
  outside@i[5] <- 1000L
  short@x <- short@x[-1]
  for (damaged in list(outside, short)) expect_dhpca_error(dhpca(damaged, 1), "sparse")
  x@x[1] <- Inf
  expect_dhpca_error(dhpca(x, 1), "non_finite", "`g1`")
})
