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
  fit[c("x", "regression_scores")] <- list(NULL)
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

test_that("a formula gives the variables of model.frame(), whatever its operators", {
  formulas <- list(
    ~ mpg + wt + hp + drat + (!am) + qsec + disp, ~ (cyl > 4) + mpg + (am | vs) + wt + (gear == 4),
    ~ mpg + (if (TRUE) wt else hp) + disp + I(-hp) + (cyl < 8) + offset(qsec)
  )
  for (formula in formulas) {
    frame <- model.frame(formula, mtcars)
    fit <- dhpca(formula, mtcars, 1, scale = TRUE)
    expect_identical(rownames(fit$rotation), names(frame))
    expect_same_fit(fit, dhpca(data.matrix(frame), 1, scale = TRUE))
    expect_equal(predict(fit, mtcars), fit$x)
    blank <- eval(call("~", call("+", formula[[2]], quote(gap))))
    expect_same_fit(quietly(dhpca(blank, cbind(mtcars, gap = NA), 1, scale = TRUE)), fit)
  }
})

test_that("the frame is evaluated once, and a fitted transformation is kept", {
  calls <- 0
  counted <- function(v) {
    calls <<- calls + 1
    v
  }
  formula <- ~ gap + counted(mpg) + scale(wt) + hp + disp
  fit <- quietly(dhpca(formula, cbind(mtcars, gap = NA), 1, scale = TRUE))
  expect_identical(calls, 1)
  expect_equal(predict(fit, mtcars[1:3, ]), fit$x[1:3, , drop = FALSE])
})

test_that("data can be piped in before the formula", {
  formula <- ~ mpg + wt + hp + qsec + disp
  expected <- dhpca(formula, mtcars, 1, subset = cyl > 4, scale = TRUE)
  expect_identical(mtcars |> dhpca(formula, 1, subset = cyl > 4, scale = TRUE), expected)
  expect_identical(mtcars |> dhpca(rank = 1, formula, subset = cyl > 4, scale = TRUE), expected)
  expect_same_fit(dhpca(subset = cyl > 4, data = mtcars, formula = formula, rank = 1, scale = TRUE),
                  expected)
  x <- as.data.frame(small_data())
  expect_identical(x |> select_rank(~.), select_rank(x))
  expect_identical(x |> select_rank(~., 4), select_rank(x, 4))
  expect_identical(x |> select_rank(~., max_rank = 4), select_rank(x, 4))
})

test_that("a missing or unknown entry of `subset` selects no row", {
  late <- ifelse(airquality$Day == 3, NA, airquality$Month) > 5
  for (action in c(na.exclude, na.pass)) {
    fit <- function(rows) dhpca(~ . - Month - Day, airquality, 1, rows, action, scale = TRUE)$x
    expected <- fit(which(late))
    expect_identical(nrow(expected), 118L)
    expect_identical(fit(late), expected)
    expect_identical(fit(c(which(late), 200)), expected)
  }
})

test_that("a method given in the place of `subset` is recognised", {
  expect_dhpca_error(dhpca(~., mtcars, 2, "ml"), "size", "`method = \"ml\"`")
})
