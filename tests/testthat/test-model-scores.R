# The three kinds for one centred row, from their definitions.
scores_by_hand <- function(fit, row, noise = fit$noise_var) {
  seen <- !is.na(row)
  loadings <- unclass(fit$loadings)
  covariance <- tcrossprod(loadings) + diag(noise)
  factors <- drop(crossprod(loadings[seen, ], solve(covariance[seen, seen], row[seen])))
  list(
    projection = drop(ifelse(seen, row, loadings %*% factors) %*% fit$rotation),
    regression = fit$sdev * factors,
    bartlett = lm.wfit(fit$rotation[seen, ], row[seen], 1 / noise[seen])$coefficients
  )
}

noisy_data <- function(...) {
  x <- small_data(...)
  x + withr::with_seed(2, rnorm(length(x), sd = 0.5))
}

test_that("each kind of score is its formula, for complete, incomplete and sparse rows", {
  skip_if_not_installed("Matrix")
  x <- noisy_data()
  rows <- x[1:4, ]
  rows[1, c(2, 5, 9)] <- NA
  rows[2, -1] <- NA
  rows[3, ] <- NA
  for (kind in score_kinds) {
    fit <- dhpca(x, 2, scores = kind)
    expect_identical(fit$scores, kind)
    expect_equal(fitted(fit), t(tcrossprod(fit$rotation, fit$x) + fit$center))
    scores <- predict(fit, rows)
    for (i in c(1, 4)) {
      expect_equal(scores[i, ], scores_by_hand(fit, rows[i, ] - fit$center)[[kind]])
    }
    expect_true(all(abs(scores[2, ]) < 4 * fit$sdev) && all(is.na(scores[3, ])))
    expect_equal(predict(fit, Matrix::Matrix(rows, sparse = TRUE)), scores)
    expect_equal(predict(dhpca(x, 2), x, scores = kind), fit$x)
    expect_equal(predict(fit, scores = "regression"), predict(fit, x, scores = "regression"))
    holed <- dhpca(with_holes(x, 0.2), 2, scale = TRUE, scores = kind)
    expect_equal(predict(holed, with_holes(x, 0.2)), holed$x)
    expect_equal(dhpca(x * 1e150, 2, scores = kind)$x / 1e150, fit$x, tolerance = 1e-6)
  }
  expect_dhpca_error(predict(fit, scores = "projection"), "no_scores", "newdata")
  expect_dhpca_error(dhpca(x, 2, scores = "thomson"), "argument", "scores")
})

test_that("scores that use the noise are nearer the truth", {
  sim <- standard(10)
  fit <- dhpca(sim$x, 3, "weighted", center = FALSE, scores = "regression")
  expect_lt(subspace_error(fit$x, svd(sim$signal, 3)$u), 0.2)
  expect_lt(norm(fitted(fit) - sim$signal, "F") / 27.8, 0.5)
  withr::local_seed(1)
  truth <- rnorm(1000)
  x <- truth + matrix(rnorm(10000), 1000) * rep(c(0.2, 0.2, 0.3, 0.5, 1:6), each = 1000)
  expect_gt(cor(truth, dhpca(x, 1, "ml")$x), 0.98)
})

test_that("a separable fit scores each row with its own noise", {
  x <- noisy_data(n_obs = 300)
  x[1:9, ] <- x[1:9, ] + withr::with_seed(3, rnorm(108, sd = 5))
  fit <- dhpca(x, 2, "separable")
  rows <- replace(x[c(1, 20), ], c(3, 8), NA)
  factors <- predict(fit, rows, "obs_noise")
  expect_gt(factors[[1]], 10 * factors[[2]])
  for (i in 1:2) {
    expected <- scores_by_hand(fit, rows[i, ] - fit$center, factors[[i]] * fit$noise_var)
    expect_equal(predict(fit, rows)[i, ], expected$regression)
  }
  expect_equal(predict(fit, x), fit$x)
  expect_equal(predict(fit, x, "obs_noise"), fit$obs_noise)
  expect_dhpca_error(predict(dhpca(x, 2), type = "obs_noise"), "argument", "separable")
})

test_that("summary() gives each variable's parts", {
  x <- noisy_data()
  variables <- summary(dhpca(x, 2, "ml"))$variables
  expect_equal(variables$variance, unname(diag(cov(x))), tolerance = 1e-5)
  expect_equal(variables$communality, unname(1 - factanal(x, 2)$uniquenesses), tolerance = 1e-4)
  expect_identical(rownames(variables), colnames(x))
})

test_that("every kind of score keeps the same regression scores, in the data's units", {
  for (x in list(small_data(), with_holes(small_data(), 0.1), t(small_data())[, 1:40])) {
    fits <- lapply(score_kinds, function(kind) quietly(dhpca(x * 100, 2, scores = kind)))
    expect_equal(fits[[1]]$regression_scores, fits[[2]]$x)
    expect_equal(fits[[3]]$regression_scores, fits[[2]]$x)
  }
})

test_that("scores of counts weigh each row by its total", {
  withr::local_seed(1)
  rates <- outer(runif(200, 2, 9), 1:8) * exp(outer(rnorm(200), sin(1:8)) / 2)
  counts <- matrix(rpois(1600, rates), 200)
  size <- rowSums(counts) / mean(rowSums(counts))
  for (method in c("ml", "separable")) {
    fit <- quietly(dhpca(counts, 1, method, counts = TRUE))
    expect_equal(fit$size, size)
    cells <- scale(counts / size, fit$center, fit$scale)
    factor <- (fit$obs_noise %||% 1) / size
    # The noise of a row over its total has no part along the means.
    closing <- diag(8) - tcrossprod(fit$scale) / sum(fit$center)
    inverse <- solve((closing %*% (fit$diagnostics$closure$noise * closing))[-8, -8])
    precision <- drop(fit$rotation[-8] %*% inverse %*% fit$rotation[-8])
    evidence <- drop(cells[, -8] %*% inverse %*% fit$rotation[-8])
    expect_equal(drop(fit$x), evidence / (precision + factor / fit$sdev^2), ignore_attr = TRUE)
  }
  residual <- rowSums(cells[, -8] %*% inverse * cells[, -8]) - evidence^2 / precision
  expect_equal(fit$obs_noise, shrink_obs_noise(residual * size, 6, fit$diagnostics$obs_prior))
})

test_that("a row's noise factor counts only the cells that it has", {
  x <- noisy_data()
  fit <- dhpca(x, 2, "separable")
  row <- x[1, 4:12] - fit$center[4:12]
  residual <- lm.wfit(fit$rotation[4:12, ], row, 1 / fit$noise_var[4:12])$residuals
  expect_equal(
    predict(fit, replace(x[1, , drop = FALSE], 1:3, NA), type = "obs_noise"),
    shrink_obs_noise(sum(residual^2 / fit$noise_var[4:12]), 7, fit$diagnostics$obs_prior),
    ignore_attr = TRUE
  )
})

test_that("a variable with no noise is trusted, but does not decide the scores alone", {
  x <- noisy_data()
  fit <- dhpca(x, 2)
  fit$noise_var[[1]] <- 0
  noise <- diag(fitted(fit, type = "covariance") - tcrossprod(fit$loadings))
  expect_equal(noise[-1], fit$noise_var[-1])
  expect_true(noise[[1]] > min(noise[-1]) / 1000 && noise[[1]] < median(noise) / 50)
  expected <- scores_by_hand(fit, x[1, ] - fit$center, noise)$regression
  expect_equal(predict(fit, x, scores = "regression")[1, ], expected)
})

test_that("a Bartlett score that few cells leave wild gives way to the regression score", {
  x <- noisy_data()
  fit <- dhpca(x, 2, "ml")
  rows <- t(combn(12, 2, function(seen) replace(x[1, ], -seen, NA)))
  whitened <- fit$rotation / sqrt(fit$noise_var)
  errors <- function(seen) sqrt(diag(solve(crossprod(whitened[seen, ]))))
  inflation <- combn(12, 2, function(seen) max(errors(seen) / errors(1:12)))
  same <- rowSums(abs(predict(fit, rows, scores = "bartlett") - predict(fit, rows))) < 1e-9
  expect_identical(unname(same), as.vector(inflation > 5))
  expect_true(any(same) && !all(same))
})

test_that("data with no noise at all is scored exactly", {
  x <- tcrossprod(matrix(sin((1:60)^2), 30), matrix(cos((1:24)^2), 12))
  fit <- quietly(dhpca(x, 2))
  expect_equal(predict(fit, replace(x, 1:5, NA), "signal"), x, tolerance = 1e-4)
})

test_that("a row has the same scores among few rows as among many", {
  x <- noisy_data()
  fit <- dhpca(x, 2)
  expect_equal(predict(fit, x[1:11, ]), fit$x[1:11, ])
})
