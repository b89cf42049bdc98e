test_that("the noise and the scores are those of factanal()", {
  peer <- factanal(covmat = Harman74.cor, factors = 4)
  for (solver in c("dense", "iterative")) {
    control <- dhpca_control(solver = solver)
    fit <- dhpca(covmat = Harman74.cor, rank = 4, method = "ml", control = control)
    expect_lt(max(abs(fit$noise_var - peer$uniquenesses)), 1e-4)
    expect_lt(max(abs(tcrossprod(fit$loadings) - tcrossprod(peer$loadings))), 1e-4)
  }
  skip_if_not_installed("psych")
  x <- na.omit(psych::bfi[1:25])
  peer <- factanal(x, 5, scores = "regression")
  fit <- dhpca(x, 5, "ml", scale = TRUE)
  expect_lt(max(abs(fit$noise_var - peer$uniquenesses)), 1e-4)
  signal <- tcrossprod(fit$x, fit$rotation)
  expect_lt(max(abs(signal - tcrossprod(peer$scores, peer$loadings))), 1e-3)
})

test_that("the variables' units do not matter", {
  units <- 10^seq(-9, 9, length.out = 12)
  for (x in list(small_data(), with_holes(small_data(), 0.2))) {
    fit <- dhpca(x, 2, "ml")
    moved <- quietly(dhpca(t(t(x) * units), 2, "ml"))
    expect_lt(max(abs(moved$noise_var / units^2 / fit$noise_var - 1)), 1e-4)
  }
})

test_that("a strong component costs no accuracy", {
  for (solver in solvers) {
    errors <- vapply(c(10, 1e4, 1e8, 1e11), function(kappa) {
      error_of(standard(kappa), method = "ml", control = dhpca_control(solver = solver))
    }, 0)
    expect_equal(errors, rep(errors[[1]], 4), tolerance = 0.01)
    expect_lt(errors[[1]], 0.9 * error_of(standard(10)))
  }
})

test_that("wide, sparse and merged data reach the same stationary point", {
  skip_if_not_installed("Matrix")
  withr::local_seed(1)
  x <- simulate_factor(90, 520, 8:1 * 30, 1)$x + rnorm(46800, sd = 0.3)
  fit <- dhpca(x, 8, "ml")
  whitened <- eigen(cov(x) / tcrossprod(sqrt(fit$noise_var)))
  signal <- drop(whitened$vectors[, 1:8]^2 %*% (whitened$values[1:8] - 1))
  expect_equal(fit$noise_var * (1 + signal), diag(cov(x)), tolerance = 1e-5)
  free <- dhpca_control(solver = "matrix_free")
  expect_same_fit(dhpca(Matrix::Matrix(x, sparse = TRUE), 8, "ml", control = free), fit, 1e-5)
  expect_same_fit(dhpca(dhpca_moments(x), 8, "ml"), fit, 1e-5, without_scores)
})

test_that("a variance at its floor is reported", {
  covmat <- matrix(c(1, 0.9, 0.8, 0.9, 1, 0.5, 0.8, 0.5, 1), 3)
  fit <- dhpca(covmat = covmat, rank = 1, method = "ml")
  expect_identical(fit$diagnostics$at_floor, 1L)
  expect_output(print(summary(fit)), "at its floor: 1")
})

test_that("the likelihood is never under factanal()'s, at any identified rank", {
  skip_if_not_installed("MASS")
  withr::local_seed(1)
  seed <- .Random.seed
  sets <- list(MASS::Boston, swiss, mtcars, state.x77, attitude, MASS::UScrime[1:12])
  for (correlation in c(lapply(sets, cor), list(Harman23.cor$cov))) {
    for (rank in which(is_identified(ncol(correlation), seq_len(ncol(correlation))))) {
      peer <- tryCatch(factanal(covmat = correlation, factors = rank), error = function(e) NULL)
      fit <- quietly(dhpca(covmat = correlation, rank = rank, method = "ml"))
      expect_lte(discrepancy(fit, correlation), min(peer$criteria[["objective"]], 20) + 1e-5)
    }
  }
  expect_identical(.Random.seed, seed)
  expect_lt(discrepancy(dhpca(swiss, 2, "ml", scale = TRUE), cor(swiss)), 0.502)
  # Here factanal() itself stops lower, from its one start.
  fit <- dhpca(covmat = Harman74.cor, rank = 7, method = "ml")
  peer <- factanal(covmat = Harman74.cor, factors = 7, nstart = 20, rotation = "none")
  expect_lte(discrepancy(fit, Harman74.cor$cov), peer$criteria[["objective"]] + 1e-5)
})

test_that("with missing cells it is lavaan's full-information fit, quiet variables included", {
  skip_if_not_installed("lavaan")
  withr::local_seed(1)
  quiet <- rnorm(300) %o% rep(1, 8) + rnorm(2400) * rep(c(0.1, 0.1, 0.1, rep(1, 5)), each = 300)
  colnames(quiet) <- letters[1:8]
  by_another <- ability_tests()
  by_another[by_another[, 4] > 3.5, c(1, 5)] <- NA
  cases <- list(
    list(with_holes(quiet, 0.2, 2), 1), list(with_holes(ability_tests(), 0.005), 3),
    list(with_holes(ability_tests(), 0.3), 2), list(by_another, 3)
  )
  for (case in cases) {
    peer <- lavaan_fit(case[[1]], case[[2]], rotation = "none", test = "none")
    fit <- dhpca(case[[1]], case[[2]], "ml")
    noise <- diag(lavaan::lavInspect(peer, "est")$theta)
    divisor <- 1 - 1 / nobs(fit)
    expect_lt(max(abs(fit$noise_var * divisor / noise - 1)), 2e-3)
    model <- (tcrossprod(fit$loadings) + diag(fit$noise_var)) * divisor
    expect_equal(model, unclass(lavaan::fitted(peer)$cov), tolerance = 1e-3)
    expect_equal(fit$center, unclass(lavaan::fitted(peer)$mean), tolerance = 1e-4)
  }
})

test_that("with missing cells too, a variance at its floor is reported", {
  fit <- dhpca(with_holes(as.matrix(swiss), 0.01, 3), 2, "ml", scale = TRUE)
  expect_gt(fit$n_missing, 0)
  expect_identical(fit$diagnostics$at_floor, unname(which(fit$noise_var < 0.01)))
  expect_gt(length(fit$diagnostics$at_floor), 0)
})

test_that("a maximum that few starts lead to is found", {
  skip_if_not_installed("MASS")
  # Three prices are nearly collinear, and the highest maxima give them two factors.
  cars <- cor(MASS::Cars93[c(4:8, 12:15, 17:22, 25)])
  cases <- list(list(1:16, 5), list(-4, 4), list(-c(5, 9), 4), list(-c(4, 5, 7, 14), 3))
  for (case in cases) {
    correlation <- cars[case[[1]], case[[1]]]
    peer <- factanal(covmat = correlation, factors = case[[2]], rotation = "none")
    fit <- quietly(dhpca(covmat = correlation, rank = case[[2]], method = "ml"))
    expect_lte(discrepancy(fit, correlation), peer$criteria[["objective"]] + 1e-5)
  }
})

test_that("noise stops at factanal()'s floor where it is plentiful, and lower where it is scarce", {
  with_loadings <- function(others) {
    loadings <- c(sqrt(0.999), rep(others, 6))
    covmat <- `diag<-`(tcrossprod(loadings), 1)
    quietly(dhpca(covmat = covmat, rank = 1, method = "ml"))$noise_var[[1]]
  }
  expect_equal(with_loadings(0.6), 0.005)
  expect_equal(with_loadings(0.99) / 0.001, 1, tolerance = 1e-3)
})

test_that("one missing cell leaves the floor where it was", {
  floor_of <- function(x) {
    fit <- dhpca(x, 2, "ml", scale = TRUE)
    fit$noise_var[fit$diagnostics$at_floor]
  }
  x <- as.matrix(swiss)
  expect_equal(unname(floor_of(replace(x, 1, NA)) / floor_of(x)), 1, tolerance = 0.1)
})

test_that("quiet variables that predict one another get their noise, far under the usual floor", {
  noise <- c(2e-5, 3e-5, 4e-5, 6e-5, 1e-4, seq(0.3, 1, length.out = 9))
  loadings <- cbind(1, cos(1:14))
  covmat <- tcrossprod(loadings) + diag(noise)
  fit <- function(...) dhpca(covmat = covmat, rank = 2, method = "ml", n_obs = 1000, ...)
  for (solver in c("dense", "iterative")) {
    found <- fit(control = dhpca_control(solver = solver))
    expect_equal(found$noise_var / noise, rep(1, 14), tolerance = 0.01, ignore_attr = TRUE)
    expect_lt(summary(found)$statistics$statistic, 0.01)
  }
  covmat[13, 14] <- covmat[14, 13] <- covmat[13, 14] + 0.4
  found <- fit(correlated = cbind(13, 14))
  expect_equal(found$noise_var / noise, rep(1, 14), tolerance = 0.05, ignore_attr = TRUE)
})

test_that("exact copies, whose likelihood has no bound, stay at the usual floor", {
  withr::local_seed(1)
  for (n_obs in c(20, 200)) {
    x <- items(n_obs, 30, 1, 0.5)
    fit <- quietly(dhpca(cbind(x, x[, c(1, 1, 1)]), 1, "ml", scale = TRUE))
    expect_equal(unname(fit$noise_var[c(1, 31:33)]), rep(0.005, 4))
  }
})

test_that("a copy that differs only in its fourth digit has that difference for its noise", {
  withr::local_seed(1)
  x <- items(500, 12, 1)
  difference <- rnorm(500, sd = 1e-4)
  fit <- quietly(dhpca(cbind(x, x[, 1] + difference), 2, "ml"))
  expect_equal(sum(fit$noise_var[c(1, 13)]) / var(difference), 1, tolerance = 0.05)
})

test_that("among many variables, collinear ones get the factors that raise the likelihood most", {
  withr::local_seed(1)
  x <- matrix(rnorm(1500), 500) %*% matrix(rnorm(3 * 77, sd = 0.17), 3) + rnorm(500 * 77)
  parts <- matrix(rnorm(1000), 500)
  x <- cbind(x, parts, rowSums(parts)) + rnorm(4e4, sd = 0.02)
  start <- rep(c(0.9, 0.005), c(77, 3))
  for (rank in 2:3) {
    best <- factanal(x, rank, start = start)
    correlation <- fitted(quietly(dhpca(x, rank, "ml")), type = "correlation")
    ratio <- solve(correlation, cor(x))
    expect_lt(sum(diag(ratio)) - c(determinant(ratio)$modulus) - 80, best$criteria[[1]] + 1e-3)
  }
})

test_that("a strong component of a few variables leaves them their noise, in any shape of data", {
  for (size in list(c(1000, 40), c(150, 200))) {
    sim <- strong_on_a_few(1e3, size[[1]], size[[2]])
    for (method in c("ml", "separable", "deflated")) {
      for (x in list(sim$x, with_holes(sim$x, 0.1))) {
        fit <- dhpca(x, 3, method)
        expect_equal(median(fit$noise_var[seq_len(size[[2]] / 4)]), 1, tolerance = 0.2)
      }
    }
  }
})

test_that("a noise variance that is only a floor is named, and one that hides a component warns", {
  x <- three_factors()
  expect_no_message(dhpca(x, 3, "ml"), class = "dhpca_message_copies")
  x <- cbind(x, copy = x[, 1])
  expect_message(dhpca(x, 4, "ml"), "`v1`, `copy`", class = "dhpca_message_copies")
  sim <- strong_on_a_few(1e7)
  expect_message(dhpca(sim$x, 3, "separable"), class = "dhpca_message_copies")
  for (method in c("deflated", "separable")) {
    expect_warning(dhpca(with_holes(sim$x, 0.1), 3, method), class = "dhpca_warning_precision")
  }
  expect_no_warning(dhpca(with_holes(strong_on_a_few(1e4)$x, 0.1), 3))
})

test_that("an exact copy keeps its floor, and takes nothing from quiet variables", {
  x <- strong_on_a_few(300)$x
  x <- cbind(x, x[, 20])
  for (method in c("ml", "separable")) {
    expect_message(fit <- dhpca(x, 4, method), "floor: 20, 41[.]", class = "dhpca_message_copies")
    expect_equal(median(fit$noise_var[1:10]), 1, tolerance = 0.1)
  }
})

test_that("exact copies with missing cells converge, and are named", {
  x <- with_holes(three_factors()[, c(1:12, 1, 1)], 0.05)
  expect_no_warning(dhpca(x * rep(c(100, rep(1, 11), 100, 100), each = 600), 4))
  expect_message(fit <- dhpca(unname(x), 4, "ml"), "1, 13, 14[.]", class = "dhpca_message_copies")
  expect_true(fit$converged)
})
