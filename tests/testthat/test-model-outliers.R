# Each row's distance and standardised residuals, from the inverse covariance of its observed cells.
# An effect is a factor of huge variance.
by_definition <- function(fit, x) {
  covariance <- fitted(fit, type = "covariance")
  if (!is.null(fit$obs_effects)) covariance <- covariance + 1e7 * tcrossprod(fit$obs_effects)
  residuals <- x
  distance <- numeric(nrow(x))
  for (i in seq_len(nrow(x))) {
    seen <- !is.na(x[i, ])
    precision <- solve(covariance[seen, seen])
    deviation <- (x[i, ] - fit$center)[seen]
    distance[[i]] <- deviation %*% precision %*% deviation
    residuals[i, seen] <- precision %*% deviation / sqrt(diag(precision))
  }
  list(distance = distance, residuals = residuals)
}

expect_as_defined <- function(x, ..., data = x) {
  fit <- quietly(dhpca(data, 2, ...))
  truth <- by_definition(fit, x)
  found <- generics::augment(fit, data)
  testthat::expect_equal(found$.distance, truth$distance, tolerance = 1e-5)
  testthat::expect_equal(found$.df, unname(rowSums(!is.na(x))) - length(fit$obs_effects) / ncol(x))
  testthat::expect_equal(
    residuals(fit, data, type = "standardised"), truth$residuals, tolerance = 1e-5
  )
  testthat::expect_equal(found$.worst, colnames(x)[apply(abs(truth$residuals), 1, which.max)])
}

# Rank 2, with ten quiet sensors and ten noisy ones.
sensors <- function(n_obs) {
  matrix(rnorm(2 * n_obs), n_obs) %*% matrix(rnorm(40), 2) +
    rnorm(20 * n_obs) * rep(c(0.05, 2), each = 10 * n_obs)
}

chain <- cbind(c(1, 2, 5), c(2, 3, 6))

test_that("distances and standardised residuals are those of the fitted covariance", {
  skip_if_not_installed("generics")
  for (x in list(small_data(), with_holes(small_data(), 0.2))) {
    for (method in c("deflated", "ml")) {
      expect_as_defined(x, method, scale = TRUE)
      expect_as_defined(x, method, correlated = chain)
      expect_as_defined(x, method, obs_effects = "level")
      expect_as_defined(x, method, obs_effects = "level", correlated = chain)
    }
    expect_as_defined(x, "separable")
    expect_as_defined(x, "svd")
  }
})

test_that("a sparse matrix gives the same, whether a zero or a stored cell is the worst", {
  skip_if_not_installed("generics")
  skip_if_not_installed("Matrix")
  x <- scale(small_data(), scale = FALSE)[, ]
  x <- with_holes(x * (abs(x) > 1), 0.02)
  for (layout in c("CsparseMatrix", "RsparseMatrix")) {
    data <- methods::as(Matrix::Matrix(x, sparse = TRUE), layout)
    expect_as_defined(x, data = data)
    expect_as_defined(x, correlated = chain, obs_effects = "level", data = data)
  }
  worst <- generics::augment(quietly(dhpca(x, 2)), x)$.worst
  expect_gt(sum(x[cbind(rownames(x), worst)] == 0), 5)
  ratings <- with_holes(small_data(), 0.3)
  stored <- Matrix::Matrix(replace(ratings, is.na(ratings), 0), sparse = TRUE)
  expect_as_defined(ratings, "ml", unstored = "missing", data = stored)
})

test_that("sparse data is not made dense to find its worst cells", {
  skip_if_not_installed("generics")
  skip_if_not_installed("Matrix")
  x <- withr::with_seed(1, Matrix::rsparsematrix(5000, 5000, 0.002))
  fit <- quietly(dhpca(x, 2, "svd"))
  expect_lt(peak_bytes(generics::augment(fit, x)), 8 * length(x) / 5)
})

test_that("counts are judged by a covariance in proportion to their total", {
  skip_if_not_installed("generics")
  x <- withr::with_seed(1, {
    matrix(rpois(3000, outer(rep(c(5, 80), 150), 1:10) * rlnorm(300, 0, 0.1)), 300)
  })
  found <- generics::augment(quietly(dhpca(x, 1, "ml", counts = TRUE)), x)
  expect_equal(as.vector(tapply(found$.distance, rep(1:2, 150), mean)), c(9, 9), tolerance = 0.1)
  expect_equal(unique(found$.df), 9)
})

test_that("a quiet sensor that drifts is caught and named", {
  skip_if_not_installed("generics")
  x <- withr::with_seed(1, sensors(1000))
  x[901:1000, 1] <- x[901:1000, 1] + 0.5
  found <- generics::augment(dhpca(x[1:900, ], 2, "ml"), newdata = x[901:1000, ])
  expect_gte(mean(found$.p.value < 0.01), 0.95)
  expect_gte(mean(found$.worst == "1"), 0.95)
})

test_that("clean rows raise alarms at the stated rate, whether fitted or new", {
  skip_if_not_installed("generics")
  withr::local_seed(1)
  rates <- function(n_obs, method, change = identity, ...) {
    rowMeans(sapply(1:25, function(draw) {
      x <- change(sensors(n_obs + 200))
      old <- seq_len(n_obs)
      fit <- quietly(dhpca(x[old, ], 2, method, ...))
      new <- generics::augment(fit, newdata = x[-old, ])
      c(
        new = mean(new$.p.value < 0.05),
        fitted = mean(generics::augment(fit, x[old, ])$.p.value < 0.05),
        plain = mean(pchisq(new$.distance, new$.df) > 0.95)
      )
    }))
  }
  few <- rates(40, "ml")
  expect_gt(few[["plain"]], 0.12)
  incomplete <- function(x) replace(x + rnorm(nrow(x)), runif(length(x)) < 0.3, NA)
  mixed <- rates(100, "ml", incomplete, obs_effects = "level", correlated = cbind(11, 12))
  for (rate in c(few[1:2], mixed[1:2])) expect_lt(abs(rate - 0.05), 0.02)
  default <- rates(200, "deflated", function(x) x + rnorm(length(x), sd = 0.25))
  expect_gt(default[["plain"]], 0.08)
  expect_lt(max(default[1:2]), 0.06)
})

test_that("a fit with no sample size has the plain chi-squared reference", {
  skip_if_not_installed("generics")
  x <- small_data()
  for (method in c("ml", "deflated")) {
    fit <- dhpca(covmat = list(cov = cov(x), center = colMeans(x)), rank = 2, method = method)
    found <- generics::augment(fit, newdata = x)
    expect_equal(found$.p.value, pchisq(found$.distance, 12, lower.tail = FALSE))
  }
})

test_that("the columns follow the data's rows, and are NA for a row with no cells", {
  skip_if_not_installed("generics")
  x <- as.data.frame(small_data())
  x[3, ] <- NA
  x[4, -1] <- NA
  fit <- quietly(dhpca(x, 2, "ml"))
  found <- generics::augment(fit, x)
  columns <- c(".distance", ".df", ".p.value", ".worst")
  expect_equal(utils::tail(names(found), 4), columns)
  expect_equal(generics::augment(fit, x[80:1, ])[columns], found[columns])
  expect_equal(is.na(unlist(found[3, columns], use.names = FALSE)), c(TRUE, FALSE, TRUE, TRUE))
  expect_equal(found$.worst[[4]], "a")
  expect_gt(found$.p.value[[4]], 0)
  transposed <- quietly(dhpca(t(x), 2, "ml", variables = "rows"))
  expect_equal(generics::augment(transposed, t(x))[columns], found[columns], tolerance = 1e-5)
  excluded <- dhpca(~., x, 2, method = "ml", na.action = na.exclude)
  complete <- generics::augment(dhpca(x[-(3:4), ], 2, "ml"), x[-(3:4), ])
  expect_equal(generics::augment(excluded, x)$.p.value[-(3:4)], complete$.p.value)
})

test_that("rows that were changed or not fitted are told of, and drawn as new", {
  skip_if_not_installed("generics")
  fit <- dhpca(mtcars[1:25, ], 2, "ml")
  expect_message(found <- generics::augment(fit, mtcars), "7 unfitted rows")
  changed <- replace(mtcars[1:25, ], cbind(3, 1), 60)
  expect_message(generics::augment(fit, changed), class = "dhpca_message_new_rows")
  skip_if_not_installed("ggplot2")
  heights <- function(data) ggplot2::layer_data(ggplot2::autoplot(fit, "outliers", data = data))$y
  expect_equal(heights(mtcars), c(heights(mtcars[1:25, ]), heights(mtcars[26:32, ])))
  expect_equal(heights(mtcars)[1:25] > 0, found$.p.value < 0.01)
})

test_that("a constant variable has no standardised residual", {
  x <- cbind(small_data(), constant = 1)
  found <- residuals(dhpca(x, 2, "ml"), x, type = "standardised")
  expect_equal(which(colSums(is.na(found)) > 0), c(constant = 13))
})
