test_that("nominal 95% intervals cover", {
  for (ratio in c(3, 1e4)) {
    covered <- rowMeans(
      withr::with_seed(1, replicate(200, covered_shares(1000, 50, c(ratio, 1) * 0.5)))
    )
    expect_true(all(covered[1:2] > 0.93 & covered[1:2] < 0.97))
    expect_gt(min(covered[3:4]), 0.9)
  }
})

test_that("without noise the interval is that of a Gaussian variance", {
  x <- standard(3, omega = 0)$x
  bounds <- confint(dhpca(x * 1e100, 3), level = 0.9)
  expect_equal(bounds$estimate, cov(x) * 1e200)
  expect_equal(
    diag(bounds$upper) / diag(bounds$estimate), rep(1 + qnorm(0.95) * sqrt(2 / 1000), 100)
  )
})

test_that("a component barely above the noise gets a warning", {
  x <- withr::with_seed(1, simulate_factor(1000, 100, c(5, 0.15), 1)$x)
  expect_warning(confint(dhpca(x, 2)), class = "dhpca_warning_weak_signal")
})

test_that("the closed forms are used only where they hold", {
  x <- small_data()
  drawn <- list(
    dhpca(x, 2, "weighted"), dhpca(x, 2, scale = TRUE), dhpca(covmat = Harman74.cor, rank = 2)
  )
  for (fit in drawn) expect_s3_class(confint(fit, replicates = 3), "dhpca_intervals")
  refused <- list(
    "missing" = dhpca(with_holes(x, 0.1), 2), "n_obs" = dhpca(covmat = cov(x), rank = 2),
    "doubt" = quietly(dhpca(iris[1:4], 2))
  )
  for (i in seq_along(refused)) {
    expect_dhpca_error(confint(refused[[i]]), "intervals", names(refused)[i])
  }
  expect_identical(dim(confint(dhpca(x, 1, scale = 1:12), "subspace")$covariance), c(1L, 1L, 12L))
  expect_dhpca_error(confint(dhpca(x, 2), level = 95), "argument", "level")
})

test_that("intervals become a plain data frame, with a row for each estimate", {
  intervals <- withr::with_seed(1, confint(dhpca(small_data(), 2), "sdev", replicates = 5))
  table <- as.data.frame(intervals)
  expect_identical(class(table), "data.frame")
  expect_equal(table$conf.low, unname(intervals$lower))
})
