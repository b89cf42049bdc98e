# 19 variables of rank 3, of which each form has some. The rows take the forms in turn.
in_forms <- function(..., seed = 3) {
  forms <- list(...)
  whole <- withr::with_seed(seed, {
    matrix(rnorm(1800), 600) %*% matrix(rnorm(57), 3) + matrix(rnorm(11400, sd = 0.5), 600)
  })
  colnames(whole) <- letters[1:19]
  x <- whole
  for (k in seq_along(forms)) x[seq(k, 600, length(forms)), -forms[[k]]] <- NA
  list(x = x, whole = whole)
}

test_that("forms that share fewer variables than the rank are named, and filled from those alone", {
  forms <- in_forms(1:10, 10:19)
  hidden <- is.na(forms$x)
  expect_warning(
    fit <- dhpca(forms$x, 3, "ml"), "`a`.*; \\(`k`.*share 1 variable, and rank 3 needs 3",
    class = "dhpca_warning_unlinked"
  )
  expect_identical(fit$diagnostics$unlinked, list(1:10, 10:19))
  # The best that can be done is the regression on the shared variable's signal.
  first <- !hidden[, 1]
  shared <- fitted(fit)[first, "j"] - fit$center[["j"]]
  signal <- tcrossprod(fit$loadings)
  expected <- t(fit$center[11:19] + signal[11:19, "j"] %o% shared / signal[["j", "j"]])
  expect_equal(fitted(fit)[first, 11:19], expected, ignore_attr = TRUE)
  filled <- predict(fit, forms$x, "signal", se.fit = TRUE)
  expect_equal(filled$fit, fitted(fit))
  errors <- (filled$fit - forms$whole)[hidden]
  expect_lt(mean(errors^2), mean(forms$whole[hidden]^2))
  expect_equal(mean(errors^2 / (filled$se.fit[hidden]^2 + 0.25)), 1, tolerance = 0.15)
  by_row <- quietly(dhpca(t(forms$x), 3, "ml", scale = TRUE, variables = "rows"))
  expect_equal(t(fitted(by_row)), fitted(fit), tolerance = 0.02)
})

test_that("a chain of short overlaps, or a single complete row, does not link forms", {
  chain <- quietly(dhpca(in_forms(1:8, 7:14, 13:19)$x, 3))
  expect_identical(chain$diagnostics$unlinked, list(1:8, 7:14, 13:19))
  forms <- in_forms(1:9, 10:19)
  forms$x[1, ] <- forms$whole[1, ]
  expect_identical(quietly(dhpca(forms$x, 3))$diagnostics$unlinked, list(1:9, 10:19))
})

test_that("designs that are linked well enough are silent, and fill well", {
  bridged <- in_forms(1:9, 10:19)
  bridged$x[1:20, ] <- bridged$whole[1:20, ]
  scattered <- in_forms(1:19)
  scattered$x <- with_holes(scattered$x, 0.4)
  cycle <- in_forms(1:8, 7:14, c(13:19, 1:2))
  for (forms in list(in_forms(1:12, 9:19), cycle, bridged, scattered)) {
    expect_silent(fit <- dhpca(forms$x, 3, "ml"))
    expect_lt(sqrt(mean((fitted(fit) - forms$whole)[is.na(forms$x)]^2)), 0.7)
  }
})

test_that("one form's factors do not settle as the mirror image of another's", {
  for (seed in 1:8) {
    forms <- in_forms(1:12, 8:19, seed = seed)
    expect_lt(sqrt(mean((fitted(dhpca(forms$x, 3)) - forms$whole)[is.na(forms$x)]^2)), 0.8)
  }
})

test_that("a variable that only unseen forms share is filled by its mean", {
  x <- three_factors(n_obs = 900, n_vars = 19)
  forms <- list(1:6, c(7:12, 19), 13:19)
  for (k in 1:3) x[300 * (k - 1) + 1:300, -forms[[k]]] <- NA
  fit <- quietly(dhpca(x, 3))
  expect_equal(unname(fitted(fit)[1:300, 19]), rep(fit$center[[19]], 300))
})
