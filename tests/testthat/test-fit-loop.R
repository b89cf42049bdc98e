test_that("a stop is on the flat when a leading variable could still be far off", {
  flat <- function(leverage, step, value = 5, rounding = 0) {
    vectors <- cbind(sqrt(c(leverage, rep((1 - leverage) / 2, 2))))
    fit <- new_estimate(
      vectors, value, 0, rounding, c(1, 1, 1), c(1 + step, 9, 9), converged = TRUE
    )
    stopped_on_flat(fit, list(diagonal = c(4, 9, 9)), quiet_engine())
  }
  # The bound is 1e-4 of the variance, 4, times the square of one less the leverage.
  expect_identical(
    c(flat(0.9, 4.1e-6), flat(0.9, 3.9e-6), flat(0.9, -4.1e-6)), c(TRUE, FALSE, TRUE)
  )
  expect_identical(c(flat(0.51, 1), flat(0.49, 1)), c(TRUE, FALSE))
  expect_true(flat(0.9, 2e-6, rounding = 2.1e-6))
  expect_identical(c(flat(0.9, 1, 1001, 1), flat(0.9, 1, 999, 1)), c(TRUE, FALSE))
})
