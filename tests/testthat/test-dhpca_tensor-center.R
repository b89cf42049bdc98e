# Samples in mode 1, each a mean plus a signal of ranks 3 x 2 x 2. Mode 2 is in mixed units.
mixed_samples <- function(n = 60, sd = 0.1) {
  dim <- c(n, 8, 10)
  factors <- list(matrix(rnorm(3 * n), n), matrix(rnorm(16), 8), matrix(rnorm(20), 10))
  units <- rep(10^(0:7 / 2), each = n)
  signal <- expand_core(array(rnorm(12), c(3, 2, 2)), factors)
  signal <- (signal + rep(rnorm(80, 5), each = n)) * units
  dimnames(signal) <- list(sample = paste0("s", 1:n), sensor = letters[1:8], time = 1:10)
  list(x = signal + rnorm(prod(dim), sd = sd) * units, signal = signal, units = units)
}

test_that("centring and scaling give the fit to the array that was standardised by hand", {
  x <- withr::with_seed(1, mixed_samples())$x
  means <- apply(x, 2:3, mean)
  centred <- sweep(x, 2:3, means)
  sizes <- sqrt(apply(centred^2, 2, mean))
  by_hand <- dhpca_tensor(sweep(centred, 2, sizes, "/"), c(3, 2, 2))
  fit <- dhpca_tensor(x, c(3, 2, 2), center = "sample", scale = 2)
  expect_equal(fit[c("center", "scale")], list(center = means, scale = sizes))
  expect_equal(fit[c("factors", "core", "explained")], by_hand[c("factors", "core", "explained")])
  expect_equal(fitted(fit), sweep(sweep(fitted(by_hand), 2, sizes, "*"), 2:3, means, "+"))
  expect_output(print(fit), "Centred across mode 1. Scaled within mode 2.")
  expect_identical(quietly(dhpca_tensor(x, center = 1, scale = 2))$ranks, c(3L, 2L, 2L))
  turned <- dhpca_tensor(aperm(x, c(2, 1, 3)), c(2, 3, 2), center = 2, scale = 1)
  expect_equal(aperm(fitted(turned), c(2, 1, 3)), fitted(fit), tolerance = 1e-5)
})

test_that("the means are estimated with the fit where cells are missing", {
  withr::local_seed(1)
  sim <- mixed_samples(sd = 1e-3)
  x <- with_holes(sim$x, 0.3)
  for (method in c("deflated", "separable")) {
    fit <- dhpca_tensor(x, c(3, 2, 2), method, center = 1, scale = 2)
    # The means of the seen cells are off by about 0.3.
    expect_lt(sd((fitted(fit) - sim$signal) / sim$units), 1e-3)
  }
  expect_equal(unname(fit$noise[[2]] / fit$noise[[2]][[1]]) / 10^(0:7), rep(1, 8), tolerance = 0.2)
})

test_that("each slice's noise is its mean squared residual, in the data's units", {
  withr::local_seed(1)
  x <- mixed_samples()$x
  fits <- list(
    dhpca_tensor(x, c(3, 2, 2)), dhpca_tensor(x, c(60, 2, 2)),
    dhpca_tensor(x, c(3, 2, 2), center = 1, scale = 2)
  )
  for (fit in fits) {
    squares <- (x - fitted(fit))^2
    expect_equal(unname(fit$slice_noise), lapply(1:3, function(k) apply(squares, k, mean)))
  }
  x <- with_holes(x, 0.2)
  fit <- dhpca_tensor(x, c(3, 2, 2), "separable", center = 1)
  expect_equal(fit$slice_noise$time, apply((x - fitted(fit))^2, 3, mean, na.rm = TRUE))
})

test_that("new samples get their signal, fills and residuals, in their own shape", {
  withr::local_seed(1)
  sim <- mixed_samples(80)
  new <- 61:80
  error <- function(cells) sd((cells - sim$signal[new, , ]) / rep(10^(0:7 / 2), each = 20))
  for (method in c("deflated", "separable")) {
    fit <- dhpca_tensor(sim$x[-new, , ], c(3, 2, 2), method, center = 1, scale = 2)
    signal <- predict(fit, sim$x[new, , ], type = "signal")
    expect_identical(dimnames(signal), dimnames(sim$x[new, , ]))
    expect_lt(error(signal), 0.05) # half of the noise
    expect_equal(residuals(fit, sim$x[new, , ]), sim$x[new, , ] - signal)
    expect_equal(predict(fit, sim$x[-new, , ]), predict(fit), tolerance = 1e-2)
    gappy <- with_holes(sim$x[new, , ], 0.5)
    completed <- predict(fit, gappy, type = "completed")
    expect_identical(completed[!is.na(gappy)], gappy[!is.na(gappy)])
    expect_lt(error(completed), 0.09)
    shuffled <- aperm(gappy[, 8:1, ], c(3, 1, 2))
    expect_equal(
      predict(fit, shuffled, type = "completed"), aperm(completed[, 8:1, ], c(3, 1, 2))
    )
    expect_equal(predict(fit, gappy[1, , ], type = "completed"), completed[1, , ])
  }
  expect_equal(residuals(fit, sim$x[-new, , ]), sim$x[-new, , ] - fitted(fit))
  expect_identical(predict(fit, type = "signal"), fitted(fit))
  expect_dhpca_error(predict(fit, type = "completed"), "argument", "newdata")
  expect_dhpca_error(predict(fit, sim$x[-new, , ], mode = 3), "argument", "centred across mode 1")
})

test_that("a wrong mode and a constant slice are named", {
  x <- withr::with_seed(1, mixed_samples())$x
  fit_with <- function(x, ...) dhpca_tensor(x, c(2, 2, 2), ...)
  expect_dhpca_error(fit_with(x, center = 4), "argument", "`center`.*from 1 to 3.*It is 4")
  expect_dhpca_error(fit_with(x, center = TRUE), "argument", "`center`.*sample")
  expect_dhpca_error(fit_with(x, scale = "probe"), "argument", "`scale`.*sensor.*probe")
  expect_dhpca_error(fit_with(x, center = 1, scale = 1), "argument", "both mode 1")
  x[, "c", ] <- 0.1
  expect_dhpca_error(fit_with(x, center = 1, scale = 2), "constant", "`c` of mode 2")
})

test_that("a comparison centres and scales as the fit does", {
  withr::local_seed(1)
  x <- mixed_samples(30)$x
  compared <- dhpca_compare(x, list(c(2, 2, 2), c(3, 2, 2)), center = 1, scale = 2, method = "svd")
  expect_identical(compared$rank[compared$chosen][[1]], c(3L, 2L, 2L))
})

test_that("plots of scores and noise name the slices that stand out", {
  withr::local_seed(1)
  x <- mixed_samples()$x
  x["s7", , ] <- x["s7", , ] + rnorm(80) * 10^(0:7 / 2)
  dimnames(x)$sample <- sample(dimnames(x)$sample[-7])[c(1:6, 1, 7:59)]
  dimnames(x)$sample[[7]] <- "odd"
  fit <- dhpca_tensor(x, c(3, 2, 2), center = 1, scale = 2)
  expect_warning(plot(fit, "noise", group = 1:60), class = "dhpca_warning_ignored")
  expect_dhpca_error(plot(fit, "scores", modes = 1:2), "argument", "at most 1 mode")
  skip_if_not_installed("ggplot2")
  texts <- function(plot) unlist(lapply(ggplot2::ggplot_build(plot)$data, `[[`, "label"))
  expect_true("odd" %in% texts(ggplot2::autoplot(fit, "noise", "sample")))
  scores <- ggplot2::autoplot(fit, "scores", group = gl(2, 30))
  expect_equal(scores$data$x, unname(predict(fit)[, 1]))
  expect_true(names(which.max(rowSums(scale(predict(fit)[, 1:2])^2))) %in% texts(scores))
})

test_that("a comparison gives no component credit for the means that centring removes", {
  withr::local_seed(1)
  x <- array(rnorm(20 * 30 * 12), c(20, 30, 12)) + rnorm(600, sd = 10)
  comparison <- quietly(dhpca_compare(x, c(1, 1, 1), "deflated", center = 3))
  expect_equal(comparison$unexplained, c(1, 1), tolerance = 0.1)
  expect_output(print(comparison), "No component is worth taking")
})

test_that("a slice in large units is not called noisy once it has been scaled", {
  x <- withr::with_seed(1, simulate_tensor(c(20, 12, 9), c(80, 30), 0)$x + rnorm(2160))
  x[, 3, ] <- 30 * x[, 3, ]
  expect_match(capture_messages(dhpca_tensor(x)), "Slice 3 of mode 2", all = FALSE)
  expect_no_match(capture_messages(dhpca_tensor(x, scale = 2)), "Slice 3 of mode 2")
})

test_that("a comparison refuses an array that centring leaves constant", {
  x <- array(0.1, c(7, 6, 5))
  expect_dhpca_error(dhpca_compare(x, c(1, 1, 1), "deflated", center = 1), "constant")
})
