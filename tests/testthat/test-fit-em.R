tight <- function(...) dhpca_control(tol = 1e-11, ...)

test_that("every method runs on the covariance that the seen cells lead one to expect", {
  x <- with_holes(paired_factors(), 0.4)
  x <- x[rowSums(!is.na(x)) > 0, ]
  for (pairs in list(NULL, some_pairs)) {
    ml <- dhpca(x, 3, "ml", correlated = pairs, control = tight())
    expected <- expected_covariance(x, ml)
    for (method in c("ml", "deflated", if (is.null(pairs)) c("svd", "weighted"))) {
      truth <- dhpca(covmat = expected, rank = 3, method = method, correlated = pairs)
      for (solver in solvers) {
        fit <- dhpca(x, 3, method, correlated = pairs, control = tight(solver = solver))
        expect_same_fit(fit, truth, 1e-4, c(without_scores, "center", "correlated"))
      }
    }
  }
})

test_that("half of the cells missing leaves the noise as it was, by each method and with a pair", {
  ratios <- sapply(1:3, function(seed) {
    whole <- three_factors(seed)
    closed <- whole - rowMeans(whole)
    ratio <- function(x, share, ...) {
      noise <- function(data) mean(quietly(dhpca(data, 3, ...))$noise_var)
      noise(with_holes(x, share, seed)) / noise(x)
    }
    c(
      ratio(whole, 0.5), ratio(whole, 0.5, "ml"), ratio(whole, 0.5, "separable"),
      ratio(whole, 0.5, correlated = cbind(1, 2)),
      ratio(whole, 0.5, "ml", correlated = cbind(1, 2)),
      ratio(rbind(closed), rep(c(0, 0.3), c(20, 580))),
      ratio(closed, rep(c(0, 0.3), c(20, 580)), "ml")
    )
  })
  expect_lt(max(abs(rowMeans(ratios) - 1)), 0.07)
})

test_that("a pair raises the likelihood", {
  x <- with_holes(three_factors(), 0.5)
  gain <- quietly(logLik(dhpca(x, 3, "ml", correlated = cbind(1, 2))) - logLik(dhpca(x, 3, "ml")))
  expect_true(gain > 0 && gain < qchisq(0.999, 1) / 2)
})

test_that("a component that only the incomplete rows hold is found, however few they are", {
  withr::local_seed(1)
  whole <- matrix(rnorm(2000), 1000) %*% matrix(rnorm(24), 2) + rnorm(12000, sd = 0.5)
  whole[1:100, ] <- whole[1:100, ] + outer(rnorm(100), 3 * rnorm(12))
  holes <- t(replicate(101, 1:12 %in% sample(12, 6)))
  for (count in 100:101) {
    x <- whole
    x[1:count, ][holes[1:count, ]] <- NA
    expect_equal(dhpca(x, 3)$sdev[[3]], dhpca(whole, 3)$sdev[[3]], tolerance = 0.1)
  }
})

test_that("`ml` is at its maximum under a very strong component", {
  for (strength in c(4e5, 4e9)) {
    whole <- withr::with_seed(1, simulate_lowrank(500, 12, c(strength, 40, 40), 1)$x)
    x <- with_holes(whole, 0.5)
    fit <- quietly(dhpca(x, 3, "ml"))
    expect_true(fit$converged)
    expect_gt(logLik(fit, data = x), logLik(dhpca(whole, 3, "ml"), data = x))
  }
})

test_that("a converged fit is near its limit, also where the last components nearly tie", {
  x <- with_holes(standard(10)$x[, 1:40], 0.3)
  for (rank in c(3, 5, 8)) {
    for (method in c("deflated", "ml")) {
      fit <- quietly(dhpca(x, rank, method))
      expect_true(fit$converged)
      expect_lt(subspace_error(fit, quietly(dhpca(x, rank, method, control = tight()))), 0.02)
    }
  }
})

test_that("every kernel gives the fit, and any number of threads the same bits", {
  x <- with_holes(paired_factors(n_obs = 1500, n_vars = 140), 0.4)
  for (solver in c("iterative", "matrix_free")) {
    fit <- function(threads) {
      control <- dhpca_control(threads = threads, solver = solver)
      dhpca(x, 3, correlated = some_pairs, control = control)[c("rotation", "noise_var", "x")]
    }
    expected <- fit(1)
    expect_identical(fit(2), expected)
  }
  for (kernel in all_kernels()) {
    withr::local_options(dhpca.kernel = kernel)
    expect_equal(fit(2), expected, tolerance = 1e-5)
  }
})

test_that("a row with a frequency counts as repeated, and constant variables change nothing", {
  x <- with_holes(paired_factors(n_obs = 150), 0.2)
  times <- rep_len(c(1, 3, 2), 150)
  fit <- function(x, ...) dhpca(x, 3, "ml", correlated = some_pairs, control = tight(), ...)
  repeated <- fit(x[rep(1:150, times), ])
  expect_same_fit(fit(x, weights = times, n_obs = 300), repeated, 1e-5, without_scores)
  padded <- fit(cbind(x[rep(1:150, times), ], flat = c(NA, rep(7, 299)), zero = 0))
  expect_equal(padded$loadings[, ], rbind(repeated$loadings, flat = 0, zero = 0), tolerance = 1e-5)
})

test_that("about a centre that was given, the fit is the maximum with that mean", {
  x <- with_holes(three_factors(), 0.3) + 0.3
  fit <- dhpca(x, 3, "ml", center = FALSE, control = tight())
  covariance <- fitted(fit, type = "covariance") * 599 / 600
  expected <- plain_expectation(x, numeric(12), covariance)
  moments <- (crossprod(expected$means) + expected$covariance) / 599
  expect_same_fit(fit, dhpca(covmat = moments, rank = 3, method = "ml"), 1e-4, without_scores)
})

test_that("exact copies, with or without their pair, give a finite fit and no raw condition", {
  x <- three_factors(n_obs = 200)
  x <- with_holes(cbind(x, copy = x[, 1]), 0.2)
  for (pairs in list(NULL, cbind(1, 13))) {
    for (method in c("deflated", "ml")) {
      expect_no_warning(fit <- quietly(dhpca(x, 3, method, correlated = pairs)))
      expect_true(all(is.finite(c(fit$rotation, fit$noise_var, fit$x))))
    }
  }
})

test_that("EM reports its own stage", {
  withr::local_options(dhpca.progress_interval = 0)
  x <- with_holes(small_data(), 0.3)
  reports <- capture_messages(dhpca(x, 2, control = dhpca_control(progress = TRUE)))
  expect_match(reports, "observed cells, iteration 3", all = FALSE)
})

test_that("exact data is fitted though some variables have fewer cells than coefficients", {
  withr::local_seed(1)
  whole <- matrix(rnorm(60), 20) %*% matrix(rnorm(75), 3)
  x <- replace(whole, runif(500) < 0.6, NA)
  expect_equal(quietly(dhpca(x, 3))$sdev, prcomp(whole)$sdev[1:3], tolerance = 0.15)
})

test_that("a few missing cells do not let `ml` stop short of its maximum", {
  skip_if_not_installed("dslabs")
  x <- dslabs::brca$x
  x[withr::with_seed(1, sample(length(x), 30))] <- NA
  fit <- function(...) quietly(dhpca(x, 10, "ml", scale = TRUE, ...))
  usual <- fit()
  tight <- fit(control = dhpca_control(tol = 1e-11))
  expect_true(usual$converged)
  expect_lt(subspace_error(usual, tight), 0.01)
  expect_lt(abs(logLik(tight) - logLik(usual)), 0.05)
})

test_that("a few missing cells do not turn the nearly tied last components of wide data", {
  withr::local_seed(18)
  x <- simulate_lowrank(40, 2000, c(60, 50), 1)$x
  x[runif(length(x)) < 0.005] <- NA
  tight <- quietly(dhpca(x, 8, control = dhpca_control(tol = 1e-9)))
  expect_lt(subspace_error(quietly(dhpca(x, 8)), tight), 0.01)
})

test_that("a few cells that happen to agree do not make a variable noiseless", {
  x <- three_factors(n_obs = 200, n_vars = 30)
  for (count in c(6, 15)) {
    fit <- dhpca(cbind(x, rare = rep(c(1, NA), c(count, 200 - count))), 3, "ml")
    expect_gt(fit$noise_var[["rare"]], median(fit$noise_var) / 10)
  }
})
