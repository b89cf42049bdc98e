test_that("only a rank between 0 and 1 is taken for a share of variance", {
  hints <- function(rank) {
    grepl(
      "share", tryCatch(check_rank(rank, list(active = 1:5, dof = 9)), error = conditionMessage)
    )
  }
  expect_identical(vapply(c(0.9, 0, -0.5, 1.5), hints, NA), c(TRUE, FALSE, FALSE, FALSE))
})

test_that("a rank above the product of the others is refused with that product", {
  expect_dhpca_error(check_ranks(c(2, 7, 3), c(9, 9, 9), NULL), "rank", "other ranks, 6")
})
