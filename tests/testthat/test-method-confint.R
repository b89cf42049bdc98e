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

test_that("the closed forms' variances and biases are those of new samples", {
  withr::local_seed(1)
  basis <- qr.Q(qr(matrix(rnorm(80), 40)))
  deviation <- rep(c(0.2, 1, 1.4), c(10, 20, 10))
  draws <- replicate(150, simplify = FALSE, {
    signal <- matrix(rnorm(600), 300) %*% (c(2.5, 1.5) * t(basis))
    fit <- dhpca(signal + rnorm(12000) * rep(deviation, each = 300), 2)
    regions <- quietly(confint(fit, "subspace"))
    intervals <- quietly(confint(fit))
    turned <- basis %*% nearest_turn(basis, fit$rotation)
    list(
      rows = sapply(1:40, function(l) {
        mahalanobis(turned[l, ], fit$rotation[l, ], regions$covariance[, , l]) / 2
      }),
      squares = (intervals$estimate - basis %*% (c(2.5, 1.5)^2 * t(basis)))^2,
      variances = intervals$std_error^2
    )
  })
  means <- lapply(Reduce(function(a, b) Map(`+`, a, b), draws), `/`, 150)
  means$entries <- means$squares / means$variances
  quiet <- 1:10
  ratios <- with(means, c(
    mean(rows[quiet]), mean(rows[31:40]), mean(entries[quiet, quiet]), mean(entries[quiet, 31:40]),
    mean(diag(entries)[quiet]), mean(diag(entries)[31:40])
  ))
  expect_lt(max(abs(log(ratios))), 0.2)
})

test_that("every result with bounds is printed, tidied and plotted", {
  withr::local_seed(1)
  withr::local_pdf(NULL)
  fit <- dhpca(small_data(), 2)
  results <- c(
    list(confint(fit), confint(dhpca(items(200, 70, 1), 1))),
    lapply(c("loadings", "sdev", "noise_var"), confint, object = fit, replicates = 5),
    list(confint(dhpca_rotate(fit, "promax"), "correlation", replicates = 5))
  )
  expect_output(print(results[[1]]), "in closed form")
  expect_identical(as.data.frame(results[[1]]), as.data.frame(unclass(results[[1]])))
  for (intervals in results) {
    expect_output(print(intervals), "95% intervals")
    expect_identical(plot(intervals), intervals)
  }
  for (package in c("generics", "ggplot2")) skip_if_not_installed(package)
  for (intervals in results) {
    table <- generics::tidy(intervals)
    expect_identical(table$conf.high, as.vector(intervals$upper))
    bars <- ggplot2::ggplot_build(ggplot2::autoplot(intervals))$data[[2]]
    expect_true(all(paste(bars$xmin, bars$xmax) %in% paste(table$conf.low, table$conf.high)))
  }
})

test_that("a component inside the noise gets a warning, and an interval that reaches 0", {
  withr::local_seed(1)
  x <- items(300, 18, 2)
  for (method in c("ml", "deflated", "weighted")) {
    sdev <- function(rank) {
      confint(quietly(dhpca(x, rank, method)), "sdev", data = x, replicates = 5)
    }
    expect_warning(over <- sdev(3), "rank = 2", class = "dhpca_warning_weak_signal")
    expect_identical(over$lower > 0, c(TRUE, TRUE, FALSE))
    expect_silent(sdev(2))
  }
  weak <- function(fit) {
    rotated <- dhpca_rotate(quietly(fit))
    isTRUE(tryCatch(confint(rotated, replicates = 2), dhpca_warning_weak_signal = is.list))
  }
  expect_gt(share_of(15, weak(dhpca(items(200, 10, 1) * rep(1:10, each = 200), 2, "ml"))), 0.9)
  expect_lt(share_of(10, weak(dhpca(items(200, 10, 2, 0.5), 2, "ml"))), 0.1)
  expect_silent(confint(dhpca(standard(1e4, strength = 2)$x, 3), "sdev", replicates = 2))
})

test_that("wide data, a smoothed matrix and standardised data are pointed out", {
  withr::local_seed(1)
  quick <- function(fit, ...) confint(fit, "sdev", ..., replicates = 3)
  expect_warning(quick(dhpca(items(30, 60, 1), 1)), class = "dhpca_warning_wide")
  x <- items(400, 6, 1, 0.9)
  singular <- dhpca(covmat = cor(cbind(x, x[, 1] - x[, 2] + x[, 3])), n_obs = 400, rank = 1)
  expect_warning(quick(singular), class = "dhpca_warning_smoothed")
  for (z in list(scale(x), round(50 + 10 * scale(x), 1), scale(with_holes(x, 0.1)))) {
    expect_message(quick(dhpca(z, 1, "ml"), data = z), class = "dhpca_message_standardised")
    expect_silent(quick(dhpca(z, 1, "ml", scale = TRUE), data = z))
  }
  expect_message(confint(dhpca(scale(x), 1)), "scale = TRUE", class = "dhpca_message_standardised")
  expect_silent(quick(dhpca(x, 1, "ml"), data = x))
})

test_that("the closed forms are those of the methods vignette", {
  fit <- dhpca(withr::with_seed(1, simulate_factor(60, 12, c(9, 3), 1)$x), 2)
  u <- unname(fit$rotation)
  noise <- fit$noise_var
  w <- crossprod(u, noise * u)
  per_row <- sum(noise) / 60
  excess <- per_row * (1 + diag(w) / fit$sdev^2)
  inverse <- diag(1 / (fit$sdev^2 - excess))
  shape <- (inverse + inverse %*% w %*% inverse) / 60
  outside <- drop((diag(12) - tcrossprod(u))^2 %*% noise)
  bias <- per_row * noise * u %*% inverse^2 -
    u %*% (per_row * inverse %*% w %*% inverse + shape * sum(outside) / 2)
  expected <- sapply(1:12, function(l) outside[[l]] * shape + tcrossprod(bias[l, ]))
  expect_equal(c(confint(fit, "subspace")$covariance), c(expected))
  signal <- u %*% (fit$sdev^2 * t(u))
  q <- outer(noise, diag(signal + u %*% w %*% t(u)))
  variance <- outer(diag(signal), diag(signal)) + signal^2 + q + t(q) + diag(2 * diag(q))
  shift <- u %*% (fit$sdev^2 * t(bias))
  shift <- shift + t(shift) + u %*% (excess * t(u))
  expect_equal(unname(confint(fit)$std_error), sqrt(variance / 60 + shift^2))
})
