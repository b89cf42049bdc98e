test_that("a residual that would cancel is measured directly, in a few rows or in all", {
  basis <- qr.Q(qr(cbind(1:6, cos(1:6))))
  residual <- matrix(sin((1:60)^2), 10) %*% (diag(6) - tcrossprod(basis))
  for (size in list(c(1e6, rep(1, 9)), rep(1e6, 10), rep(1, 10))) {
    scores <- cbind(size, size / 2, deparse.level = 0)
    view <- matrix_view(tcrossprod(scores, basis) + residual)
    expect_equal(row_distances(view, NULL, scores, basis, quiet_engine()), rowSums(residual^2))
    expect_equal(
      row_distances(view, NULL, view$values %*% basis, basis, quiet_engine()), rowSums(residual^2)
    )
  }
})

test_that("a residual that would cancel leaves out the missing cells", {
  basis <- qr.Q(qr(cbind(1:6, cos(1:6))))
  residual <- matrix(sin((1:60)^2), 10)
  scores <- cbind(rep(1e6, 10), 1)
  input <- as_input(replace(tcrossprod(scores, basis) + residual, 1, NA))
  holes <- holes_of(input, quiet_engine())
  distances <- row_distances(input$view, holes, scores, basis, quiet_engine())
  expect_equal(distances, rowSums(replace(residual, 1, 0)^2))
})

test_that("a row's distance holds for scores that are not its projection", {
  x <- matrix(sin((1:60)^2), 10)
  scores <- cbind(cos(1:10), 1) / 5
  basis <- cbind(1:6, cos(1:6)) / 5
  expected <- rowSums((x - tcrossprod(scores, basis))^2)
  expect_equal(row_distances(matrix_view(x), NULL, scores, basis, quiet_engine()), expected)
})
