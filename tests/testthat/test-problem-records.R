test_that("only a rank between 0 and 1 is taken for a share of variance", {
  hints <- function(rank) grepl("share", tryCatch(dhpca(mtcars, rank), error = conditionMessage))
  expect_identical(vapply(c(0.9, 0, -0.5, 1.5), hints, NA), c(TRUE, FALSE, FALSE, FALSE))
})

test_that("a rank above the product of the others is refused with that product", {
  expect_dhpca_error(dhpca_tensor(array(1:729, c(9, 9, 9)), c(2, 7, 3)), "rank", "other ranks, 6")
})
