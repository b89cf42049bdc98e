test_that("near copies are named, whether or not they take a component", {
  skip_if_not_installed("psych")
  withr::local_seed(1)
  x <- psych::bfi[1:25]
  pairs <- function(data, ...) {
    found <- summary(quietly(dhpca(data, 5, ..., scale = TRUE)), data = data)$correlated
    paste(found$first, found$second)
  }
  expect_length(pairs(x), 0)
  expect_output(print(summary(dhpca(x, 5), data = x)), "No pair of variables")
  expect_warning(summary(dhpca(x, 5), x), "data = x", class = "dhpca_warning_ignored")
  copied <- cbind(x, setNames(x[c(1, 8, 17)] + rnorm(8400, sd = 0.5), c("a", "b", "c")))
  for (method in c("deflated", "ml")) {
    expect_setequal(pairs(copied, method)[1:3], c("A1 a", "C3 b", "N2 c"))
  }
  expect_output(
    print(summary(dhpca(copied, 5), data = copied)), "`N2`\\s+and\\s+`c`.*update\\(fit, correlated"
  )
})

test_that("a pair's correlation is that of its noise, and independent noise raises no alarm", {
  withr::local_seed(1)
  sim <- standard(10)
  pairs <- function(x, ...) summary(quietly(dhpca(x, 3, ...)), data = x)$correlated
  for (method in c("deflated", "ml")) expect_identical(nrow(pairs(sim$x, method)), 0L)
  expect_identical(nrow(pairs(sim$x[1:40, ])) + nrow(pairs(questionnaire(), "ml")), 0L)
  noise <- matrix(rnorm(1e5), 1000)
  noise[, 2] <- 0.45 * noise[, 1] + sqrt(1 - 0.45^2) * noise[, 2]
  noise[, 4] <- 0.22 * noise[, 3] + sqrt(1 - 0.22^2) * noise[, 4]
  x <- 3 * sim$signal + noise
  for (data in list(x, with_holes(x, 0.2))) {
    expect_equal(
      pairs(data), data.frame(first = "1", second = "2", correlation = 0.45), tolerance = 0.15
    )
  }
})

test_that("two strong items of a factor that has a third are not a lone pair", {
  loadings <- kronecker(diag(2), c(0.75, 0.75, 0.5))
  fit <- dhpca(covmat = `diag<-`(tcrossprod(loadings), 1), rank = 2, method = "ml")
  x <- matrix(withr::with_seed(1, rnorm(6000)), 1000) %*% chol(fitted(fit, type = "covariance"))
  expect_identical(nrow(summary(fit, data = x)$correlated), 0L)
})

test_that("every pair of 1,500 variables is looked at, however little they load", {
  withr::local_seed(1)
  x <- matrix(rnorm(15e4), 100) + rnorm(100) %o% rep(c(0, 3), c(2, 1498))
  x[, 2] <- x[, 1] + x[, 2] / 4
  found <- summary(dhpca(x, 1), data = x)$correlated
  expect_identical(c(found$first[[1]], found$second[[1]]), c("1", "2"))
})

test_that("a pair that is missing together has the correlation of the rows that have it", {
  withr::local_seed(1)
  clean <- items(4000, 12, 2)
  pairs <- function(shared, rows = TRUE) {
    x <- clean
    x[, 1:2] <- x[, 1:2] + shared * rnorm(4000)
    x[1:3200, 1:2] <- NA
    summary(dhpca(x, 2, "ml"), data = x[rows, ])$correlated$correlation
  }
  expect_length(pairs(0.3), 0)
  expect_length(pairs(0.8), 1)
  expect_equal(pairs(0.8), pairs(0.8, 3201:4000), tolerance = 0.1)
})

test_that("noisy rows, rare values and rows with few cells raise no alarm", {
  noisy <- function() items(400, 30, 2) + rnorm(12000) * rep(c(8, 0), c(8, 392))
  expect_lt(share_of(5, raises_alarm(noisy(), 2, "separable")), 0.3)
  expect_lt(share_of(5, raises_alarm(noisy(), 2)), 0.3)
  expect_lt(share_of(10, raises_alarm(cbind(items(300, 9, 1), items(300, 30, 30) > 2.2), 1)), 0.2)
  # Two cells leave residuals that mirror one another.
  x <- withr::with_seed(1, items(3000, 8, 1, 0.9))
  x[1:2900, -(1:2)] <- x[2901:2990, 1] <- NA
  expect_false(raises_alarm(x, 1, "ml"))
  # These two meet in their only row, and so take a component.
  expect_false(raises_alarm(cbind(withr::with_seed(1, items(200, 8, 1)), 1:200 == 1, 1:200 == 1) +
                              withr::with_seed(2, rnorm(2000, sd = 0.01)), 2, "ml"))
})

test_that("a pair is found among noisy rows that the fit knows of", {
  withr::local_seed(1)
  x <- items(400, 30, 2)
  x[, 1:2] <- x[, 1:2] + 0.8 * rnorm(400)
  x <- x + rnorm(12000) * rep(c(8, 0), c(8, 392))
  found <- summary(dhpca(x, 2, "separable"), data = x)$correlated
  expect_identical(c(found$first, found$second), c("1", "2"))
})

test_that("there is no all-clear for pairs that were not looked at", {
  withr::local_seed(1)
  x <- items(200, 12, 2)
  x[1:100, 1] <- x[106:200, 2:3] <- NA
  checked <- summary(dhpca(x, 2), data = x)
  expect_identical(checked$unchecked, 2)
  printed <- paste(capture.output(checked), collapse = " ")
  expect_match(printed, "Of 66 pairs of variables, 2 could not")
  expect_false(grepl("No pair", printed))
  wide <- items(50, 2003, 1)
  expect_identical(summary(dhpca(wide, 1), data = wide)$unchecked, 2002 + 2001 + 2000)
})

test_that("residual correlations are observed less fitted, for any form of the data", {
  x <- small_data()
  residual <- function(...) residuals(..., type = "correlation")
  for (method in c("deflated", "svd", "ml")) {
    fit <- dhpca(x, 2, method)
    expected <- cor(x) - fitted(fit, type = "correlation")
    for (data in list(x[, 12:1], cov(x)[12:1, 12:1], cov.wt(x), dhpca_moments(x))) {
      expect_equal(residual(fit, data), expected)
    }
  }
  new <- small_data(2) + 5
  expect_equal(residual(dhpca_rotate(fit), new), cor(new) - fitted(fit, type = "correlation"))
  weighted <- dhpca(t(x), 2, weights = 1:80, variables = "rows")
  expect_equal(
    residual(weighted, t(x)),
    cov.wt(x, 1:80, cor = TRUE)$cor - fitted(weighted, type = "correlation")
  )
  x[1:40, 1] <- x[41:80, 2] <- NA
  expect_equal(residual(fit, x), cor(x, use = "pairwise") - fitted(fit, type = "correlation"))
  constant <- cbind(new, k = 1)
  expect_identical(sum(is.na(residual(dhpca(constant, 2), constant))), 25L)
  expect_dhpca_error(residuals(fit, x, type = "pearson"), "argument", "correlation")
})

test_that("residual correlations are lavaan's and psych's", {
  for (package in c("lavaan", "psych")) skip_if_not_installed(package)
  x <- ability_tests()
  for (data in list(with_holes(x, 0.15), x)) {
    ours <- residuals(dhpca(data, 2, "ml"), data, type = "correlation")
    peer <- lavaan::residuals(lavaan_fit(data, 2, rotation = "none"), type = "cor")$cov
    expect_lt(max(abs(ours - peer)), 1e-3)
  }
  peer <- psych::fa(x, 2, fm = "ml", rotate = "none")$residual
  expect_lt(max(abs(ours - peer)[upper.tri(ours)]), 1e-3)
})

test_that("the summary of a rotated fit shows the rotation", {
  rotated <- dhpca_rotate(dhpca(attitude, 2, "ml"), "promax")
  printed <- capture.output(summary(rotated))
  expect_identical(setdiff(capture.output(rotated), printed), character())
  expect_identical(setdiff(capture.output(summary(rotated$fit)), printed), character())
})

test_that("two rare variables that meet in two rows are no pair, though they take a component", {
  x <- withr::with_seed(1, items(400, 12, 2))
  x <- cbind(unname(x), 1:400 <= 3, 1:400 <= 2)
  fit <- quietly(dhpca(x, 3, "ml", scale = TRUE))
  expect_lt(max(fit$noise_var[13:14]), 0.5)
  expect_identical(nrow(summary(fit, data = x)$correlated), 0L)
})
