# The least absolute correlation of each column with its best match.
congruence <- function(ours, theirs) min(apply(abs(cor(unclass(ours), unclass(theirs))), 1, max))

test_that("on a questionnaire it agrees with factanal() and with psych", {
  skip_if_not_installed("psych")
  skip_if_not_installed("GPArotation")
  x <- na.omit(psych::bfi[1:25])
  fit <- dhpca(x, 5, "ml", scale = TRUE)
  for (rotation in c("varimax", "promax")) {
    peer <- factanal(x, 5, rotation = rotation)
    expect_gt(congruence(dhpca_rotate(fit, rotation)$loadings, peer$loadings), 0.9999)
  }
  peer <- factanal(x, 5, scores = "regression")
  expect_equal(abs(dhpca_rotate(fit)$x), abs(peer$scores), tolerance = 0.01)
  peer <- psych::fa(x, 5, fm = "pa", rotate = "oblimin")
  rotated <- dhpca_rotate(dhpca(x, 5, scale = TRUE), "oblimin")
  expect_gt(congruence(rotated$loadings, peer$loadings), 0.9999)
  expect_gt(congruence(rotated$x, peer$scores), 0.999)
  expect_equal(sort(abs(rotated$correlation)), sort(abs(peer$Phi)), tolerance = 0.005)
})

test_that("every method keeps its signal, and scores new rows alike", {
  x <- cbind(with_holes(small_data(), 0.02), flat = 1)
  for (method in setdiff(names(method_table()), "diagonal_deleted")) {
    fit <- dhpca(x, 2, method)
    rotated <- dhpca_rotate(fit, "promax")
    loadings <- unclass(rotated$loadings)
    expect_equal(loadings %*% rotated$correlation %*% t(loadings), tcrossprod(fit$loadings))
    expect_equal(diag(rotated$correlation), c(Factor1 = 1, Factor2 = 1))
    expect_equal(predict(rotated, x), rotated$x)
    expected <- predict(fit, x, scores = "regression")
    expect_equal(tcrossprod(rotated$x, loadings), tcrossprod(expected, fit$rotation))
    standardised <- loadings / sqrt(rowSums(fit$loadings^2) + fit$noise_var + (fit$noise_var == 0))
    variance <- diag(rotated$correlation %*% crossprod(standardised))
    expect_true(diff(variance) < 0 && all(colSums(standardised^99) > 0))
  }
  expect_equal(residuals(rotated, x), residuals(fit, x))
  expect_equal(fitted(rotated), fitted(fit))
  expect_equal(c(dhpca_rotate(dhpca(x, 1))$loadings), c(dhpca(x, 1)$loadings))
})

test_that("the table is sorted, with small loadings blank and the communalities", {
  rotated <- dhpca_rotate(dhpca(covmat = Harman74.cor, rank = 4, method = "ml"), "promax")
  lines <- capture.output(print(rotated))
  uniqueness <- factanal(covmat = Harman74.cor, factors = 4)$uniquenesses[["Addition"]]
  row <- grep("^Addition", lines, value = TRUE)
  expect_match(row, sprintf("%.2f %.2f$", 1 - uniqueness, uniqueness))
  expect_lt(max(grep("^(WordMeaning|SentenceCompletion)", lines)), 9)
  expect_length(strsplit(grep("^WordMeaning", lines, value = TRUE), " +")[[1]], 4)
  expect_match(lines, "Factor correlations", all = FALSE)
  expect_dhpca_error(predict(rotated), "no_scores")
  skip_if_not_installed("generics")
  expect_equal(generics::tidy(rotated)$value, as.vector(t(coef(rotated))))
})

test_that("what cannot be rotated is refused", {
  fit <- dhpca(small_data(), 2)
  expect_dhpca_error(dhpca_rotate(prcomp(mtcars)), "type")
  expect_dhpca_error(dhpca_rotate(fit, 1), "argument", "string")
  expect_dhpca_error(dhpca_rotate(fit, "varimax", gamma = 1), "argument", "failed")
  expect_dhpca_error(dhpca_rotate(quietly(dhpca(standard(9, 0)$x, 4))), "rank")
  skip_if_not_installed("GPArotation")
  expect_dhpca_error(dhpca_rotate(fit, "twist"), "argument", "twist")
})

test_that("factors have variance 1 under any criterion, and a collapse is an error", {
  skip_if_not_installed("GPArotation")
  fit <- dhpca(covmat = Harman74.cor, rank = 4, method = "ml")
  rotated <- dhpca_rotate(fit, "eiv", identity = c(1, 5, 10, 14))
  expect_equal(unname(diag(rotated$correlation)), rep(1, 4))
  fit <- dhpca(mtcars, 3, scale = TRUE)
  expect_dhpca_error(quietly(dhpca_rotate(fit, "oblimax", Tmat = diag(3))), "rank", "collapsed")
})

test_that("the factors' scores reach tables and plots", {
  skip_if_not_installed("generics")
  rotated <- dhpca_rotate(dhpca(mtcars, 2, "ml", scale = TRUE), "promax")
  table <- generics::augment(rotated, mtcars[32:1, ])
  expect_equal(table$mpg, mtcars$mpg)
  expect_equal(table$.fittedFactor2, unname(rotated$x[, 2]))
  fresh <- generics::augment(rotated, newdata = mtcars[3:4, ])
  expect_equal(fresh$.fittedFactor1, unname(rotated$x[3:4, 1]))
  expect_equal(nobs(rotated), 32)
  expect_identical(replace(summary(rotated), "rotated", list(NULL)), summary(rotated$fit))
  scene <- factor_scenes(rotated, "biplot", 2:1, NULL, NULL)[[1]]
  expect_equal(cbind(scene$y, scene$x), unname(rotated$x))
  expect_identical(scene$xlab, "Factor 2")
  withr::local_pdf(NULL)
  expect_identical(biplot(rotated, label = 3), rotated)
  skip_if_not_installed("ggplot2")
  drawn <- ggplot2::layer_data(ggplot2::autoplot(rotated, "scores"))
  expect_equal(drawn$x, unname(rotated$x[, 1]))
})
