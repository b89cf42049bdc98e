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
  expect_lt(max(intervals$upper / seeded("sdev")$upper), 1)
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
  drawn <- confint(dhpca(covmat = cov(x), n_obs = 2000, rank = 2, method = "weighted"))
  expect_equal(
    median((drawn$upper - drawn$lower) / (closed$upper - closed$lower)), 1, tolerance = 0.1
  )
  resampled <- confint(fit, "subspace", data = x, replicates = 100)
  expect_equal(resampled$covariance, confint(fit, "subspace")$covariance, tolerance = 0.25)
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

test_that("equal factors keep their places and signs from one replicate to the next", {
  withr::local_seed(1)
  x <- items(400, 12, 3) * rep(c(1, -1), each = 1200)
  intervals <- confint(dhpca_rotate(dhpca(x, 3, "ml", scale = TRUE)), data = x, replicates = 30)
  expect_lt(max(intervals$std_error), 0.08)
})

test_that("a strong correlation's interval is lopsided, and stays under 1", {
  withr::local_seed(1)
  x <- items(60, 12, 2, 0.98, phi = 0.85)
  rotated <- dhpca_rotate(dhpca(x, 2, "ml", scale = TRUE), "promax")
  bounds <- sapply(confint(rotated, "correlation", 0.9999, data = x, replicates = 30), `[`, 2)
  expect_lt(bounds[["upper"]], 1)
  reach <- abs(bounds - bounds[["estimate"]])
  expect_gt(reach[["lower"]], 1.3 * reach[["upper"]])
})

test_that("intervals allow for the bias of factor correlations and of tied components", {
  expect_gt(share_of(25, {
    x <- items(200, 12, 3)
    mean(covers(confint(dhpca(x, 3), "sdev", data = x, replicates = 20), 1.4))
  }), 0.9)
  skip_if_not_installed("GPArotation")
  # The estimate's error in Fisher's z, and that of the interval's centre.
  errors <- share_of(8, {
    x <- items(300, 12, 3, 0.55, phi = 0.5)
    rotated <- dhpca_rotate(dhpca(x, 3, "ml", scale = TRUE), "oblimin", Tmat = diag(3))
    intervals <- quietly(confint(rotated, "correlation", data = x, replicates = 10))
    z <- sapply(intervals[1:3], function(values) mean(atanh(values[upper.tri(values)])))
    c(z[["estimate"]], mean(z[-1])) - atanh(0.5)
  })
  expect_lt(abs(errors[[2]]), -errors[[1]] / 2)
})

test_that("draws from the model have the Wishart law, in the fit's units", {
  withr::local_seed(1)
  # With rank 1 and no noise to speak of, the variance is chi-squared.
  x <- 100 * items(4, 6, 1, 1 - 1e-9)
  for (center in c(TRUE, FALSE)) {
    fit <- dhpca(x, 1, "svd", center = center)
    sample <- model_sampler(fit, quiet_engine())
    drawn <- replicate(200, refit(sample(), "svd", 1, settings_of(fit))$sdev^2) / fit$sdev^2
    expect_gt(ks.test(drawn * (4 - center), "pchisq", 4 - center)$p.value, 0.005)
  }
  # The noise is drawn too, whether the rows or the variables are the fewer.
  for (n_obs in c(8, 60)) {
    fit <- quietly(dhpca(items(n_obs, 12, 1, 0.2), 1, "svd"))
    sample <- model_sampler(fit, quiet_engine())
    totals <- replicate(60, refit(sample(), "svd", 1, settings_of(fit))$total_var)
    spread <- sqrt(2 * sum(fitted(fit, type = "covariance")^2) / (n_obs - 1))
    expect_lt(abs(mean(totals) - fit$total_var), 3 * spread / sqrt(60))
    expect_equal(sd(totals) / spread, 1, tolerance = 0.3)
  }
})

test_that("PCA has the same intervals from its model as from its rows", {
  withr::local_seed(1)
  x <- items(500, 8, 2, 0.45)
  bounds <- function(...) unlist(confint(dhpca(x, 2, "svd"), "sdev", ..., replicates = 100)[2:3])
  expect_equal(bounds(), bounds(data = x), tolerance = 0.03)
})

test_that("whole clusters are resampled, and serial rows are pointed out", {
  withr::local_seed(1)
  x <- items(100, 6, 1)
  errors <- function(x, ...) {
    fit <- dhpca(x, 1, "ml", scale = TRUE)
    withr::with_seed(1, confint(fit, "loadings", data = x, replicates = 20, ...))$std_error
  }
  copies <- rep(1:100, each = 4)
  expect_equal(
    errors(x[copies, ], clusters = paste0("c", copies)), errors(x) * sqrt(100 / 99),
    tolerance = 1e-3
  )
  expect_message(errors(x[copies, ]), "clusters", class = "dhpca_message_serial")
  expect_message(confint(dhpca(in_time(x), 1)), "clusters", class = "dhpca_message_serial")
  expect_gt(share_of(15, {
    x <- in_time(items(400, 6, 1))
    fit <- dhpca(x, 1, "ml", scale = TRUE)
    blocks <- rep(1:10, each = 40)
    mean(covers(confint(fit, "loadings", data = x, replicates = 20, clusters = blocks), 0.7))
  }), 0.85)
  fit <- dhpca(x, 2, "svd")
  regions <- quietly(confint(fit, "subspace", data = x, replicates = 3, clusters = 1:100 %% 10))
  expect_equal(regions$radius^2, qf(0.95, 2, 8) * 20 / 8)
})

test_that("labels follow their rows, and bad ones are refused", {
  x <- as.data.frame(small_data())
  x[3, 1] <- NA
  labels <- replace(rep(1:10, each = 8), 3, NA)
  errors <- function(fit, data, clusters) {
    withr::with_seed(1, confint(fit, "sdev", data = data, replicates = 5, clusters = clusters))
  }
  fit <- dhpca(x[-3, ], 2)
  expected <- errors(fit, x[-3, ], labels[-3])
  expect_output(print(expected), "whole clusters")
  for (action in list(na.omit, na.exclude)) {
    expect_equal(errors(dhpca(~., x, 2, na.action = action), x[80:1, ], labels[80:1]), expected)
  }
  expect_equal(errors(dhpca(x, 2, weights = 1 - is.na(labels)), x, factor(labels)), expected)
  expect_dhpca_error(errors(fit, x[-3, ], labels), "argument", "79 labels")
  expect_dhpca_error(errors(fit, x[-3, ], labels[-1]), "argument", "missing at 2")
  expect_dhpca_error(errors(fit, x[-3, ], rep("a", 79)), "argument", "two labels")
  expect_dhpca_error(errors(fit, NULL, labels), "argument", "`data`")
  expect_warning(errors(fit, x[-3, ], pmax(1:79, 60)), class = "dhpca_warning_few_clusters")
})

test_that("replicates keep the pairs whose noise is correlated", {
  withr::local_seed(1)
  x <- items(1000, 8, 1, 0.6)
  x[, 1:2] <- x[, 1:2] + rnorm(1000)
  pair <- cbind(1, 2)
  fits <- list(
    dhpca(x, 1, correlated = pair),
    dhpca(covmat = cov(x), n_obs = 1000, rank = 1, method = "ml", correlated = pair)
  )
  expect_identical(attr(confint(fits[[1]], replicates = 2), "replicates"), 2)
  for (fit in fits) {
    for (data in list(x, NULL)) {
      intervals <- confint(fit, "noise_var", data = data, replicates = 20)
      expect_equal(sqrt(intervals$lower * intervals$upper), fit$noise_var, tolerance = 0.03)
    }
  }
})

test_that("the bounds of factor correlations are correlation matrices about the estimate", {
  withr::local_seed(1)
  rotated <- dhpca_rotate(quietly(dhpca(questionnaire(), 3, "ml", scale = TRUE)), "promax")
  intervals <- quietly(confint(rotated, "correlation", replicates = 20))
  for (bound in intervals[c("lower", "upper")]) expect_equal(unname(diag(bound)), rep(1, 3))
  expect_true(all(intervals$lower <= intervals$estimate, intervals$estimate <= intervals$upper))
})

test_that("variances are bounded in logs, less the replicates' bias", {
  x <- small_data(n_obs = 50)
  fit <- dhpca(x, 2)
  refits <- withr::with_seed(1, replicate(20, dhpca(x[sample.int(50, replace = TRUE), ], 2), FALSE))
  for (parm in c("sdev", "noise_var")) {
    draws <- sapply(refits, `[[`, parm)
    # A variance that may be zero is first shifted up to two standard errors.
    shifted <- pmax(fit[[parm]], 2 * apply(draws, 1, sd))
    spread <- apply(draws, 1, sd) / shifted
    bias <- log(1 + (rowMeans(draws) - fit[[parm]]) / shifted) - spread^2 / 2
    bound <- function(t) {
      step <- if (parm == "sdev") t * sqrt(spread^2 + bias^2) - 1.5 * bias else t * spread - bias
      pmax(fit[[parm]] + shifted * expm1(step), 0)
    }
    intervals <- withr::with_seed(1, confint(fit, parm, data = x, replicates = 20))
    expect_equal(intervals$lower, bound(qt(0.025, 49 / 7)), tolerance = 1e-4)
    expect_equal(intervals$upper, bound(qt(0.975, 49 / 7)), tolerance = 1e-4)
  }
})

test_that("a correlation is bounded in Fisher's z, and few clusters widen an interval", {
  withr::local_seed(1)
  x <- items(120, 8, 2, 0.8, phi = 0.6)
  rotated <- dhpca_rotate(dhpca(x, 2, scale = TRUE), "promax")
  intervals <- confint(rotated, "correlation", data = x, replicates = 10, clusters = 1:120 %% 8)
  own <- lapply(intervals, `[[`, 2)
  steps <- (atanh(c(own$lower, own$upper)) - atanh(own$estimate)) * (1 - own$estimate^2)
  expect_equal(diff(steps) / 2, qt(0.975, 7) * sqrt(own$std_error^2 + (mean(steps) / 1.5)^2))
})

test_that("replicates keep the estimate's signs and factors, in any units", {
  withr::local_seed(1)
  contrast <- items(400, 6, 1) * rep(c(1, -1), each = 400)
  intervals <- confint(dhpca(contrast, 1), "loadings", data = contrast, replicates = 10)
  expect_lt(max(intervals$std_error), 0.1)
  x <- items(400, 12, 3, c(0.9, 0.7, 0.6), phi = 0.4)
  units <- 30^rep_len(c(1, 0, -1), 12)
  errors <- function(x) {
    rotated <- dhpca_rotate(dhpca(x, 3, "ml"))
    sort(withr::with_seed(1, confint(rotated, data = x, replicates = 5))$std_error / sd_of(x))
  }
  sd_of <- function(x) apply(x, 2, sd)
  expect_equal(errors(t(t(x) * units)), errors(x), tolerance = 0.01)
})

test_that("a row's region has the mean squared error of its replicates", {
  x <- small_data()
  fit <- dhpca(x, 1, "svd")
  errors <- withr::with_seed(1, replicate(10, {
    again <- prcomp(x[sample.int(80, replace = TRUE), ])$rotation[, 1]
    again * sign(sum(again * fit$rotation)) - fit$rotation[, 1]
  }))
  regions <- withr::with_seed(1, confint(fit, "subspace", data = x, replicates = 10))
  expect_equal(regions$covariance[1, 1, ], rowMeans(errors^2), tolerance = 1e-5)
})
