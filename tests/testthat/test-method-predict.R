test_that("predict() gives the training scores, matching columns by name", {
  x <- small_data()
  fit <- dhpca(x, 2, scale = TRUE)
  expect_equal(fit$x, scale(x) %*% fit$rotation)
  expect_identical(predict(fit), fit$x)
  expect_identical(predict(fit, x), fit$x)
  expect_equal(predict(fit, x[, 12:1]), fit$x)
  expect_equal(predict(fit, data.frame(label = "extra", x[, 12:1])), fit$x)
  expect_equal(drop(predict(fit, x[7, ])), fit$x[7, ])
  expect_identical(dim(predict(fit, x[0, ])), c(0L, 2L))
  expect_dhpca_error(predict(fit, x[, -c(2, 5)]), "variables", "`b`, `e`")
  expect_dhpca_error(predict(fit, unname(x[, -1])), "variables", "11 variables, not 12")
  expect_dhpca_error(predict(fit, cbind(x, a = 0)), "variables", "repeats of `a`")
  expect_dhpca_error(predict(fit, replace(x, 1, Inf)), "non_finite", "newdata")
  expect_dhpca_error(fitted(dhpca(covmat = cov(x), rank = 1)), "no_scores")
})

test_that("the signal is the projection, in the data's units and orientation", {
  x <- small_data()
  fit <- dhpca(x, 2, scale = TRUE)
  expected <- t(t(scale(x) %*% tcrossprod(fit$rotation)) * apply(x, 2, sd) + colMeans(x))
  expect_equal(fitted(fit), expected)
  by_row <- dhpca(t(x), 2, scale = TRUE, variables = "rows")
  expect_equal(predict(by_row, t(x)[12:1, 1:3], "signal"), t(expected)[, 1:3], tolerance = 1e-6)
})

test_that("the object works with stats, and survives saving", {
  fit <- dhpca(covmat = Harman74.cor, rank = 4)
  expect_s3_class(loadings(fit), "loadings")
  expect_equal(tcrossprod(varimax(loadings(fit))$loadings), tcrossprod(fit$loadings))
  expect_false(inherits(fit, "prcomp"))
  expect_identical(unserialize(serialize(fit, NULL)), fit)
})

test_that("print() keeps to a screen and gives the sizes", {
  x <- withr::with_seed(1, simulate_factor(60, 2000, 30:1 * 100, 1)$x)
  lines <- capture.output(print(dhpca(x, 30)))
  expect_lte(length(lines), 24)
  expect_lte(max(nchar(lines)), 80)
  expect_match(lines[[1]], "60 observations of 2,000 variables")
  expect_output(print(dhpca(covmat = cor(mtcars), rank = 1)), "a covariance matrix")
})

test_that("summary() splits the variance and shows what to know", {
  fit <- dhpca(small_data(), 2)
  parts <- summary(fit)$variance
  expect_equal(parts$variance[1:3], c(fit$sdev^2, sum(fit$noise_var)))
  expect_equal(sum(parts$variance), sum(diag(cov(small_data()))))
  unscaled <- summary(dhpca(cbind(mtcars, flat = 1), 2))
  expect_identical(unscaled$dominated$variable[[1]], "disp")
  expect_length(unscaled$on_bound, 0)
  expect_output(print(unscaled), "dominates PC1.*`scale =\\s+TRUE`.*Constant")
  # One factor would need a loading above 1 for the first variable.
  heywood <- summary(dhpca(covmat = matrix(c(1, 0.9, 0.8, 0.9, 1, 0.5, 0.8, 0.5, 1), 3), rank = 1))
  expect_identical(heywood$on_bound, 1L)
  expect_output(print(heywood), "zero-noise bound: 1")
  expect_output(print(summary(dhpca(state.x77, 3, scale = TRUE))), "Under the noise edge")
  expect_output(print(summary(dhpca(standard(1e9)$x, 3))), "Removed from the data")
})

test_that("tidy(), glance() and augment() have broom's columns", {
  skip_if_not_installed("generics")
  fit <- dhpca(mtcars, 2, scale = TRUE)
  scores <- generics::tidy(fit)
  expect_named(scores, c("row", "PC", "value"))
  expect_equal(scores$value[scores$row == "Valiant"], unname(fit$x["Valiant", ]))
  rotation <- generics::tidy(fit, "rotation")
  expect_equal(rotation$value[rotation$column == "wt" & rotation$PC == 2], fit$rotation[["wt", 2]])
  expect_named(generics::tidy(fit, "pcs"), c("PC", "std.dev", "percent", "cumulative"))
  expect_equal(generics::tidy(fit, "d")$percent, fit$sdev^2 / 11)
  expect_equal(generics::tidy(fit, "noise")$noise.var, unname(fit$noise_var))
  expect_equal(generics::glance(fit)$nobs, 32)
  augmented <- generics::augment(fit, mtcars)
  added <- c(".fittedPC1", ".fittedPC2", ".score_distance")
  expect_named(augmented, c(".rownames", names(mtcars), added, ".orthogonal_distance",
    ".distance", ".df", ".p.value", ".worst"))
  expect_equal(generics::augment(fit, newdata = mtcars[3:4, ])$.fittedPC2, unname(fit$x[3:4, 2]))
  expect_dhpca_error(generics::augment(fit, mtcars[1:3, ]), "argument", "3 rows")
  expect_identical(generics::augment(fit, mtcars[32:1, ]), augmented)
  expect_identical(generics::augment(fit, newdata = augmented)$.fittedPC1, augmented$.fittedPC1)
  by_row <- dhpca(t(mtcars), 2, scale = TRUE, variables = "rows")
  expect_equal(generics::augment(by_row, t(mtcars)), augmented, tolerance = 1e-6)
  expect_named(generics::augment(fit), c(".rownames", added))
  omitted <- generics::augment(dhpca(~., airquality[1:4], 1), airquality)
  expect_equal(omitted$Day, na.omit(airquality)$Day)
})

test_that("residuals are those of prcomp(), in the data's units", {
  x <- as.matrix(mtcars)
  peer <- prcomp(x[1:28, ], scale. = TRUE)
  left <- predict(peer, x)[, -(1:3)] %*% t(peer$rotation[, -(1:3)])
  fit <- dhpca(x[1:28, ], 3, "svd", scale = TRUE)
  expect_equal(residuals(fit, mtcars[11:1]), t(t(left) * peer$scale))
  expect_dhpca_error(residuals(fit), "argument", "holds no data")
  skip_if_not_installed("generics")
  augmented <- generics::augment(fit, newdata = mtcars)
  expect_equal(augmented$.orthogonal_distance, unname(sqrt(rowSums(left^2))))
  within <- mahalanobis(predict(peer, x)[, 1:3], FALSE, diag(peer$sdev[1:3]^2))
  expect_equal(augmented$.score_distance, unname(sqrt(within)))
})

test_that("signal and residual add up to the data, for every method and storage", {
  skip_if_not_installed("Matrix")
  skip_if_not_installed("generics")
  x <- with_holes(small_data(), 0.05)
  for (method in names(method_table())) {
    fit <- quietly(dhpca(x, 2, method))
    left <- residuals(fit, x)
    expect_equal(left + fitted(fit), x)
    for (data in list(x, Matrix::Matrix(x, sparse = TRUE))) {
      expect_equal(residuals(fit, data), left)
      distance <- generics::augment(fit, data)$.orthogonal_distance
      expect_equal(distance, unname(sqrt(rowSums(left^2, na.rm = TRUE))))
    }
  }
  expect_equal(residuals(dhpca(t(x), 2, variables = "rows"), t(x)), t(residuals(dhpca(x, 2), x)))
  expect_false(".orthogonal_distance" %in% names(generics::augment(fit, exp(x / 9))))
})

test_that("no generic of stats answers with a silent NULL", {
  fit <- dhpca(small_data(), 2, weights = 1:80)
  generics <- list(coef, deviance, df.residual, sigma, fitted, residuals, nobs, predict, logLik)
  for (object in list(fit, dhpca_rotate(fit), dhpca_tensor(HairEyeColor, c(2, 2, 1)))) {
    for (generic in generics) expect_gt(length(try(generic(object), silent = TRUE)), 0)
  }
  expect_equal(weights(fit), 1:80)
  expect_identical(list(case.names(fit), variable.names(fit)), dimnames(small_data()))
  expect_dhpca_error(sigma(fit), "unsupported")
})

test_that("sparse distances are not lost to cancellation under a strong component", {
  skip_if_not_installed("Matrix")
  skip_if_not_installed("generics")
  for (strength in c(1e4, 1e7, 1e9)) {
    x <- withr::with_seed(1, simulate_lowrank(300, 40, c(strength, 1, 1) * 30, 1)$x)
    fit <- dhpca(x, 3)
    distance <- generics::augment(fit, Matrix::Matrix(x, sparse = TRUE))$.orthogonal_distance
    expect_equal(distance, sqrt(rowSums(residuals(fit, x)^2)), tolerance = 1e-6)
  }
})

test_that("what is shaped like the data keeps its shape, with NA for a blank variable", {
  clean <- as.matrix(airquality[1:4])
  x <- cbind(clean[, 1, drop = FALSE], dead = NA, clean[, 2:4], lost = NA)
  padded <- function(cells) cbind(cells[, 1, drop = FALSE], dead = NA, cells[, 2:4], lost = NA)
  expected <- dhpca(clean, 1, "ml")
  for (turn in list(identity, unname, t, function(x) unname(t(x)), as.data.frame)) {
    data <- turn(x)
    shaped <- function(cells) as.matrix(turn(padded(cells)))
    fit <- quietly(dhpca(data, 1, "ml", variables = if (nrow(data) == 6) "rows" else "columns"))
    expect_equal(fitted(fit), shaped(fitted(expected)), tolerance = 1e-6)
    expect_equal(residuals(fit, data), shaped(residuals(expected, clean)), tolerance = 1e-6)
    errors <- lapply(predict(expected, clean, "signal", se.fit = TRUE), shaped)
    expect_equal(predict(fit, data, "signal", se.fit = TRUE), errors, tolerance = 1e-6)
    expect_identical(dim(predict(fit, turn(clean), "signal")), dim(turn(clean)))
  }
  expect_identical(colnames(predict(fit, x[, -6], "signal")), colnames(x)[-6])
  expect_identical(colnames(predict(fit, x[1, ], "signal")), colnames(x))
  expect_identical(dim(fitted(dhpca_rotate(fit))), dim(x))
  by_formula <- quietly(dhpca(~., data, 1, method = "ml", na.action = na.pass))
  expect_equal(fitted(by_formula), fitted(fit), ignore_attr = TRUE)
  expect_identical(colnames(residuals(by_formula, data)), colnames(x))
  counts <- cbind(none = 0, unclass(occupationalStatus))
  expect_identical(colnames(fitted(quietly(dhpca(counts, 1, counts = TRUE)))), colnames(counts))
})

test_that("a fitted correlation matrix is exactly one", {
  for (x in list(attitude, mtcars, cbind(attitude, attitude))) {
    for (method in c("deflated", "ml", "svd")) {
      fit <- quietly(dhpca(x, 3, method, scale = TRUE))
      for (r in list(fitted(fit, type = "correlation"), dhpca_rotate(fit, "promax")$correlation)) {
        expect_true(all(diag(r) == 1, abs(r) <= 1, r == t(r)))
      }
    }
  }
})

test_that("given scores have the signal that the fit gives its own", {
  x <- cbind(small_data(), blank = NA)
  fit <- quietly(dhpca(x, 2, scale = TRUE))
  expect_equal(predict(fit, type = "signal", from_scores = fit$x), fitted(fit))
  expect_equal(predict(fit, from_scores = as.data.frame(fit$x)[2:1]), fitted(fit))
  expect_equal(predict(fit, from_scores = c(0, 0))[1, ], colMeans(x))
  expect_equal(
    predict(fit, from_scores = diag(2), cells = cbind(2, 3)),
    unname(fit$center[3] + fit$scale[3] * fit$rotation[3, 2])
  )
  expect_dhpca_error(predict(fit, from_scores = diag(3)), "argument", "2 columns")
  expect_dhpca_error(predict(fit, from_scores = dhpca_rotate(fit)$x), "argument", "rotated")
  reversed <- `colnames<-`(fit$x[, 2:1], c(".fittedPC2", ".fittedPC1"))
  expect_equal(predict(fit, from_scores = reversed), fitted(fit))
  expect_dhpca_error(predict(fit, x, from_scores = diag(2)), "argument", "without `newdata`")
  expect_dhpca_error(predict(fit, type = "scores", from_scores = diag(2)), "argument")
})

test_that("the table of a rotation is factanal()'s, and a rotation spans its fit's subspace", {
  fit <- dhpca(attitude, 2, "ml")
  rotated <- dhpca_rotate(fit)
  table <- as.data.frame(rotated)
  peer <- factanal(attitude, 2)
  expect_named(table, c("variable", "Factor1", "Factor2", "communality", "uniqueness"))
  expect_equal(table$variable, names(attitude))
  expect_equal(table$uniqueness, unname(peer$uniquenesses), tolerance = 1e-3)
  expect_equal(as.matrix(table[2:3]), unclass(peer$loadings), tolerance = 0.01, ignore_attr = TRUE)
  plain <- as.data.frame(fit)
  expect_equal(plain$PC1^2 + plain$PC2^2, table$communality)
  expect_equal(subspace_error(rotated, fit), 0)
})
