test_that("published mode is the paper's algorithm, block for block", {
  settings <- list(c(1, 1, 1), c(5, 1, 1), c(100, 1, 1), c(100, 10, 10, 1, 1))
  for (strengths in settings) {
    sim <- withr::with_seed(2, simulate_lowrank(600, 60, 25 * strengths, 1))
    y <- t(sim$x)
    truth <- paper_deflated(y, length(strengths))
    for (solver in solvers) {
      control <- published(solver = solver)
      fit <- dhpca(y, length(strengths), variables = "rows", center = FALSE, control = control)
      expect_lt(subspace_error(fit, truth$u), 1e-7)
      expect_equal(fit$blocks$rank, truth$ranks)
      expect_true(all(fit$blocks$iterations == 10))
    }
  }
})

test_that("the baselines run as published, also where they fail", {
  for (kappa in c(1, 5)) {
    sim <- standard(kappa)
    for (method in c("svd", "diagonal_deleted", "heteropca")) {
      truth <- paper_basis(t(sim$x), 3, method)
      for (solver in solvers) {
        control <- dhpca_control(solver = solver)
        fit <- quietly(dhpca(sim$x, 3, method, center = FALSE, control = control))
        expect_lt(subspace_error(fit, truth), 1e-7)
      }
    }
  }
  expect_identical(fit$blocks$iterations, 100L)
})

test_that("each block takes its own number of iterations", {
  sim <- standard(100, weakest = c(10, 1))
  control <- dhpca_control(iterations = c(3, 1), safeguards = FALSE)
  fit <- quietly(dhpca(sim$x, 3, center = FALSE, control = control))
  truth <- paper_deflated(t(sim$x), 3, c(3, 1))
  expect_identical(fit$blocks$iterations, c(3L, 1L, 1L))
  expect_lt(subspace_error(fit, truth$u), 1e-7)
})

test_that("`gap` sets how unequal a block may be", {
  x <- standard(3, strength = 3)$x
  expect_identical(dhpca(x, 3)$blocks$rank, c(1L, 3L))
  expect_identical(dhpca(x, 3, control = dhpca_control(gap = 20))$blocks$rank, 3L)
})

test_that("method = 'svd' is prcomp()", {
  fit <- dhpca(mtcars, 3, "svd", scale = TRUE)
  peer <- prcomp(mtcars, scale. = TRUE)
  expect_equal(fit$sdev, peer$sdev[1:3])
  expect_equal(abs(fit$rotation), abs(peer$rotation[, 1:3]))
  expect_equal(abs(fit$x), abs(peer$x[, 1:3]))
  expect_equal(fit$total_var, 11)
  expect_equal(fit[c("center", "scale")], unclass(peer)[c("center", "scale")])
})

test_that("a negative eigenvalue kept by the paper's ordering is reported", {
  expect_warning(fit <- dhpca(mtcars, 2, control = published()), class = "dhpca_warning_zero_sdev")
  expect_identical(fit$sdev[[2]], 0)
})

test_that("towering variables give one answer at any size, from every solver and from covmat", {
  x <- withr::with_seed(1, simulate_lowrank(500, 40, c(90, 60, 30), 1)$x)
  for (tall in list(1, 1:2)) {
    strengths <- function(units, fit_of = dhpca, ...) {
      units <- replace(rep(1, 40), tall, units)
      fit <- quietly(fit_of(scale_columns(x, units), 3, control = dhpca_control(...)))
      unname(fit$noise_var / units^2)
    }
    # At this size nothing is rescaled, and the answer is already near its limit.
    expected <- strengths(200)
    for (units in list(1e5, 1e7, c(1e9, 1e6)[seq_along(tall)])) {
      for (solver in solvers) expect_equal(
        strengths(units, solver = solver), expected, tolerance = 2e-3
      )
      from_covmat <- function(x, rank, ...) dhpca(covmat = cov(x), n_obs = 500, rank = rank, ...)
      expect_equal(strengths(units, from_covmat), expected, tolerance = 2e-3)
    }
  }
})

mean_ratio <- function(simulate, draws = 6) {
  errors <- sapply(seq_len(draws), function(seed) {
    sim <- simulate(seed)
    c(error_of(sim, method = "weighted"), error_of(sim))
  })
  mean(errors[1, ]) / mean(errors[2, ])
}

test_that("weighting is its formula", {
  x <- small_data()
  noise <- dhpca(x, 2)$noise_var
  deviation <- sqrt(pmax(noise, median(noise[noise > 0]) / 100))
  whitened <- eigen((cov(x) - diag(noise)) / tcrossprod(deviation))
  loadings <- deviation * whitened$vectors[, 1:2] %*% diag(sqrt(whitened$values[1:2]))
  fit <- dhpca(x, 2, "weighted")
  expect_equal(tcrossprod(fit$loadings), tcrossprod(loadings), ignore_attr = TRUE)
  expect_equal(crossprod(fit$rotation), diag(2), ignore_attr = TRUE)
})

test_that("weighting lowers the error under unequal noise", {
  expect_lt(mean_ratio(function(seed) standard(5, seed = seed)), 0.88)
  expect_lt(mean_ratio(function(seed) standard(5, omega = 2, seed = seed)), 0.55)
  expect_lt(mean_ratio(function(seed) withr::with_seed(seed, simulate_poisson(1000, 100, 10))), 1)
})

test_that("weighting costs nothing under equal noise", {
  equal_noise <- function(seed) {
    sim <- standard(5, omega = 0, seed = seed)
    sim$x <- sim$x + withr::with_seed(100 + seed, rnorm(1e5, sd = 0.58))
    sim
  }
  expect_equal(mean_ratio(equal_noise), 1, tolerance = 0.02)
})

test_that("the off-diagonal loss is the squared residual of the covariances, less a constant", {
  problem <- with_gram(problem_of(small_data()), 2)
  covariances <- problem$gram$off_diagonal
  fit <- leading_pairs(problem, 2, problem$gram$diagonal / 2, 1e-10)
  residual <- off_diagonal_residual(covariances, scale_columns(fit$vectors, sqrt(fit$values)))
  expect_equal(off_diagonal_loss(fit, problem), residual^2 - sum(covariances^2))
})
