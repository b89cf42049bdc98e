test_that("a cell is missing when is.na() says so", {
  skip_if_not_installed("haven")
  plain <- transform(mtcars, gear = replace(gear, 1:2, NA), carb = replace(carb, 3, NA))
  coded <- mtcars
  coded$gear <- haven::labelled_spss(replace(mtcars$gear, 1:2, 99), c(no = 99), na_values = 99)
  coded$carb <- haven::labelled_spss(replace(as.integer(mtcars$carb), 3, -8L), na_range = c(-9, -1))
  coded$am <- haven::labelled(mtcars$am, c(manual = 1))
  fit <- dhpca(coded, 1, scale = TRUE)
  expect_equal(fit$n_missing, 3)
  expect_same_fit(fit, dhpca(plain, 1, scale = TRUE))
  expect_equal(predict(fit, coded), fit$x)
  expect_equal(nobs(dhpca(~., coded, 1, scale = TRUE, na.action = na.omit)), 29)
  expect_dhpca_error(dhpca(~., coded, 1, na.action = na.fail), "formula")
  expect_dhpca_error(dhpca_moments(coded), "missing", "`gear`, `carb`")
})

test_that("a matrix or an array may have its own idea of missing too", {
  registerS3method("is.na", "dhpca_coded", function(x) unclass(x) == -99)
  coded <- function(x) structure(replace(x, 5, -99), class = "dhpca_coded")
  x <- small_data()
  expected <- dhpca(replace(x, 5, NA), 2)
  expect_same_fit(dhpca(coded(x), 2), expected)
  nested <- data.frame(row.names = rownames(x))
  nested$m <- coded(x)
  expect_equal(dhpca(nested, 2)$sdev, expected$sdev)
  expect_equal(predict(expected, coded(x[1, ])), predict(expected, replace(x[1, ], 5, NA)))
  expect_identical(which(is.na(tensor_unfold(coded(array(1, c(2, 3, 4))), 1))), 5L)
})

test_that("a published triangle is the whole matrix", {
  whole <- Harman74.cor$cov
  expected <- dhpca(covmat = whole, rank = 4)
  lower <- replace(whole, upper.tri(whole), NA)
  triangles <- list(
    lower, t(lower), as.data.frame(lower), replace(whole, upper.tri(whole), 0),
    replace(whole, upper.tri(whole, diag = TRUE), NA)
  )
  for (triangle in triangles) {
    expect_same_fit(dhpca(covmat = triangle, rank = 4), expected, 1e-12)
    expect_match(
      capture_messages(suppressWarnings(dhpca(triangle, 1, "svd"))), "triangle.*covmat", all = FALSE
    )
  }
  expect_equal(dhpca(covmat = 9 * lower, rank = 4)$sdev, 3 * expected$sdev, tolerance = 1e-6)
  expect_dhpca_error(dhpca(covmat = replace(lower, 2, NA), rank = 4), "covmat", "missing")
})

test_that("what prcomp() takes, every function takes", {
  classes <- environment()
  tagged <- methods::setClass("dhpca_tagged", contains = "matrix", where = classes)
  registerS3method("as.matrix", "dhpca_boxed", function(x, ...) x$cells)
  x <- small_data()
  expected <- dhpca(x, 2)
  inputs <- list(
    tagged(x), unname(as.data.frame(x)), structure(list(cells = x), class = "dhpca_boxed")
  )
  for (input in inputs) {
    expect_equal(prcomp(input)$sdev, prcomp(x)$sdev)
    expect_equal(unname(dhpca(input, 2)$x), unname(expected$x))
    expect_equal(predict(expected, input), expected$x)
    expect_equal(unname(dhpca_moments(input)$mean), unname(colMeans(x)))
    expect_identical(select_rank(input)$rank, 2L)
  }
  expect_equal(dhpca(~., tagged(x), 2)$sdev, expected$sdev)
  expect_equal(dhpca(covmat = tagged(cov(x)), rank = 2)$sdev, expected$sdev, tolerance = 1e-6)
  expect_equal(quietly(dhpca(eurodist, 2, "svd"))$sdev, prcomp(eurodist)$sdev[1:2])
  cube <- methods::setClass("dhpca_cube", contains = "array", where = classes)
  expect_equal(
    dhpca_tensor(cube(unclass(HairEyeColor)), c(2, 2, 1))$core,
    dhpca_tensor(HairEyeColor, c(2, 2, 1))$core
  )
  skip_if_not_installed("generics")
  expect_identical(generics::augment(expected, inputs[[2]])$V3, unname(x[, 3]))
})

test_that("a sample size may be unknown or effective, as for factanal()", {
  expected <- dhpca(covmat = cor(mtcars), rank = 2)
  expect_same_fit(dhpca(covmat = list(cov = cor(mtcars), n.obs = NA), rank = 2), expected)
  expect_same_fit(dhpca(covmat = cor(mtcars), rank = 2, n_obs = NA), expected)
  expect_same_fit(dhpca(covmat = cor(mtcars), rank = 2, n_obs = 31.5), expected)
})

test_that("values named for the variables are taken by name", {
  x <- small_data()
  spread <- apply(x, 2, sd)
  expected <- dhpca(x, 2, scale = TRUE)
  expect_same_fit(dhpca(x, 2, center = rev(colMeans(x)), scale = as.list(rev(spread))), expected)
  expect_lt(subspace_error(dhpca(x[, 12:1], 2, scale = TRUE), expected), 1e-5)
})
