tensor_options <- list(control = dhpca_control(), sweeps = NULL)

uneven_tensor <- function() {
  withr::local_seed(1)
  noise <- Reduce(outer, list(1:12, seq(1, 2, length.out = 10), rep(1:2, 4)))
  simulate_tensor(c(12, 10, 8), c(900, 500), 0)$x + rnorm(960) * sqrt(noise)
}

test_that("the memory asked for is that of eight copies", {
  x <- array(c(NA, 1:23), 2:4)
  expect_equal(calls_to("check_memory", checked_holes, x, quiet_engine())[[1]]$bytes, 64 * 24)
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
  expect_equal(
    slice_noise(0 * residual, NULL, quiet_engine())[[1]] / .Machine$double.eps^2, rep(100, 4)
  )
})

test_that("the factors have mean 1 but in the first mode, and whiten the seen residuals", {
  x <- with_holes(uneven_tensor(), 0.2)
  fit <- tucker_of(x, c(2L, 2L, 2L), "separable", tensor_options, quiet_engine())
  expect_equal(vapply(fit$noise[2:3], mean, 0), c(1, 1))
  residual <- x - expand_core(fit$core, fit$factors)
  expect_equal(mean(residual^2 / Reduce(outer, fit$noise), na.rm = TRUE), 1)
})

test_that("the factors get five rounds from an even start, and a fill is in the data's units", {
  x <- uneven_tensor()
  holes <- seq(1, 960, by = 7)
  problems <- mode_problems(x, c(2, 2, 2), "auto", quiet_engine())
  call <- calls_to(
    "alternate", fit_tensor, x, holes, problems, c(2L, 2L, 2L), "separable", NULL, dhpca_control()
  )[[1]]
  expect_identical(call[c("noise", "max_rounds")], list(noise = rep(1, 30), max_rounds = 5))
  refitted <- call$refit(call$read_noise(call$fit), call$fit)
  expect_equal(refitted$fill, expand_core(refitted$core, refitted$factors)[holes], tolerance = 0.05)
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
