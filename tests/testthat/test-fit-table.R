test_that("every method gives a fit with the same fields, on any kind of data", {
  expected <- dhpca(small_data(), 2)
  for (x in list(with_holes(small_data(), 0.1), standard(1e9)$x[1:100, 1:20], state.x77)) {
    for (method in names(method_table())) {
      fit <- quietly(dhpca(x, 3, method, scale = TRUE))
      expect_named(fit, names(expected))
      expect_named(fit$diagnostics, names(expected$diagnostics))
    }
  }
})
