test_that("30% missing costs little, at any condition number", {
  for (kappa in c(1, 20, 1000)) {
    sim <- standard(kappa, strength = 1.5)
    fit <- dhpca(with_holes(sim$x, 0.3), 3)
    expect_true(fit$converged)
    expect_lt(subspace_error(fit, sim$u), 1.5 * subspace_error(dhpca(sim$x, 3), sim$u))
    expect_equal(fit$noise_var, sim$noise_sd^2, tolerance = 0.1)
  }
})

test_that("uneven missingness and pairs never seen together are fitted", {
  sim <- standard(100, strength = 1.5)
  complete <- error_of(sim)
  uneven <- with_holes(sim$x, outer(seq(0.1, 1, length.out = 1000), seq(0, 0.9, length.out = 100)))
  expect_lt(subspace_error(dhpca(uneven, 3, center = FALSE), sim$u), 1.6 * complete)
  apart <- sim$x
  apart[1:500, 1:30] <- NA
  apart[501:1000, 31:60] <- NA
  fits <- lapply(
    solvers, function(solver) dhpca(apart, 3, control = dhpca_control(solver = solver))
  )
  expect_lt(subspace_error(fits[[1]], sim$u), 1.6 * complete)
  expect_lt(subspace_error(fits[[1]], fits[[3]]), 1e-5)
})

test_that("with one cell missing the fit is nearly that of maximum likelihood", {
  x <- small_data(n_obs = 2000) + withr::with_seed(2, rnorm(24000, sd = 0.5))
  peer <- factanal(x, 2)
  fit <- dhpca(replace(x, 1, NA), 2, scale = TRUE)
  expect_equal(fit$noise_var, peer$uniquenesses, tolerance = 2e-3)
  expect_equal(tcrossprod(fit$loadings), tcrossprod(peer$loadings), tolerance = 2e-3)
})

test_that("fitted() fills the holes of exact data", {
  x <- standard(10, omega = 0)$x[1:200, 1:30] + 5
  fit <- quietly(dhpca(with_holes(x, 0.2), 3))
  expect_equal(fitted(fit), x, tolerance = 1e-6)
})

test_that("a step that fails is not taken for convergence", {
  model <- list(mean = 0, loadings = diag(1), noise = 1)
  failing <- function(model, floor) list(model = model, deviance = Inf)
  expect_false(accelerate_em(model, failing, identity, dhpca_control())$converged)
})

test_that("incomplete data past the reach of floating point says so", {
  x <- with_holes(standard(1e10)$x[1:200, 1:30], 0.1)
  control <- dhpca_control(max_iterations = 5)
  expect_warning(dhpca(x, 3, control = control), class = "dhpca_warning_precision")
})

test_that("the baselines use the pairwise Gram matrix", {
  x <- with_holes(small_data(), 0.2)
  zeroed <- replace(scale(x, scale = FALSE), is.na(x), 0)
  pairwise <- crossprod(zeroed) / (crossprod(!is.na(x)) - 1)
  for (method in c("svd", "diagonal_deleted", "heteropca")) {
    expected <- quietly(dhpca(covmat = pairwise, rank = 2, method = method))
    expect_same_fit(quietly(dhpca(x, 2, method)), expected, fields = without_scores)
  }
})

test_that("incomplete rows are scored by least squares", {
  x <- small_data()
  fit <- dhpca(x, 2)
  rows <- x[1:4, ]
  rows[1, c(2, 5, 9)] <- NA
  rows[2, -1] <- NA
  rows[3, ] <- NA
  scores <- predict(fit, rows)
  seen <- !is.na(rows[1, ])
  expect_equal(scores[1, ], qr.solve(fit$rotation[seen, ], (rows[1, ] - fit$center)[seen]))
  expect_true(all(abs(scores[2, ]) < 4 * fit$sdev))
  expect_true(all(is.na(scores[3, ])))
  expect_equal(scores[4, ], fit$x[4, ])
  holed <- with_holes(x, 0.2)
  fit <- dhpca(holed, 2, scale = TRUE)
  expect_equal(predict(fit, holed), fit$x)
})

test_that("missing cells work in every storage", {
  skip_if_not_installed("Matrix")
  x <- with_holes(cbind(round(3 * small_data()), flat = 2), 0.1)
  expected <- dhpca(x, 2)
  expect_identical(unname(expected$rotation["flat", ]), c(0, 0))
  integers <- t(x)
  storage.mode(integers) <- "integer"
  expect_same_fit(dhpca(integers, 2, variables = "rows"), expected)
  expect_same_fit(dhpca(Matrix::Matrix(x, sparse = TRUE), 2), expected)
})
