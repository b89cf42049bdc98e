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

test_that("frequencies give the fit of the repeated rows, by every route", {
  skip_if_not_installed("hardhat")
  counts <- c(100, rep(1:3, length.out = 79))
  marked <- hardhat::frequency_weights(counts)
  fields <- c(without_scores, "n_obs", "center")
  for (x in list(small_data(), with_holes(small_data(), 0.1))) {
    repeated <- x[rep(1:80, counts), ]
    for (method in c("deflated", "ml", "separable")) {
      expected <- quietly(dhpca(repeated, 2, method, scale = TRUE))
      fit <- quietly(dhpca(x, 2, method, scale = TRUE, weights = counts, n_obs = sum(counts)))
      expect_same_fit(fit, expected, 2e-3, fields)
      expect_same_fit(quietly(dhpca(x, 2, method, scale = TRUE, weights = marked)), fit, 1e-12)
    }
  }
  x <- small_data()
  expected <- dhpca(x[rep(2:80, counts[-1]), ], 2)
  frame <- data.frame(x, n = counts)
  pieces <- lapply(list(2:30, 31:80), function(i) dhpca_moments(x[i, ], weights = marked[i]))
  fits <- list(
    dhpca(~ . - n, frame, 2, subset = -1, weights = n, n_obs = sum(n)),
    dhpca(~ . - n, frame, 2, subset = -1, weights = marked), dhpca(do.call(c, pieces), 2),
    dhpca(dhpca_moments(x[-1, ], weights = counts[-1] / 7, n_obs = sum(counts[-1])), 2)
  )
  for (fit in fits) expect_same_fit(fit, expected, 1e-6, fields)
  expect_equal(
    select_rank(x, weights = marked)$spectrum, select_rank(x[rep(1:80, counts), ])$spectrum,
    tolerance = 1e-3
  )
  expect_dhpca_error(dhpca(pieces[[1]], 2, n_obs = 9), "argument", "dhpca_moments")
})

test_that("every route gives Kish's sample size, and the rank is as good as without weights", {
  withr::local_seed(1)
  ranks <- replicate(25, {
    x <- matrix(rnorm(1000), 500) %*% matrix(rnorm(60), 2) + rnorm(15000)
    w <- exp(rnorm(500))
    pieces <- lapply(list(1:99, 100:500), function(i) dhpca_moments(x[i, ], weights = w[i]))
    fits <- quietly(
      list(dhpca(x, weights = w), dhpca(covmat = cov.wt(x, w)), dhpca(do.call(c, pieces)))
    )
    stopifnot(isTRUE(all.equal(vapply(fits, nobs, 0), rep(sum(w)^2 / sum(w^2), 3))))
    vapply(fits, `[[`, 0, "rank")
  })
  expect_gte(min(rowSums(ranks == 2)), 23)
})

test_that("the edge under unequal weights is passed by about 1% of white noise", {
  withr::local_seed(1)
  w <- exp(rnorm(200))
  largest <- replicate(600, norm(sqrt(w) * matrix(rnorm(4000), 200), "2")^2 / sum(w))
  edge <- noise_edge(sum(w)^2 / sum(w^2), 20, weight_table(w))
  expect_lt(mean(largest > edge), 0.025)
  expect_gt(mean(largest > 0.85 * edge), 0.025)
})

test_that("a column that gives the weights and is fitted too is named", {
  frame <- cbind(attitude, size = 31:60 %% 7 + 1)
  expect_warning(dhpca(~., frame, 1, weights = size), "`size`", class = "dhpca_warning_weights")
  expect_no_warning(dhpca(~ . - size, frame, 1, weights = size))
})

uneven_counts <- function() {
  withr::local_seed(1)
  profiles <- matrix(rgamma(600, 1), 200) %*% matrix(rgamma(120, 1), 3)
  matrix(rpois(8000, 3 * profiles * rlnorm(200)), 200, dimnames = list(NULL, paste0("g", 1:40)))
}

test_that("with svd it is correspondence analysis", {
  skip_if_not_installed("MASS")
  x <- uneven_counts()
  peer <- MASS::corresp(x, nf = 2)
  fit <- dhpca(x, 2, "svd", counts = TRUE)
  expect_equal(fit$sdev^2 * 199 / sum(x), peer$cor^2)
  expect_equal(abs(diag(cor(fit$x, peer$rscore))), c(1, 1))
  expect_lt(subspace_error(fit$rotation / fit$scale, peer$cscore), 1e-6)
  whole <- quietly(dhpca(x, 39, "svd", counts = TRUE))
  expect_equal(fitted(whole), x + 0)
})

test_that("every storage and method takes counts, in predict() too", {
  skip_if_not_installed("Matrix")
  x <- uneven_counts()
  sparse <- Matrix::Matrix(x, sparse = TRUE)
  for (method in c("deflated", "ml", "separable")) {
    fit <- dhpca(x, 2, method, counts = TRUE)
    # Poisson noise has variance 1 in these units.
    expect_equal(mean(fit$noise_var), 1, tolerance = 0.05)
    expect_same_fit(dhpca(sparse, 2, method, counts = TRUE), fit)
    for (rows in list(t(x), Matrix::t(sparse))) {
      expect_same_fit(dhpca(rows, 2, method, variables = "rows", counts = TRUE), fit)
    }
    expect_equal(predict(fit, sparse[1:9, 40:1]), fit$x[1:9, ])
  }
  expect_identical(select_rank(sparse, counts = TRUE)$rank, 2L)
})

test_that("empty rows and columns are reported, and bad counts refused", {
  x <- uneven_counts()
  padded <- rbind(0, cbind(x, none = 0))
  expect_message(fit <- dhpca(padded, 2, counts = TRUE), "all zero.*`none`.*\\(1\\)")
  expect_equal(fit$x, rbind(NA, dhpca(x, 2, counts = TRUE)$x))
  expect_equal(predict(fit, padded), fit$x)
  expect_dhpca_error(dhpca(replace(x, 1, -1), 2, counts = TRUE), "counts", "negative")
  expect_dhpca_error(predict(fit, replace(x, 1, -1)), "counts", "newdata")
  expect_dhpca_error(dhpca(replace(x, 1, NA), 2, counts = TRUE), "missing", "totals")
  expect_dhpca_error(dhpca(x, 2, scale = TRUE, counts = TRUE), "counts", "scale")
  expect_dhpca_error(dhpca(dhpca_moments(x), 2, counts = TRUE), "counts", "observations")
})
