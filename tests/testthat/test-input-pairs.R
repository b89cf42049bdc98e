pairs_of <- function(correlated, x = small_data(), ...) {
  fit <- quietly(dhpca(x, 2, ..., correlated = correlated))
  paste(fit$correlated$first, fit$correlated$second)
}

test_that("every way to write a pattern gives the same pairs", {
  skip_if_not_installed("Matrix")
  labels <- c("one", "one", NA, "one", "two", NA, NA, NA, "lone", NA, NA, "two")
  flags <- outer(labels, labels, "==") %in% TRUE
  flags <- matrix(flags, 12, dimnames = list(letters[1:12], letters[1:12]))
  sparse <- Matrix::Matrix(flags, sparse = TRUE)
  fitted <- dhpca(small_data(), 2, correlated = labels)$correlated
  for (correlated in list(
    labels, factor(labels, c("two", "unused", "one", "lone")),
    match(labels, labels, incomparables = NA),
    rev(setNames(labels, letters[1:12])), c(l = 1, d = 2, e = 1, a = 2, b = 2),
    cbind(c(2, 1, 4, 12, 1), c(1, 2, 2, 5, 4)), fitted, fitted[c(2, 1, 3)],
    data.frame(a = factor(c("l", "d", "d", "a")), b = c("e", "a", "b", "b")),
    data.frame(a = c(" a", "a", "d ", "", "e", NA), b = c("b", "d", "b", " ", "l", NA)),
    cbind(c(2, 1, 4, 12, NA), c(1, 4, 2, 5, NA)),
    flags, unname(flags) & lower.tri(flags), flags[12:1, c(2:12, 1)],
    which(flags, arr.ind = TRUE),
    sparse, methods::as(sparse, "nMatrix")
  )) {
    expect_identical(pairs_of(correlated), c("a b", "a d", "b d", "e l"))
  }
  for (none in list(NULL, fitted[0, ], rep(NA, 12), 1:12, diag(12) == 1)) {
    expect_identical(dhpca(small_data(), 2, correlated = none)$correlated, fitted[0, ])
  }
})

test_that("pairs follow their variables past blank and constant ones, and through a formula", {
  x <- cbind(blank = NA, small_data(), constant = 1)
  expect_identical(pairs_of(cbind(c(1, 2, 3), c(2, 3, 14)), x), "a b")
  expect_identical(pairs_of(c(1, 1, 1, 2:11, 1), x), "a b")
  expect_identical(pairs_of(cbind(c("blank", "c"), c("a", "d")), x), "c d")
  unnamed <- quietly(dhpca(unname(x), 2, correlated = cbind(2, 3)))$correlated
  expect_identical(pairs_of(unnamed, unname(x)), "1 2")
  fit <- dhpca(~ . - a, as.data.frame(small_data()), rank = 2, correlated = cbind("c", "b"))
  expect_identical(unlist(fit$correlated[1:2]), c(first = "b", second = "c"))
})

test_that("a pattern that cannot be read is refused, and the entry is named", {
  expect_dhpca_error(pairs_of(cbind("a", "zz")), "variables", "`zz`")
  expect_dhpca_error(pairs_of(cbind("a", NA)), "variables", "`NA`")
  expect_dhpca_error(pairs_of(c(a = 1, zz = 1)), "variables", "`zz`")
  expect_dhpca_error(pairs_of(c(a = 1, b = 1, a = 2)), "variables", "repeats `a`")
  expect_dhpca_error(pairs_of(cbind(1, 13)), "variables", "13 in row 1")
  expect_dhpca_error(pairs_of(data.frame(letters[1:4], 5)), "argument", "table of groups")
  twice <- `colnames<-`(small_data(), c("a", letters[1:11]))
  expect_dhpca_error(pairs_of(cbind("a", "b"), twice), "variables", "`a`, which several")
  expect_dhpca_error(pairs_of(c("a", "b")), "argument", "2 variables, not 12")
  expect_dhpca_error(pairs_of(diag(12)), "argument", "not logical")
  expect_dhpca_error(pairs_of(matrix(NA, 12, 12)), "argument", "NA")
  for (other in list(TRUE, list(1:2), "automatic", matrix(TRUE, 12, 2))) {
    expect_dhpca_error(pairs_of(other), "argument", "two columns")
  }
})

test_that("other methods and tensors name the methods that take pairs", {
  takers <- "\"deflated\", \"heteropca\", \"ml\""
  for (method in c("svd", "weighted", "separable", "diagonal_deleted")) {
    expect_dhpca_error(pairs_of(cbind(1, 2), method = method), "argument", takers)
  }
  expect_dhpca_error(dhpca_tensor(iris3, c(2, 2, 2), correlated = "auto"), "argument", takers)
})

test_that("a pattern that leaves a component unidentified is refused, with the cause", {
  expect_dhpca_error(pairs_of(c(rep(1, 10), NA, NA)), "rank", "10 of the 12 variables \\(`a`")
  expect_dhpca_error(pairs_of(rep(1:2, 6)), "rank", "6 of the 12")
  expect_dhpca_error(pairs_of(cbind(5, c(1:4, 6:11))), "rank", "nearly all the others \\(`e`\\)")
  five <- small_data()[, 1:5]
  expect_dhpca_error(pairs_of(cbind(1:2, 3:4), five), "rank", "room for 1 pair, and it has 2")
  expect_dhpca_error(select_rank(small_data(), correlated = rep(1, 12)), "rank", "12 of the 12")
  expect_length(pairs_of(rep(1:3, 4)), 18)
})

test_that("a recipe's step takes pairs", {
  withr::local_envvar(TZ = "UTC")
  skip_if_not_installed("recipes")
  frame <- as.data.frame(small_data())
  baked <- function(correlated) {
    recipe <- recipes::recipe(~., frame) |>
      step_dhpca(recipes::all_predictors(), num_comp = 2, correlated = correlated)
    unname(as.matrix(recipes::bake(recipes::prep(recipe), frame)))
  }
  expect_equal(baked(cbind("a", "b")), unname(dhpca(frame, 2, correlated = cbind("a", "b"))$x))
  expect_error(baked(rep(1, 12)), "too little to identify")
})

test_that("numbers that name other variables are refused, and text is taken for names", {
  x <- `colnames<-`(small_data(), c(7, 3, 12, 1, 2, 4:6, 8:11))
  expect_dhpca_error(
    dhpca(x, 2, correlated = data.frame(a = 7, b = 3)), "variables", "named `7`.*position 7.*`5`"
  )
  fit <- dhpca(x, 2, correlated = data.frame(a = "7", b = "3"))
  expect_identical(c(fit$correlated$first, fit$correlated$second), c("7", "3"))
  colnames(x) <- 1:12
  expect_identical(dhpca(x, 2, correlated = cbind(3, 7))$correlated$second, "7")
})

test_that("a thresholded kinship matrix may be in any order, with more people", {
  x <- small_data()
  kinship <- diag(14)
  dimnames(kinship) <- rep(list(c("y", "z", rev(colnames(x)))), 2)
  kinship["a", c("b", "z")] <- kinship[c("b", "z"), "a"] <- 0.5
  expected <- dhpca(x, 2, correlated = cbind("a", "b"))
  for (flags in list(kinship > 0.1, as.data.frame(kinship > 0.1))) {
    expect_same_fit(dhpca(x, 2, correlated = flags), expected)
  }
  refused <- function(given, ...) expect_dhpca_error(dhpca(x, 2, correlated = given), ...)
  refused(kinship, "argument", "kinship > 0.1")
  refused(which(kinship[-(1:2), -(1:2)] > 0.1, arr.ind = TRUE), "variables", "order")
  refused(kinship[-3, -3] > 0.1, "variables", "`y`, `z`")
})
