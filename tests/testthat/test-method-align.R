skip_if_not_installed("generics")
skip_if_not_installed("tibble")

expect_own_scores <- function(fit, data, rows = nrow(fit$x)) {
  augmented <- generics::augment(fit, data)
  expect_identical(nrow(augmented), rows)
  expect_equal(augmented$.fittedPC1, unname(predict(fit, augmented)[, 1]))
  invisible(augmented)
}

test_that("automatic row numbers are not names", {
  sorted <- iris[order(iris$Sepal.Width), ]
  fit <- dhpca(sorted[1:4], 1)
  expect_own_scores(fit, tibble::as_tibble(sorted))
  labels <- generics::augment(fit, tibble::as_tibble(sorted[5]))
  expect_identical(labels$Species, sorted$Species)
  by_formula <- dhpca(~., tibble::as_tibble(sorted[1:4]), 1)
  expect_identical(generics::augment(by_formula, sorted[5])$Species, sorted$Species)
  skip_if_not_installed("data.table")
  expect_own_scores(fit, data.table::as.data.table(sorted))
})

test_that("rows that were dropped before the fit are found, or the counts are refused", {
  air <- tibble::as_tibble(airquality)
  fit <- dhpca(~., na.omit(air[1:4]), 1, scale = TRUE)
  expect_identical(expect_own_scores(fit, air)$Day, na.omit(air)$Day)
  expect_dhpca_error(generics::augment(fit, air["Day"]), "argument", "153 rows.*111 scores")
  omitted <- dhpca(~., air[1:4], 1, scale = TRUE, na.action = na.omit)
  expect_identical(generics::augment(omitted, air["Day"])$Day, na.omit(air)$Day)
  chosen <- dhpca(~ . - Species, iris, 1, subset = Sepal.Width > 3)
  expect_identical(expect_own_scores(chosen, iris)$Species, iris$Species[iris$Sepal.Width > 3])
})

test_that("data that was reordered after the fit is put back", {
  flowers <- tibble::as_tibble(iris)
  fit <- dhpca(flowers[1:4], 1)
  expect_identical(expect_own_scores(fit, flowers[150:1, ])$Species, iris$Species)
  expect_own_scores(dhpca(iris[150:1, 1:4], 1), iris)
})

test_that("real names are matched, and transformed data goes by position", {
  fit <- dhpca(mtcars, 2, scale = TRUE)
  expect_identical(generics::augment(fit, mtcars[32:1, "hp", drop = FALSE])$hp, mtcars$hp)
  logged <- dhpca(log(iris[1:4]), 1)
  expect_identical(generics::augment(logged, iris)$Sepal.Width, iris$Sepal.Width)
})
