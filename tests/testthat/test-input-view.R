test_that("every dense class gives the fit of its numbers, in every centring and scaling", {
  counts <- round(4 * small_data()) + 40
  integers <- counts
  storage.mode(integers) <- "integer"
  frame <- as.data.frame(counts)
  inputs <- list(counts, integers, as.table(counts), frame, ts(counts), I(counts))
  expect_equal(unname(dhpca(ftable(as.table(counts)), 2)$x), unname(dhpca(counts, 2)$x))
  if (requireNamespace("tibble", quietly = TRUE)) {
    inputs <- c(inputs, list(tibble::as_tibble(frame)))
  }
  if (requireNamespace("data.table", quietly = TRUE)) {
    inputs <- c(inputs, list(data.table::as.data.table(frame)))
  }
  for (center in c(TRUE, FALSE)) {
    for (scale in c(TRUE, FALSE)) {
      expected <- dhpca(scale(counts, center, scale), 2, center = FALSE)
      for (x in inputs) {
        fit <- dhpca(x, 2, center = center, scale = scale)
        expect_same_fit(fit, expected, fields = without_scores)
        expect_equal(unname(fit$x), unname(expected$x), tolerance = 1e-6)
      }
      by_row <- dhpca(t(integers), 2, center = center, scale = scale, variables = "rows")
      expect_same_fit(by_row, expected)
    }
  }
})

test_that("numeric `center` and `scale` act as in scale()", {
  x <- small_data()
  fit <- dhpca(x, 2, center = 12:1, scale = 1:12)
  expect_same_fit(fit, dhpca(scale(x, 12:1, 1:12), 2, center = FALSE))
  expect_equal(fit$scale, setNames(1:12, letters[1:12]))
})

test_that("logical matrices and nested columns are numbers", {
  x <- small_data()
  signs <- scale(x) > 0
  expect_same_fit(dhpca(signs, 2), dhpca(signs + 0, 2))
  nested <- data.frame(a = x[, 1], m = I(x[, 2:9]))
  nested$f <- as.data.frame(x[, 10:12])
  fit <- dhpca(nested, 2)
  expect_identical(rownames(fit$rotation)[c(1, 2, 12)], c("a", "m.b", "f.l"))
  expect_equal(unname(fit$rotation), unname(dhpca(x, 2)$rotation))
  expect_equal(predict(fit, nested[3:1]), fit$x)
})

test_that("integer64 is read by value, not by its bits", {
  skip_if_not_installed("bit64")
  x <- round(10 * small_data())
  frame <- as.data.frame(x)
  frame$c <- bit64::as.integer64(frame$c)
  expect_same_fit(dhpca(frame, 2), dhpca(x, 2))
  expect_same_fit(dhpca(~., frame, 2), dhpca(x, 2))
  whole <- structure(bit64::as.integer64(x), dim = dim(x), dimnames = dimnames(x))
  expect_same_fit(dhpca(whole, 2), dhpca(x, 2))
})

test_that("what is not numbers is refused by name", {
  expect_dhpca_error(dhpca(iris, 1), "type", "`Species`.*Filter\\(is.numeric")
  frame <- data.frame(mtcars[1:3], day = Sys.Date(), car = rownames(mtcars), cylinders = factor(4))
  expect_dhpca_error(dhpca(frame, 1), "type", "`day`, `car`, `cylinders`")
  expect_dhpca_error(dhpca(as.matrix(iris[5:4]), 1), "text", "`Species`")
  for (x in list(1:10, list(1, 2), matrix(1i, 3, 3), mean)) expect_dhpca_error(dhpca(x, 1), "type")
  expect_dhpca_error(dhpca(HairEyeColor, 1), "type", "dhpca_tensor")
  for (x in list(mtcars[0, ], mtcars[1, ], mtcars[1], mtcars[0], matrix(NA, 3, 4))) {
    expect_dhpca_error(dhpca(x, 1), "size")
  }
})

test_that("infinite cells are refused by name", {
  x <- small_data()
  x[1, "c"] <- Inf
  x[79, "f"] <- -Inf
  x[2, "f"] <- NA
  expect_dhpca_error(dhpca(x, 2), "non_finite", "columns `c`, `f`")
  expect_dhpca_error(dhpca(t(unname(x)), 2, variables = "rows"), "non_finite", "rows 3, 6")
})

test_that("blank rows and columns give the clean result, with scores aligned", {
  x <- small_data()
  untidy <- data.frame(x[c(1:40, NA, 41:80, NA), 1:6], gap = NA, x[c(1:40, NA, 41:80, NA), 7:12],
    note = "", row.names = NULL
  )
  expect_message(fit <- dhpca(untidy, 2), "`gap`, `note`.*41, 82", class = "dhpca_message_blank")
  clean <- dhpca(x, 2)
  expect_same_fit(fit, clean, fields = c(without_scores, "n_obs"))
  expect_equal(unname(fit$x), unname(clean$x[c(1:40, NA, 41:80, NA), ]))
  expect_equal(predict(fit, untidy), fit$x)
  unnamed <- rbind(NA, t(unname(x)))
  by_row <- quietly(dhpca(unnamed, 2, variables = "rows", scale = c(NA, rep(1, 12))))
  expect_equal(unname(predict(by_row, unnamed)), unname(clean$x), tolerance = 1e-6)
})

test_that("a constant column has no loading and no noise", {
  x <- cbind(small_data(), flat = 0.1)
  for (solver in solvers) {
    fit <- dhpca(x, 2, "weighted", control = dhpca_control(solver = solver))
    expect_identical(unname(c(fit$rotation["flat", ], fit$noise_var["flat"])), c(0, 0, 0))
    expect_equal(fit$rotation[1:12, ], dhpca(x[, 1:12], 2, "weighted")$rotation, tolerance = 1e-5)
  }
  expect_dhpca_error(dhpca(x, 2, scale = TRUE), "constant", "`flat`")
  expect_dhpca_error(dhpca(covmat = cov(x), rank = 2, scale = TRUE), "constant", "`flat`")
  expect_dhpca_error(dhpca(matrix(0, 9, 4), 1), "constant")
})

test_that("degenerate data gives a finite orthonormal fit", {
  x <- small_data()
  uncorrelated <- contr.helmert(13)
  for (data in list(cbind(x, x), uncorrelated, scale(uncorrelated), x[, rep(1, 8)])) {
    for (method in names(method_table())) {
      fit <- quietly(dhpca(data, 2, method))
      expect_true(all(is.finite(unlist(fit[c(without_scores, "x")]))))
      expect_equal(crossprod(fit$rotation), diag(2), ignore_attr = TRUE)
    }
  }
})

test_that("the units, the origin and the order of the data do not matter", {
  x <- small_data()
  for (solver in solvers) {
    fit_of <- function(x) dhpca(x, 2, control = dhpca_control(solver = solver))
    fit <- fit_of(x)
    for (moved in list(x * 1e150, x * 1e-150, x + 1e8)) {
      expect_equal(fit_of(moved)$rotation, fit$rotation, tolerance = 1e-6)
    }
    shuffled <- fit_of(x[80:1, c(7:12, 6:1)])
    expect_equal(shuffled$rotation[colnames(x), ], fit$rotation, tolerance = 1e-6)
    expect_equal(shuffled$x[rownames(x), ], fit$x, tolerance = 1e-6)
  }
})

test_that("signs follow the largest entry, and a tie follows the names", {
  rotation <- dhpca(small_data(), 2)$rotation
  expect_equal(apply(rotation, 2, max), apply(abs(rotation), 2, max))
  pair <- function(columns) {
    dhpca(mtcars[columns], 1, "svd", scale = TRUE)$rotation[c("mpg", "wt"), ]
  }
  expect_equal(pair(c("wt", "mpg")), c(mpg = 1, wt = -1) / sqrt(2))
  expect_equal(pair(c("mpg", "wt")), c(mpg = 1, wt = -1) / sqrt(2))
})

test_that("components beyond the rank of exact data have no signal", {
  x <- standard(10, omega = 0)$x
  for (data in list(x, x + 1e4, dhpca_moments(x))) {
    expect_warning(fit <- dhpca(data, 5), class = "dhpca_warning_zero_sdev")
    expect_identical(fit$sdev[4:5], c(0, 0))
    expect_equal(fit$sdev[1:3], prcomp(x)$sdev[1:3])
    expect_equal(crossprod(fit$rotation), diag(5), ignore_attr = TRUE)
  }
})

test_that("matrices stay matrices and names survive", {
  x <- small_data()
  colnames(x)[1:3] <- c("gr\u00f6\u00dfe", "a b", "2nd (%)")
  fit <- dhpca(as.data.frame(x), 1)
  expect_identical(dimnames(fit$rotation), list(colnames(x), "PC1"))
  expect_identical(dimnames(predict(fit, x[5, , drop = FALSE])), list("r5", "PC1"))
  expect_identical(dimnames(fitted(fit)), dimnames(x))
  expect_identical(dimnames(dhpca(unname(x), 1)$x), list(NULL, "PC1"))
})

test_that("a symmetric x is data, with a pointer to covmat", {
  expect_message(fit <- dhpca(cor(mtcars), 1), "covmat", class = "dhpca_message_symmetric")
  expect_equal(fit$n_obs, 11)
  expect_silent(dhpca(small_data(n_obs = 12), 1))
})

test_that("covmat gives the fit of its data, and is checked", {
  x <- small_data()
  fit <- dhpca(covmat = cov.wt(x), rank = 2, scale = TRUE)
  expect_same_fit(fit, dhpca(x, 2, scale = TRUE), fields = c(without_scores, "center", "scale"))
  expect_true("x" %in% names(fit) && is.null(fit$x))
  expect_equal(predict(fit, x), dhpca(x, 2, scale = TRUE)$x, tolerance = 1e-6)
  expect_equal(
    dhpca(covmat = cov(x) * 1e300, rank = 2)$rotation, dhpca(x, 2)$rotation, tolerance = 1e-6
  )
  refused <- list(
    "not symmetric" = replace(cov(x), 2, 0), "negative diagonal" = replace(cov(x), 1, -1),
    "missing" = replace(cov(x), 1, NA), "square" = x, "`cov`" = list(1), "beyond" = 1 - diag(4)
  )
  for (i in seq_along(refused)) {
    expect_dhpca_error(dhpca(covmat = refused[[i]], rank = 1), "covmat", names(refused)[i])
  }
  expect_dhpca_error(dhpca(covmat = cov(x), rank = 1, n_obs = 1), "argument", "n_obs")
  control <- dhpca_control(solver = "matrix_free")
  expect_dhpca_error(
    dhpca(covmat = cov(x), rank = 1, control = control), "argument", "needs the data"
  )
})
