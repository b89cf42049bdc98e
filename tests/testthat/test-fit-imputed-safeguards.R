test_that("an exact factor model is recovered in closed form", {
  loading <- c(0.9, 0.8, 0.7, 0.6, 0.5)
  noise <- c(0.1, 2, 0.5, 4, 1)
  fit <- dhpca(covmat = tcrossprod(loading) + diag(noise), rank = 1)
  expect_equal(fit$noise_var, noise, tolerance = 1e-9)
  expect_equal(as.vector(fit$loadings), loading, tolerance = 1e-9)
  expect_equal(fit$total_var, sum(loading^2, noise))
})

test_that("the error does not depend on the condition number", {
  for (solver in solvers) {
    errors <- sapply(c(10, 1e3, 1e6), function(kappa) {
      error_of(standard(kappa), control = dhpca_control(solver = solver))
    })
    expect_lt(max(abs(errors / errors[[1]] - 1)), 0.1)
    expect_lt(errors[[1]], 0.35)
  }
})

test_that("the safeguards leave the paper's answer alone where it works", {
  x <- standard(5, strength = 2, omega = 1)$x + withr::with_seed(3, rnorm(1e5, sd = 0.3))
  plain <- dhpca(x, 3, control = dhpca_control(safeguards = FALSE))
  expect_same_fit(dhpca(x, 3), plain, 1e-5)
})

test_that("noiseless data is recovered", {
  for (kappa in c(1, 100, 1e6)) expect_lt(error_of(standard(kappa, omega = 0)), 1e-6)
})

test_that("too high a rank costs the real components little", {
  spare <- 0
  for (seed in 1:12) {
    sim <- standard(10, seed = seed)
    fit <- dhpca(sim$x, 6, center = FALSE)
    expect_lt(subspace_error(fit$rotation[, 1:3], sim$u), 1.15 * error_of(sim))
    spare <- spare + fit$diagnostics$n_spare
  }
  expect_gt(spare, 0)
})

test_that("the noise is that of principal-axis factoring", {
  skip_if_not_installed("psych")
  peer <- psych::fa(
    Harman74.cor$cov, 4,
    fm = "pa", rotate = "none", min.err = 1e-10, max.iter = 1e4
  )
  fit <- dhpca(covmat = Harman74.cor, rank = 4)
  expect_lt(max(abs(fit$noise_var - peer$uniquenesses)), 1e-4)
  expect_equal(fit$n_obs, 145)
})

test_that("real data converges, and fits the covariances no worse than PCA", {
  cases <- expand.grid(rank = 1:3, scale = c(FALSE, TRUE))
  for (x in list(iris[1:4], mtcars, USArrests, longley, state.x77, attitude, swiss)) {
    for (i in seq_len(nrow(cases))) {
      fit <- quietly(dhpca(x, cases$rank[i], scale = cases$scale[i]))
      covariance <- cov(scale(x, scale = cases$scale[i]))
      pca <- eigen(covariance)
      kept <- seq_len(fit$rank)
      pca_loadings <- t(t(pca$vectors[, kept]) * sqrt(pca$values[kept]))
      expect_true(fit$converged && all(fit$noise_var >= 0))
      expect_lte(
        off_diagonal_residual(covariance, fit$loadings),
        off_diagonal_residual(covariance, pca_loadings)
      )
    }
  }
})

test_that("a poor local minimum gives way to descent from PCA", {
  engine <- new_engine(dhpca_control())
  problem <- with_gram(prepare_data(mtcars, new_preparation(engine, scale = TRUE))$problem, 2)
  settings <- new_settings()
  poor <- leading_pairs(problem, 2, -problem$gram$diagonal, 1e-8)
  expect_equal(no_worse_than_pca(poor, problem, settings)$noise, impute(problem, 2, settings)$noise,
    tolerance = 1e-5
  )
})

test_that("eigenvalues tied at the cut are all found", {
  for (solver in c("dense", "iterative")) {
    leading <- function(covmat, rank) {
      dhpca(covmat = covmat, rank = rank, method = "svd", control = dhpca_control(solver = solver))
    }
    for (size in 8:24) expect_equal(leading(diag(size) - 1 / size, 1)$sdev, 1)
    fit <- leading(diag(10) * 0.5 + 0.5, 2)
    expect_equal(fit$sdev^2, c(5.5, 0.5))
    expect_equal(crossprod(fit$rotation), diag(2), ignore_attr = TRUE)
  }
})

test_that("uncorrelated groups of variables each get their component", {
  strength <- rep(c(1e4, 9, 4), each = 40)
  group <- rep(1:3, each = 40)
  covmat <- outer(group, group, "==") * strength / 40 + diag(seq(0.1, 3, length.out = 120))
  fit <- dhpca(covmat = covmat, rank = 3, control = dhpca_control(solver = "iterative"))
  expect_equal(fit$sdev^2, c(1e4, 9, 4), tolerance = 1e-7)
})

test_that("a variable in huge units does not drown the other components, in any solver", {
  for (seed in 1:6) {
    withr::local_seed(seed)
    x <- matrix(rnorm(600), 100) %*% matrix(rnorm(240), 6) + rnorm(4000)
    # The huge variable is the first component, and the rest are those of what it leaves.
    expected <- dhpca(residuals(lm(x[, -1] ~ x[, 1])), 5)$sdev
    x[, 1] <- x[, 1] * 1e8
    for (solver in c("dense", "iterative", "matrix_free")) {
      fit <- quietly(dhpca(x, 6, control = dhpca_control(solver = solver)))
      expect_equal(fit$sdev[2:5], expected[1:4], tolerance = 0.05)
    }
    expect_true(all(quietly(dhpca(covmat = cov(x), rank = 6))$sdev > 1))
  }
})
