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

test_that("a noise variance of zero is raised to the lesser of two floors", {
  fit <- dhpca(small_data(), 2)
  fit$noise_var[] <- c(0, 0, rep(0.2, 10))
  fit$rotation[1:2, ] <- c(1, 0.01, 0, 0)
  model <- scoring_model(fit, quiet_engine())
  floors <- c(0.01 * 0.2, 0.005 * 0.01^2 * fit$sdev[[1]]^2)
  expect_equal(model$unit^2 / model$weight[1:3] / c(floors, 0.2), c(a = 1, b = 1, c = 1))
})

test_that("a Bartlett score gives way at five times a complete row's error", {
  solved <- list(
    solutions = matrix(1, 3, 2), rows = 2:3, common = diag(c(1, 2)),
    variances = rbind(c(24, 49), c(24, 51))
  )
  expect_identical(bartlett_scores(solved, matrix(0, 3, 2))[, 1], c(1, 1, 0))
})

test_that("every kind of score keeps the same regression scores, in the data's units", {
  for (x in list(small_data(), with_holes(small_data(), 0.1), t(small_data())[, 1:40])) {
    fits <- lapply(score_kinds, function(kind) quietly(dhpca(x * 100, 2, scores = kind)))
    expect_equal(fits[[1]]$regression_scores, fits[[2]]$x)
    expect_equal(fits[[3]]$regression_scores, fits[[2]]$x)
  }
})

test_that("a fit with no noise at all weighs its variables alike", {
  fit <- dhpca(small_data(), 2)
  fit$noise_var[] <- 0
  weight <- unname(scoring_model(fit, quiet_engine())$weight)
  expect_equal(weight * .Machine$double.eps^2, rep(1, 12))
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
    precision <- sum(fit$rotation^2 / fit$noise_var)
    evidence <- drop(cells %*% (fit$rotation / fit$noise_var))
    expect_equal(drop(fit$x), evidence / (precision + factor / fit$sdev^2), ignore_attr = TRUE)
  }
  residual <- drop(cells^2 %*% (1 / fit$noise_var)) - evidence^2 / precision
  expect_equal(fit$obs_noise, shrink_obs_noise(residual * size, 7, fit$diagnostics$obs_prior))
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

test_that("a saved coupling lets the signal grow with a power of the noise", {
  fit <- list(diagnostics = list(obs_prior = c(coupling = 0.25)))
  expect_equal(relative_noise(fit, 16, 4), 2)
})

test_that("the scoring model is in units of the strongest component, and bounds each weight", {
  fit <- list(
    sdev = c(7, 0.1), rotation = diag(3)[, 1:2], noise_var = c(0, 1, 2), method = "ml"
  )
  model <- scoring_model(fit, quiet_engine())
  expect_identical(model$unit, 8)
  expect_equal(model$weight * c(.Machine$double.eps^2, 1, 1), c(64 / 49, 64, 32))
  expect_equal(scoring_model(fit, quiet_engine(), unweighted = TRUE)$weight, rep(64, 3))
  expect_identical(scoring_model(revise(fit, sdev = c(0, 0)), quiet_engine())$unit, 1)
})

test_that("the memory asked for scores is that of the manual's table", {
  expect_equal(calls_to("check_memory", check_scoring_memory, 100, NULL, 3)[[1]]$bytes, 48 * 300)
})

test_that("wide data is scored in two passes and tall data in one, with the same answer", {
  x <- noisy_data()
  fit <- dhpca(x, 2)
  model <- scoring_model(fit, quiet_engine())
  passes <- function(rows) {
    view <- model_view(fit, model, as_input(x[rows, ]))
    length(calls_to("project_rows", linear_scores, model, view, "projection", quiet_engine()))
  }
  expect_identical(c(passes(1:11), passes(1:12)), 1:0)
  expect_equal(predict(fit, x[1:11, ]), fit$x[1:11, ])
})
