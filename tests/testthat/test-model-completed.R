test_that("a completed cell is its conditional mean under the fit's covariance", {
  x <- with_holes(paired_factors(), 0.3)
  for (method in c("deflated", "ml", "svd")) {
    fit <- dhpca(x, 3, method, scale = TRUE, correlated = if (method != "svd") some_pairs)
    expected <- plain_expectation(x, fit$center, fitted(fit, type = "covariance"))
    completed <- predict(fit, x, "completed", se.fit = TRUE)
    expect_equal(completed$fit, expected$means)
    expect_identical(completed$fit[!is.na(x)], x[!is.na(x)])
    expect_identical(completed$se.fit == 0, !is.na(x))
    ratio <- (completed$se.fit / sqrt(expected$variances))[is.na(x)]
    expect_true(all(ratio > 1 & ratio < 1.04))
  }
})

test_that("a near copy fills its partner", {
  whole <- three_factors()
  whole[, 2] <- whole[, 1] + withr::with_seed(2, rnorm(600, sd = 0.1))
  x <- replace(whole, 1:50, NA)
  completed <- predict(dhpca(x, 3, "ml", correlated = cbind(1, 2)), x, "completed")
  expect_equal(sqrt(mean((completed - whole)[1:50]^2)), 0.1, tolerance = 0.2)
})

test_that("the errors of fills cover at their level", {
  coverage <- function(whole, ..., spared = 0) {
    x <- with_holes(whole, 0.3 * (row(whole) > spared))
    completed <- predict(quietly(dhpca(x, 3, ...)), x, "completed", se.fit = TRUE)
    mean((abs(completed$fit - whole) < qnorm(0.975) * completed$se.fit)[is.na(x)], na.rm = TRUE)
  }
  rates <- sapply(1:3, function(seed) {
    whole <- three_factors(seed, 200, 20)
    signal <- fitted(dhpca(whole, 3))
    uneven <- signal + (whole - signal) * withr::with_seed(seed, rlnorm(200, 0, 0.5))
    c(
      coverage(whole), coverage(whole[1:50, ], "ml"),
      coverage(whole - rowMeans(whole), spared = 20),
      coverage(paired_factors(seed, 200, 20), "ml", correlated = some_pairs),
      coverage(uneven, "separable")
    )
  })
  expect_true(all(abs(rowMeans(rates) - 0.95) < 0.025))
})

test_that("completed data keeps its class, its shape and all its columns", {
  x <- as.matrix(airquality[1:4])
  fit <- dhpca(x, 1, "ml")
  expected <- predict(fit, x, "completed", se.fit = TRUE)
  frame <- data.frame(site = "a", dead = NA, airquality[4:1], when = Sys.Date())
  completed <- predict(fit, frame, "completed", se.fit = TRUE)
  expect_identical(completed$fit[-(5:6)], frame[-(5:6)])
  expect_equal(as.matrix(completed$fit[6:3]), expected$fit)
  expect_equal(as.matrix(completed$se.fit[6:3]), expected$se.fit)
  expect_true(all(is.na(completed$se.fit[c(1, 2, 7)])))
  expect_equal(predict(fit, x[5, 4:1], "completed"), expected$fit[5, 4:1])
  expect_equal(predict(fit, rbind(x, NA), "completed"), rbind(expected$fit, NA))
  expect_identical(predict(fit, x[1:4, ], "completed"), x[1:4, ])
  expect_identical(predict(fit, x[0, ], "completed"), x[0, ])
  turned <- dhpca(t(x), 1, "ml", variables = "rows")
  expect_equal(predict(turned, t(x), "completed"), t(expected$fit))
  nested <- data.frame(m = I(x[, 1:2]), x[, 3:4])
  expect_equal(c(predict(dhpca(nested, 1, "ml"), nested, "completed")$m), c(expected$fit[, 1:2]))
  by_formula <- dhpca(~., airquality[1:4], 1, method = "ml", na.action = na.pass)
  expect_equal(as.matrix(predict(by_formula, airquality, "completed")[1:4]), expected$fit)
  logged <- dhpca(~ log(Ozone) + Wind + Temp, airquality, 1, na.action = na.pass, scale = TRUE)
  expect_dhpca_error(predict(logged, airquality, "completed"), "formula", "log\\(Ozone\\)")
  expect_dhpca_error(predict(fit, type = "completed"), "argument", "holds no data")
  skip_if_not_installed("Matrix")
  sparse <- predict(fit, Matrix::Matrix(x, sparse = TRUE), "completed")
  expect_s4_class(sparse, "dgCMatrix")
  expect_equal(as.matrix(sparse), expected$fit)
})

test_that("a blank or a constant variable moves no fill", {
  x <- as.matrix(airquality[1:4])
  expected <- predict(dhpca(x, 1, "ml"), x, "completed")
  untidy <- cbind(dead = NA, x, flat = c(NA, rep(3, 152)))
  completed <- predict(quietly(dhpca(untidy, 1, "ml")), untidy, "completed")
  expect_equal(completed, cbind(dead = NA, expected, flat = 3), tolerance = 1e-4)
})

test_that("a vector, reordered cells and columns of any class get the fills of the matrix", {
  x <- with_holes(small_data(), 0.1)
  fit <- dhpca(x, 2)
  whole <- predict(fit, x, "completed", se.fit = TRUE)
  row <- which(is.na(x[, "a"]))[[1]]
  expect_equal(predict(fit, x[row, ], "completed", se.fit = TRUE), lapply(whole, `[`, row, TRUE))
  expect_equal(predict(fit, x[, 12:1], "completed", cells = cbind(row, 12)), whole$fit[[row, "a"]])
  frame <- as.data.frame(x)
  expect_equal(as.matrix(predict(fit, frame, "completed", se.fit = TRUE)$se.fit), whole$se.fit)
  unread <- transform(frame, a = "")
  expected <- predict(fit, replace(x, col(x) == 1, NA), "completed")
  expect_equal(as.matrix(predict(fit, unread, "completed")), expected)
  skip_if_not_installed("DelayedArray")
  expect_equal(predict(fit, DelayedArray::DelayedArray(x), "completed"), whole$fit)
  skip_if_not_installed("bit64")
  frame$a <- round(frame$a)
  expected <- predict(fit, frame, "completed")
  frame$a <- bit64::as.integer64(frame$a)
  expect_equal(predict(fit, frame, "completed"), expected)
})

test_that("a form that no row links to the others is filled by its means, with its whole spread", {
  x <- three_factors()
  x[1:300, 1:6] <- x[301:600, 7:12] <- NA
  fit <- quietly(dhpca(x, 3, "ml"))
  filled <- predict(fit, x, "completed", se.fit = TRUE)
  expect_equal(filled$fit[1, 1:6], fit$center[1:6], tolerance = 1e-6)
  expect_equal(filled$se.fit[1, 1:6], apply(x[, 1:6], 2, sd, na.rm = TRUE), tolerance = 0.1)
})
