test_that("30% missing costs little, at any condition number", {
  for (kappa in c(1, 20, 1000, 1e5)) {
    sim <- standard(kappa, strength = 1.5)
    fit <- dhpca(with_holes(sim$x, 0.3), 3)
    expect_true(fit$converged)
    expect_lt(subspace_error(fit, sim$u), 1.5 * subspace_error(dhpca(sim$x, 3), sim$u))
    expect_equal(fit$noise_var, sim$noise_sd^2, tolerance = 0.1)
    expect_equal(fit$sdev / dhpca(sim$x, 3)$sdev, rep(1, 3), tolerance = 0.02)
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

test_that("one missing cell leaves every method where it was", {
  skip_if_not_installed("psych")
  x <- as.matrix(na.omit(psych::bfi[1:25]))
  y <- replace(x, 1, NA)
  for (method in names(method_table())) {
    fits <- lapply(list(x, y), function(data) quietly(dhpca(data, 8, method, scale = TRUE)))
    expect_lt(subspace_error(fits[[1]], fits[[2]]), 0.02)
    expect_equal(fits[[2]]$noise_var, fits[[1]]$noise_var, tolerance = 0.005)
  }
  expect_identical(quietly(select_rank(y))$rank, quietly(select_rank(x))$rank)
  strong <- standard(1e10)$x
  expect_lt(subspace_error(dhpca(replace(strong, 1, NA), 3), dhpca(strong, 3)), 0.02)
})

test_that("rarely seen variables do not take over", {
  withr::local_seed(1)
  n <- 24
  p <- 300
  x <- 25 + rep(rnorm(p, sd = 2), each = n) + outer(rep(0:1, each = 12), rnorm(p, sd = 0.7)) +
    outer(rnorm(n), rnorm(p, sd = 0.3)) + rnorm(n * p) * rep(runif(p, 0.2, 0.6), each = n)
  y <- replace(x, runif(n * p) < rep(rbeta(p, 0.6, 2), each = n), NA)
  seen <- colSums(!is.na(y)) > 0
  # Column means give 0.69, and probabilistic PCA 0.53.
  expect_lt(sqrt(mean((fitted(dhpca(y[, seen], 2)) - x[, seen])[is.na(y[, seen])]^2)), 0.53)
})

test_that("a skipped page is filled better than by its means", {
  skip_if_not_installed("psych")
  x <- y <- as.matrix(na.omit(psych::bfi[1:25]))
  y[1:200, 16:25] <- NA
  error <- function(fills) sqrt(mean((fills - x)[is.na(y)]^2))
  expect_lt(error(fitted(dhpca(y, 5))), 0.97 * error(rep(colMeans(y, TRUE), each = nrow(x))))
})

test_that("sets of variables that nothing links are named", {
  x <- small_data(n_obs = 300)
  x[1:100, -(1:4)] <- x[101:200, -(5:8)] <- x[201:300, -(8:12)] <- NA
  expect_warning(
    fit <- dhpca(x, 1), "(`a`, `b`, `c`, `d`); (`e`", fixed = TRUE, class = "dhpca_warning_unlinked"
  )
  expect_identical(fit$diagnostics$unlinked, list(1:4, 5:12))
  expect_no_warning(dhpca(x[101:300, 5:12], 1))
})

test_that("fitted() fills the holes of exact data", {
  x <- standard(10, omega = 0)$x[1:200, 1:30] + 5
  fit <- quietly(dhpca(with_holes(x, 0.2), 3))
  expect_equal(fitted(fit), x, tolerance = 1e-6)
})

test_that("a fill that has not settled is not called converged", {
  control <- dhpca_control(max_iterations = 2)
  expect_warning(
    dhpca(with_holes(small_data(), 0.3), 2, "svd", control = control),
    class = "dhpca_warning_not_converged"
  )
})

test_that("incomplete data is fitted under a very strong component, or says that it is not", {
  fit <- function(kappa) dhpca(with_holes(standard(kappa)$x[1:200, 1:30], 0.1), 3)
  expect_equal(fit(1e10)$noise_var, fit(1e4)$noise_var, tolerance = 0.01)
  expect_warning(fit(1e14), class = "dhpca_warning_precision")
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

test_that("a fit under case weights is centred under those weights", {
  weights <- rep(c(1, 9), 40)
  x <- with_holes(small_data(), 0.1)
  fit <- dhpca(x, 2, "ml", weights = weights, control = dhpca_control(tol = 1e-10))
  expect_equal(fit$center, cov.wt(predict(fit, x, "completed"), weights)$center, tolerance = 1e-4)
})

test_that("a variable seen five times is not taken for noiseless", {
  errors <- sapply(1:4, function(seed) {
    x <- small_data(seed, 200)
    rare <- replace(x, row(x) > 5 & col(x) <= 3, NA)
    noise <- function(data) quietly(dhpca(data, 2, "ml"))$noise_var[1:3]
    abs(log(noise(rare) / noise(x)))
  })
  expect_lt(mean(errors), 0.9)
})

test_that("a fill is within a small part of the noise of its limit, and nearer at a lower `tol`", {
  x <- with_holes(small_data(), 0.3)
  fill_at <- function(tol) fitted(dhpca(x, 2, "svd", control = dhpca_control(tol = tol)))[is.na(x)]
  limit <- fill_at(1e-14)
  distance <- sd(fill_at(1e-6) - limit)
  expect_lt(distance, 0.01)
  expect_lt(sd(fill_at(1e-10) - limit), distance / 10)
})

test_that("a variable that varies only in the incomplete row does not decide that row's fill", {
  withr::local_seed(1)
  x <- matrix(rnorm(900), 300) %*% matrix(rnorm(1800), 3) + rnorm(18e4)
  x <- cbind(x, 1:300 == 2)
  for (method in c("deflated", "ml")) {
    expected <- quietly(dhpca(x, 3, method))
    fit <- quietly(dhpca(replace(x, cbind(2, 3), NA), 3, method))
    expect_equal(fit$sdev, expected$sdev, tolerance = 1e-3)
    expect_lt(subspace_error(fit, expected), 0.01)
  }
})

test_that("an exact copy leaves no test, and too strong a component no precision", {
  x <- small_data(n_obs = 200)
  copied <- with_holes(cbind(x, copy = x[, 1]), 0.1)
  fits <- lapply(2:3, function(rank) quietly(dhpca(copied, rank, "ml")))
  expect_message(table <- anova(fits[[1]], fits[[2]]), "no maximum")
  expect_true(is.na(table$`Pr(>Chisq)`[[2]]))
  strong <- withr::with_seed(1, simulate_lowrank(300, 12, c(1e14, 40, 40), 1)$x)
  expect_warning(dhpca(with_holes(strong, 0.2), 3), class = "dhpca_warning_precision")
})
