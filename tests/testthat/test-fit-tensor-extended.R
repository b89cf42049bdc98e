tensor_options <- list(control = dhpca_control(), sweeps = NULL)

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

test_that("a slice's noise is the mean of its seen squares, over the other modes' noise", {
  residual <- withr::with_seed(1, array(rnorm(120) * (1:120), 4:6))
  holes <- c(3, 8, 50, 51, 99)
  residual[holes] <- 0
  noise <- lapply(4:6, function(size) rep(1, size))
  for (mode in c(1:3, 1:3)) {
    noise[[mode]][] <- 1
    shares <- replace(residual^2 / Reduce(outer, noise), holes, NA)
    noise[[mode]] <- apply(shares, mode, mean, na.rm = TRUE)
  }
  expect_equal(slice_noise(residual, holes, quiet_engine()), noise)
  expect_gt(min(unlist(slice_noise(0 * residual, NULL, quiet_engine()))), 0)
})

test_that("the factors have mean 1 but in the first mode, and whiten the seen residuals", {
  x <- with_holes(uneven_tensor(), 0.2)
  fit <- tucker_of(x, c(2L, 2L, 2L), "separable", tensor_options, quiet_engine())
  expect_equal(vapply(fit$noise[2:3], mean, 0), c(1, 1))
  residual <- x - expand_core(fit$core, fit$factors)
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

test_that("a start is unwhitened with the factors", {
  basis <- cbind(rep(1, 4) / 2)
  fit <- list(
    factors = rep(list(basis), 3), core = array(1, c(1, 1, 1)),
    starts = rep(list(list(basis = basis)), 3)
  )
  fit <- unwhiten_tucker(fit, rep(list((1:4)^2), 3))
  expect_equal(abs(fit$starts[[2]]$basis), cbind(1:4 / sqrt(30)))
})
