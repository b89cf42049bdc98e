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
