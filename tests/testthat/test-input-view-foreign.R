test_that("the sparse classes of other packages are read as they are stored", {
  for (package in c("slam", "spam", "SparseM")) skip_if_not_installed(package)
  x <- unname(round(small_data() - 6) * is.na(with_holes(small_data(), 0.5)))
  x[5, ] <- 0
  expected <- quietly(dhpca(x, 2))
  rows <- SparseM::as.matrix.csr(x)
  triplets <- slam::as.simple_triplet_matrix(x)
  others <- list(SparseM::as.matrix.csc(x), SparseM::as.matrix.coo(rows), spam::as.spam(x))
  for (sparse in c(list(rows, triplets), others)) {
    expect_same_fit(quietly(dhpca(sparse, 2)), expected)
    expect_equal(predict(expected, sparse), expected$x)
    expect_equal(residuals(expected, sparse), residuals(expected, x))
  }
  as_array <- slam::as.simple_sparse_array(x)
  expect_dhpca_error(dhpca(as_array, 2), "sparse", "as.simple_triplet_matrix")
  symmetric <- SparseM::as.matrix.ssr(crossprod(x))
  expect_dhpca_error(dhpca(symmetric, 2), "sparse", "SparseM::as.matrix.csr")
  wide <- slam::simple_triplet_matrix(1:2e4, rep_len(1:5000, 2e4), sin(1:2e4), 2e4, 5000)
  expect_lt(peak_bytes(quietly(dhpca(wide, 1, "svd"))), 8 * 2e4 * 5000 / 10)
})
