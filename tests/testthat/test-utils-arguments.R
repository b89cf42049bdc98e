test_that("named weights, ranks, modes, groups and the rows of covmat are matched by name", {
  x <- small_data()
  weights <- setNames(1:80, rownames(x))
  expected <- dhpca(x, 2, weights = 1:80)
  expect_same_fit(dhpca(x, 2, weights = rev(weights)), expected)
  expect_same_fit(dhpca(t(x), 2, variables = "rows", weights = rev(weights)), expected)
  expect_same_fit(dhpca(~., as.data.frame(x), 2, weights = rev(weights)), expected)
  expect_equal(dhpca_moments(x, weights = rev(weights)), dhpca_moments(x, weights = 1:80))
  expect_same_fit(dhpca(covmat = cov(x)[12:1, ], rank = 2), dhpca(covmat = cov(x), rank = 2))
  scene <- scores_scene(expected, 1:2, rev(weights), NULL)
  expect_equal(scene$group, weights)
  tensor <- dhpca_tensor(HairEyeColor, c(Sex = 1, Eye = 2, Hair = 2))
  expect_identical(tensor$ranks, c(2L, 2L, 1L))
  turned <- aperm(HairEyeColor, c(2, 1, 3))
  expect_equal(residuals(tensor, turned), residuals(tensor, HairEyeColor))
  expect_equal(predict(tensor, turned[, , 1], "Sex"), predict(tensor, HairEyeColor[, , 1], "Sex"))
  expect_lt(max(subspace_error(tensor, rev(tensor$factors))), 1e-12)
})

test_that("names that partly match are refused, and foreign ones are not taken in silence", {
  x <- small_data()
  misspelt <- setNames(1:80, replace(rownames(x), 3, "three"))
  expect_dhpca_error(dhpca(x, 2, weights = misspelt), "variables", "`weights`.*`r3`")
  expect_dhpca_error(
    dhpca(x, 2, scale = setNames(1:12, letters[2:13])), "variables", "`scale`.*`a`"
  )
  expect_dhpca_error(dhpca_tensor(HairEyeColor, c(Sex = 1, 2, 2)), "variables", "`Hair`")
  expect_warning(dhpca(x, 2, center = setNames(1:12, LETTERS[1:12])), class = "dhpca_warning_names")
  expect_no_warning(dhpca(x, 2, weights = c(low = 1, high = 2)[rep(1:2, 40)]))
})

test_that("no method swallows an argument that it does not have", {
  skip_if_not_installed("generics")
  fit <- dhpca(attitude, 2, "ml")
  objects <- quietly(list(
    dhpca = fit, dhpca_rotated = dhpca_rotate(fit),
    dhpca_tensor = dhpca_tensor(HairEyeColor, c(2, 2, 1)),
    dhpca_intervals = confint(dhpca(small_data(), 2)),
    dhpca_comparison = dhpca_compare(attitude, 1, "svd")
  ))
  methods <- getNamespaceInfo("dhpca", "S3methods")
  # These hand `...` on, or give nothing back.
  others <- c(
    "print", "plot", "biplot", "screeplot", "update", "anova", "as.data.frame", "[", "deviance",
    "df.residual", "sigma"
  )
  for (i in which(methods[, 2] %in% names(objects) & !methods[, 1] %in% others)) {
    method <- get(paste0(methods[[i, 1]], ".", methods[[i, 2]]))
    raised <- tryCatch(method(objects[[methods[[i, 2]]]], bootstrap = 9), condition = identity)
    expect_s3_class(raised, c("dhpca_warning_ignored", "dhpca_error_argument"))
    expect_match(conditionMessage(raised), "`bootstrap`")
  }
  expect_warning(
    generics::glance(fit, data = attitude, clusters = 1:30), "`clusters`",
    class = "dhpca_warning_ignored"
  )
  expect_identical(generics::tidy(fit, conf.int = FALSE), generics::tidy(fit))
})
