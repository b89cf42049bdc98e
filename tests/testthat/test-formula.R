test_that("a formula selects, transforms and subsets", {
  fit <- dhpca(~ mpg + log(disp) + hp + wt + qsec, mtcars, 1, subset = cyl > 4, scale = TRUE)
  x <- as.matrix(mtcars[mtcars$cyl > 4, c("mpg", "disp", "hp", "wt", "qsec")])
  x[, 2] <- log(x[, 2])
  colnames(x)[2] <- "log(disp)"
  expect_same_fit(fit, dhpca(x, 1, scale = TRUE))
  expect_equal(predict(fit, mtcars)[rownames(x), , drop = FALSE], fit$x)
  expect_dhpca_error(predict(fit, mtcars[-3]), "variables", "`disp`")
})

test_that("a formula can drop columns and multiply them", {
  spoiled <- transform(iris, Species = replace(Species, 1, NA))
  expect_equal(dhpca(~ . - Species, spoiled, 1)$rotation, dhpca(iris[1:4], 1)$rotation)
  fit <- dhpca(~ mpg * wt + hp, as.matrix(mtcars), 1, scale = TRUE)
  expect_equal(fit$center[["mpg:wt"]], mean(mtcars$mpg * mtcars$wt))
  expect_equal(predict(fit, as.matrix(mtcars)), fit$x)
})

test_that("na.action omits, pads or passes", {
  air <- airquality[1:4]
  complete <- complete.cases(air)
  expect_equal(nobs(dhpca(~., air, 1)), sum(complete))
  padded <- dhpca(~., air, 1, na.action = na.exclude)
  expect_identical(unname(is.na(padded$x[, 1])), !complete)
  expect_same_fit(dhpca(~., air, 1, na.action = na.pass), dhpca(air, 1), fields = without_scores)
  expect_dhpca_error(dhpca(~., air, 1, na.action = na.fail), "formula", "missing values")
})

test_that("predict() never takes an absent column from the workspace", {
  fit <- dhpca(~ mpg + disp + hp + wt, mtcars, 1, scale = TRUE)
  assign("wt", 70, environment(fit$terms))
  expect_dhpca_error(predict(fit, mtcars[1, c("mpg", "disp", "hp")]), "variables", "`wt`")
})

test_that("a formula gets the care that a data frame gets", {
  x <- as.data.frame(small_data())
  expect_message(fit <- dhpca(~., cbind(x, `no data` = NA), 2), "`no data`")
  expect_same_fit(fit, dhpca(x, 2))
  expect_warning(dhpca(~., cbind(id = 1:80, x), 1), class = "dhpca_warning_layout")
  expect_dhpca_error(dhpca(~., x, 1, subset = a > 99), "size", "subset")
  expect_dhpca_error(select_rank(~., x), "argument", "data = ")
})

test_that("bad formulas are refused", {
  expect_dhpca_error(dhpca(mpg ~ ., mtcars, 1), "formula", "no response")
  expect_dhpca_error(dhpca(~ mpg + absent, mtcars, 1), "formula", "absent")
  expect_dhpca_error(dhpca(~., iris, 1), "type", "Species")
  expect_dhpca_error(dhpca(~., mtcars, 1, variables = "rows"), "argument", "variables")
})

test_that("a fit made in a function keeps none of its data", {
  fit_locally <- function() {
    data <- as.data.frame(small_data(n_obs = 5000))
    power <- 2
    do.call(dhpca, list(~ a + b + c + I(d^power), data, 1))
  }
  fit <- fit_locally()
  fit["x"] <- list(NULL)
  expect_lt(length(serialize(fit, NULL)), 2e4)
  expect_identical(dim(predict(fit, small_data())), c(80L, 1L))
})

test_that("update() refits", {
  expect_identical(update(dhpca(mtcars, 1, scale = TRUE), rank = 2)$rank, 2L)
  expect_identical(update(dhpca(~., mtcars, 1), method = "svd")$method, "svd")
  expect_identical(update(dhpca(covmat = Harman74.cor, rank = 1), rank = 3)$rank, 3L)
  expect_identical(
    rownames(update(dhpca(~., iris[1:4], 1), ~ . - Sepal.Width)$rotation), names(iris)[c(1, 3, 4)]
  )
})
