test_that("a replicate is the fit to its repeated rows, for every kind of input", {
  x <- small_data()
  times <- withr::with_seed(1, tabulate(sample(80, replace = TRUE), 80))
  counts <- withr::with_seed(1, matrix(rpois(960, exp(3 + scale(x) / 2) * runif(80, 1, 3)), 80))
  inputs <- list(
    list(x), list(x, scale = TRUE), list(with_holes(x, 0.1), scale = TRUE),
    list(x, weights = 1 + 1:80 %% 4, scale = TRUE), list(x, center = 1:12, scale = 12:1)
  )
  for (method in c("svd", "deflated", "weighted", "ml", "separable")) {
    for (input in inputs) {
      fit <- quietly(do.call(dhpca, c(input, rank = 2, method = method)))
      prepared <- prepare_again(fit, read_data(fit, input[[1]]), quiet_engine())
      again <- refit(
        resample_problem(prepared, times), method, 2, settings_of(fit), nearby_fit(fit)
      )
      rows <- rep(1:80, times)
      repeated <- replace(input, 1, list(input[[1]][rows, ]))
      repeated$weights <- input$weights[rows]
      expected <- quietly(do.call(dhpca, c(repeated, rank = 2, method = method)))
      tolerance <- if (anyNA(input[[1]]) || method == "separable") 0.01 else 1e-4
      expect_same_fit(again, expected, tolerance, c(without_scores, "center", "scale", "n_obs"))
    }
  }
  fit <- dhpca(counts, 2, counts = TRUE)
  prepared <- resample_problem(prepare_again(fit, read_data(fit, counts), quiet_engine()), times)
  again <- refit(prepared, "deflated", 2, settings_of(fit))
  expect_same_fit(again, dhpca(counts[rep(1:80, times), ], 2, counts = TRUE), 1e-5, without_scores)
})

test_that("the standard errors are those of new samples, by rows and from the model", {
  withr::local_seed(1)
  rotate <- function(x) dhpca_rotate(quietly(dhpca(x, 3, "ml", scale = TRUE)), "promax")
  large <- function() do.call(rbind, replicate(3, questionnaire(), FALSE))
  draws <- replicate(60, {
    rotated <- rotate(large())
    own <- max.col(t(rowsum(unclass(rotated$loadings), rep(1:3, each = 4))))
    c(rotated$loadings[, order(own)], rotated$correlation[[2]], rotated$noise_var, rotated$fit$sdev)
  })
  spread <- tapply(apply(draws, 1, sd), rep(1:4, c(36, 1, 12, 3)), mean)
  x <- large()
  rotated <- rotate(x)
  for (data in list(x, NULL)) {
    errors <- function(object, parm) confint(object, parm, data = data, replicates = 60)$std_error
    ours <- c(
      mean(errors(rotated, "loadings")), sum(errors(rotated, "correlation")) / 6,
      mean(errors(rotated, "noise_var")), mean(errors(rotated$fit, "sdev"))
    )
    expect_lt(max(abs(log(ours / spread))), 0.25)
  }
})

test_that("intervals follow their formulas, and the seed", {
  x <- small_data()
  fit <- dhpca(x, 2, "svd")
  draws <- withr::with_seed(1, replicate(30, prcomp(x[sample.int(80, replace = TRUE), ])$sdev[1:2]))
  seeded <- function(...) withr::with_seed(1, confint(fit, ..., data = x, replicates = 30))
  intervals <- seeded("sdev", 0.9)
  expect_named(intervals, c("estimate", "lower", "upper", "std_error"))
  expect_equal(intervals$std_error, apply(draws, 1, sd), tolerance = 1e-6)
  spread <- intervals$std_error / fit$sdev
  centre <- 2 * log(fit$sdev) - (log(rowMeans(draws)) - spread^2 / 2)
  upper <- exp(centre + qt(0.95, 79 / 7) * spread)
  expect_equal(intervals$upper, upper, tolerance = 1e-6)
  loadings <- seeded("loadings")
  expect_identical(loadings, seeded("loadings"))
  expect_equal(loadings$upper - loadings$estimate, qt(0.975, 29) * loadings$std_error)
  expect_output(print(loadings), "95% intervals for `loadings`, from 30 replicates")
  skip_if_not_installed("generics")
  expect_identical(generics::tidy(loadings)$conf.low, as.vector(loadings$lower))
  expect_named(
    generics::tidy(intervals), c("component", "estimate", "std.error", "conf.low", "conf.high")
  )
})

test_that("draws from the model agree with the closed forms", {
  withr::local_seed(1)
  x <- simulate_factor(2000, 20, c(9, 3), 1)$x
  fit <- dhpca(x, 2)
  closed <- confint(fit)
  expect_named(closed, c("estimate", "lower", "upper"))
  drawn <- confint(dhpca(covmat = cov(x), n_obs = 2000, rank = 2, method = "weighted"))
  expect_equal(
    median((drawn$upper - drawn$lower) / (closed$upper - closed$lower)), 1, tolerance = 0.1
  )
  resampled <- confint(fit, "subspace", data = x, replicates = 100)
  expect_equal(resampled$covariance, confint(fit, "subspace")$covariance, tolerance = 0.25)
})

test_that("factors are matched by their cosines", {
  target <- cbind(c(1, 1, 0, 0), c(0, 0, 1, 1), c(1, -1, 0, 0))
  shuffle <- diag(3)[, c(2, 3, 1)] %*% diag(c(-1, 1, -1))
  expect_equal(match_factors(shuffle, target %*% shuffle + 0.1, target), diag(3))
})

test_that("tied components and failed replicates are reported", {
  withr::local_seed(1)
  tied <- dhpca(simulate_factor(200, 12, c(20, 20), 1)$x, 2)
  expect_warning(confint(tied, "loadings", replicates = 40), "PC1", class = "dhpca_warning_tied")
  # A sample without the first row has no variable that varies.
  lone <- quietly(dhpca(rbind(1:4, matrix(0, 9, 4)), 1, "svd"))
  expect_warning(
    intervals <- confint(lone, "sdev", data = rbind(1:4, matrix(0, 9, 4)), replicates = 30),
    "of 30 replicates failed.*constant", class = "dhpca_warning_replicates"
  )
  expect_identical(attr(intervals, "failed") + attr(intervals, "replicates"), 30)
  expect_output(print(intervals), "more failed")
})

test_that("only the fitted data is resampled, and some fits need it", {
  x <- small_data()
  quick <- function(...) confint(..., "sdev", replicates = 3)
  expect_dhpca_error(quick(dhpca(x, 2), data = small_data(2)), "intervals", "not what was fitted")
  from_covmat <- dhpca(covmat = cor(x), n_obs = 80, rank = 2)
  expect_s3_class(suppressWarnings(quick(from_covmat, data = x)), "dhpca_intervals")
  expect_dhpca_error(quick(from_covmat, data = small_data(2)), "intervals", "not what was fitted")
  needing <- list(
    dhpca(with_holes(x, 0.1), 2), dhpca(x, 2, weights = 1:80), dhpca(x, 2, "separable"),
    quietly(dhpca(occupationalStatus, 1, counts = TRUE))
  )
  for (fit in needing) expect_dhpca_error(quick(fit), "intervals", "data = x")
  expect_dhpca_error(confint(dhpca(x, 2), replicates = 1), "argument")
})

test_that("replicates copy no data", {
  x <- withr::with_seed(1, simulate_factor(4000, 250, c(90, 30), 1)$x)
  fit <- dhpca(x, 2, scale = TRUE)
  expect_lt(peak_bytes(confint(fit, "sdev", data = x, replicates = 2)), 8 * length(x) * 1.5)
})

test_that("replicates with no noise do not blow an interval up, or shut it", {
  withr::local_seed(1)
  fit <- dhpca(attitude, 2, "ml", scale = TRUE)
  intervals <- quietly(confint(fit, "noise_var", data = attitude, replicates = 60))
  expect_lt(max(intervals$upper), 3)
  expect_true(all(intervals$upper > intervals$estimate + intervals$std_error))
})

test_that("a correlation's interval is Fisher's", {
  correlation <- matrix(c(1, 0.8, 0.8, 1), 2)
  bound <- correlation_bound(correlation, 0.036 * (1 - diag(2)), 0, 2)
  expect_equal(bound, matrix(c(1, tanh(atanh(0.8) + 0.2))[c(1, 2, 2, 1)], 2))
})
