uneven_tensor <- function() {
  withr::local_seed(1)
  noise <- Reduce(outer, list(1:12, seq(1, 2, length.out = 10), rep(1:2, 4)))
  simulate_tensor(c(12, 10, 8), c(900, 500), 0)$x + rnorm(960) * sqrt(noise)
}

test_that("an incomplete array is refused if its working copies would not fit", {
  x <- uneven_tensor()
  withr::local_options(dhpca.max_memory = 4 * 8 * length(x))
  expect_dhpca_error(dhpca_tensor(replace(x, 1, NA), c(2, 2, 2)), "memory", "missing cells")
})

test_that("the factors have mean 1 but in the first mode, and whiten the seen residuals", {
  x <- with_holes(uneven_tensor(), 0.2)
  fit <- dhpca_tensor(x, c(2, 2, 2), "separable")
  expect_equal(vapply(fit$noise[2:3], mean, 0), c(1, 1))
  residual <- x - fitted(fit)
  expect_equal(mean(residual^2 / Reduce(outer, fit$noise), na.rm = TRUE), 1)
})

test_that("a separable fit fills its missing cells in the data's units", {
  x <- uneven_tensor()
  whole <- fitted(dhpca_tensor(x, c(2, 2, 2), "separable"))
  holes <- seq(1, 960, by = 7)
  for (unit in c(1, 1e6)) {
    fit <- dhpca_tensor(replace(x, holes, NA) * unit, c(2, 2, 2), "separable")
    expect_equal(fitted(fit)[holes] / unit, whole[holes], tolerance = 0.05)
  }
})

test_that("a separable fit's start is in the data's units, as its factors are", {
  fit <- dhpca_tensor(uneven_tensor(), c(2, 2, 2), "separable")
  expect_lt(max(summary(fit)$moved), 0.01)
})

test_that("a spare component does not grow in the holes", {
  sim <- withr::with_seed(1, simulate_tensor(c(12, 10, 8), c(30, 15), 1))
  x <- with_holes(sim$x, 0.5)
  error <- (fitted(quietly(dhpca_tensor(x, c(4, 4, 4)))) - sim$signal)[is.na(x)]
  expect_lt(mean(error^2), mean((sim$x - sim$signal)^2))
})

test_that("a trial hides whole fibres where the holes are, and a fair share of the cells", {
  dim <- c(20, 30, 4)
  for (share in c(0.004, 0.1, 0.7)) {
    missing <- array(withr::with_seed(1, runif(600)) < share, dim)
    trial <- replace(array(FALSE, dim), trial_holes(which(missing), dim), TRUE)
    expect_false(any(trial & missing))
    expect_true(all(apply(trial, 1:2, sum) %in% c(0, 4)))
    expect_gte(sum(trial) / sum(!missing), 0.05)
    expect_lte(sum(trial) / sum(!missing), 0.25)
  }
})

test_that("a fill is pulled to the mean only where it cannot be foreseen", {
  withr::local_seed(1)
  gone <- array(runif(600) < 0.2, c(20, 30, 6))
  # Each fibre has a level of its own, which no other tells.
  x <- array(5 + rnorm(600), dim(gone)) + rnorm(3600, sd = 0.1)
  fill <- fitted(quietly(dhpca_tensor(replace(x, gone, NA), c(6, 6, 1))))[gone]
  expect_lt(sqrt(mean((fill - 5)^2)), 0.5)
  signal <- simulate_tensor(dim(gone), c(3e4, 30), 0.1)
  fill <- fitted(dhpca_tensor(replace(signal$x, gone, NA), c(2, 2, 2)))[gone]
  expect_lt(sqrt(mean((fill - signal$signal[gone])^2)), 0.01)
})

test_that("holes in a strong component do not pass for the weak ones", {
  sim <- withr::with_seed(1, simulate_tensor(c(15, 15, 15), c(1e5, 30, 30), 0.5))
  error <- function(x) sqrt(mean((fitted(dhpca_tensor(x, c(3, 3, 3))) - sim$signal)^2))
  expect_lt(error(with_holes(sim$x, 0.2)), 1.5 * error(sim$x))
})

test_that("exact data is filled exactly, and converges", {
  x <- Reduce(outer, list(1:4, 2:6, 3:8)) * 1e3
  fit <- dhpca_tensor(replace(x, c(1, 50), NA), c(1, 1, 1))
  expect_true(fit$converged)
  expect_equal(c(fitted(fit)), c(x), tolerance = 1e-10)
})

test_that("missing cells do not shrink a fit that has a short mode", {
  withr::local_seed(1)
  signal <- outer(outer(rnorm(60), rnorm(60)), rep(0.7, 3))
  x <- with_holes(signal + rnorm(length(signal)), 0.4)
  fit <- dhpca_tensor(x, c(1, 1, 1))
  expect_equal(sum(fitted(fit) * signal) / sum(signal^2), 1, tolerance = 0.07)
})
