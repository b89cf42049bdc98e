test_that("`ml` with pairs and missing cells is lavaan's full-information maximum", {
  skip_if_not_installed("lavaan")
  for (seed in 1:2) {
    x <- with_holes(paired_factors(seed), c(0.3, 0.5)[[seed]], seed)
    x <- x[rowSums(!is.na(x)) > 0, ]
    covariances <- paste0("v", some_pairs[, 1], " ~~ v", some_pairs[, 2])
    peer <- suppressWarnings(lavaan_fit(x, 3, rotation = "none", more = covariances))
    fit <- dhpca(x, 3, "ml", correlated = some_pairs)
    expect_lt(abs(logLik(fit) - lavaan::logLik(peer)), 0.01)
  }
})
