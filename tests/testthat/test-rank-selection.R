test_that("a call is close when an eigenvalue is near the threshold, and stands apart", {
  close <- function(...) {
    is_close_call(new_selection(1L, 10 * c(...), 10, 20, FALSE, FALSE, "distinct"))
  }
  expect_true(close(1.09, 0.5, 0.4) && close(2, 0.99, 0.98) && close(2, 0.92, 0.83))
  expect_false(close(1.11, 0.5, 0.4) || close(2, 0.97, 0.96) || close(2, 0.9, 0.1))
  expect_false(close(2, 0.92, 0.85))
})

test_that("the margin is the factor by which the threshold could move", {
  expect_equal(selection_margin(1, c(6, 1), 4), 1.5)
  expect_equal(selection_margin(1, c(60, 2, 1), 4), 2)
  expect_equal(selection_margin(1, c(60, -2), 4), 15)
})
