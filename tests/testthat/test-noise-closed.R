is_closed <- function(...) !is.null(quietly(dhpca(...))$diagnostics$closure)

test_that("rows that sum to a constant are fitted as well as they were before", {
  for (n_vars in c(10, 30)) {
    sim <- closed_rows(n_vars)
    deviation <- apply(sim$x, 2, sd)
    for (method in c("deflated", "weighted", "ml", "separable")) {
      allowed <- 1.3 * subspace_error(dhpca(sim$open, 2, method), sim$u)
      expect_message(fit <- dhpca(sim$x, 2, method), "allows", class = "dhpca_message_closed")
      expect_lt(subspace_error(fit, sim$u), allowed)
      expect_equal(sum(fit$sdev^2, fit$noise_var), fit$total_var, tolerance = 0.01)
      expect_equal(sqrt(fit$diagnostics$closure$noise), sim$noise_sd, tolerance = 0.06)
      expect_lt(max(abs(colSums(fit$rotation))), 1e-9)
      scaled <- quietly(dhpca(sim$x, 2, method, scale = TRUE))
      expect_lt(subspace_error(scaled$rotation * deviation, sim$u), 1.1 * allowed)
    }
  }
})

test_that("every form of the same closed rows gives the same fit", {
  x <- closed_rows()$x
  for (method in c("deflated", "ml")) {
    fit_of <- function(...) quietly(dhpca(rank = 2, method = method, ...))
    expected <- fit_of(x, scale = TRUE)
    others <- list(
      fit_of(covmat = cov(x), n_obs = 2000, scale = TRUE), fit_of(covmat = cor(x), n_obs = 2000),
      fit_of(dhpca_moments(x), scale = TRUE), fit_of(scale(x)), fit_of(x * 1e150, scale = TRUE),
      fit_of(t(x), variables = "rows", scale = TRUE),
      fit_of(x, scale = TRUE, control = dhpca_control(solver = "matrix_free"))
    )
    for (fit in others) expect_same_fit(fit, expected, 1e-4, without_scores)
    expect_lt(subspace_error(fit_of(round(x, 2), scale = TRUE), expected), 0.01)
    expect_equal(fit_of(cbind(x, 7))$sdev, fit_of(x)$sdev, tolerance = 1e-5)
  }
})

test_that("a very strong component, missing cells, shares and ranks do not undo that", {
  for (method in c("deflated", "ml")) {
    error <- function(x, u) subspace_error(quietly(dhpca(x, 2, method)), u)
    for (strength in c(1e3, 1e6)) {
      sim <- closed_rows(strength = strength)
      expect_lt(error(sim$x, sim$u), 1.3 * error(sim$open, sim$u))
    }
    sim <- closed_rows()
    for (share in c(1e-4, 0.2)) {
      before <- error(with_holes(sim$open, share), sim$u)
      expect_lt(error(with_holes(sim$x, share), sim$u), 1.3 * before)
    }
    amounts <- t(t(sim$open) + 2^(1:10 / 2) * 20)
    expect_lt(error(amounts / rowSums(amounts), sim$u), 1.3 * error(sim$open, sim$u))
    expect_lt(error(t(apply(sim$open, 1, rank)), sim$u), 0.25)
  }
})

test_that("rows that only look closed are fitted as they are", {
  # The strong component is orthogonal to the sum, which is then a tiny part of the trace.
  open <- closed_rows(strength = 1e3)$open
  expect_false(is_closed(open, 2))
  expect_false(is_closed(scale(open), 2))
  expect_false(is_closed(covmat = cor(open), rank = 2))
  expect_false(is_closed(scale(cbind(open, rowSums(open))), 2))
  expect_false(is_closed(cbind(open[, 1:6] / 1e3, c(1e3, -1e3), c(-1e3, 1e3)), 2))
  x <- closed_rows()$x
  expect_false(is_closed(x + 5, 2, center = FALSE))
  expect_silent(pca <- dhpca(x, 2, "svd"))
  expect_lt(subspace_error(pca, prcomp(x, rank. = 2)), 1e-6)
  expect_message(dhpca(x, 1, "heteropca"), "ignores", class = "dhpca_message_closed")
})

test_that("closing makes no structure out of none", {
  withr::local_seed(1)
  counts <- matrix(rpois(8000, outer(exp(rnorm(1000, 3, 0.5)), runif(8, 0.5, 1.5))), 1000)
  sim <- closed_rows(20)
  noise <- sim$x - sim$signal
  for (rule in c("distinct", "detectable")) {
    expect_identical(quietly(select_rank(counts, counts = TRUE, rule = rule))$rank, 0L)
    expect_identical(quietly(select_rank(noise, rule = rule))$rank, 0L)
    expect_identical(select_rank(closed_rows(30, 1e4)$x, rule = rule)$rank, 2L)
  }
  r_squared <- quietly(dhpca_compare(counts, 1:2, c("deflated", "ml"), counts = TRUE))$r_squared
  expect_lt(max(abs(r_squared)), 0.02)
})

test_that("the model of closed rows is the normal law of all their variables but one", {
  x <- closed_rows(n_obs = 300)$x
  fit <- quietly(dhpca(x, 2, "ml", scale = TRUE))
  centring <- diag(10) - 0.1
  noise <- centring %*% (fit$diagnostics$closure$noise * fit$scale^2 * centring)
  covariance <- tcrossprod(unclass(fit$loadings) * fit$scale) + noise
  expect_equal(fitted(fit, type = "covariance"), covariance)
  expect_equal(covariance %*% fitted(fit, type = "precision") %*% covariance, covariance)
  free <- covariance[-10, -10]
  squares <- mahalanobis(x[, -10], fit$center[-10], free * 299 / 300)
  expected <- -sum(9 * log(2 * pi) + log(det(free * 299 / 300)) + squares) / 2
  expect_equal(c(logLik(fit), logLik(fit, data = x)), rep(expected, 2), tolerance = 1e-6)
  ratio <- solve(free, cov(x[, -10]))
  statistics <- summary(fit)$statistics
  expect_identical(statistics$df, 45 - 17 - 10)
  size <- 299 - 23 / 6 - 4 / 3
  expect_equal(statistics$statistic, size * (sum(diag(ratio)) - log(det(ratio)) - 9))
  weights <- solve(free, (unclass(fit$loadings) * fit$scale)[-10, ]) %*% diag(fit$sdev)
  expect_equal(fit$x, scale(x, fit$center, FALSE)[, -10] %*% weights, ignore_attr = TRUE)
  expect_equal(predict(fit, replace(x, 1, NA))[-1, ], fit$x[-1, ])
  expect_identical(nrow(summary(fit, data = x)$correlated), 0L)
})

test_that("draws from the model of closed rows give the intervals that resampling does", {
  x <- closed_rows(n_obs = 1000)$x
  fit <- quietly(dhpca(x, 2, scale = TRUE))
  errors <- function(...) withr::with_seed(1, confint(fit, "noise_var", replicates = 60, ...))
  drawn <- errors()
  expect_equal(mean(drawn$std_error), mean(errors(data = x)$std_error), tolerance = 0.15)
  expect_equal((drawn$lower + drawn$upper) / 2, fit$noise_var, tolerance = 0.03)
})

test_that("one row with another sum opens the rows, wherever it stands", {
  x <- closed_rows()$x
  for (row in c(1, 2, 1234)) expect_false(is_closed(replace(x, cbind(row, 1:10), 5), 2))
})

test_that("a closed fit is no worse than PCA on a table with few rows", {
  fit <- quietly(dhpca(occupationalStatus, 2, counts = TRUE))
  pca <- dhpca(occupationalStatus, 2, "svd", counts = TRUE)
  expect_equal(fit$sdev, pca$sdev, tolerance = 0.15)
})
