# Shapes on which bench/solvers.R measures one solver at well under the other's time.
test_that("the cost model picks the solver that was measured to be the quicker", {
  skip_if_not_installed("Matrix")
  chosen <- function(n_obs, n_vars, rank, density = 1, kernel = "avx512") {
    view <- new_view(NULL, n_obs, n_vars)
    if (density < 1) {
      view <- revise(view, line_start = 0L, index = seq_len(n_obs * n_vars * density))
    }
    choose_solver(new_problem(n_obs, n_vars, list(kernel = kernel), "auto", view), rank, 1)
  }
  expect_identical(chosen(1000, 20, 3), "dense")
  expect_identical(chosen(40000, 200, 3), "iterative")
  expect_identical(chosen(10000, 1000, 30), "iterative")
  expect_identical(chosen(100, 2500, 10), "matrix_free")
  expect_identical(chosen(20000, 2000, 10, 0.005), "matrix_free")
  expect_identical(chosen(20000, 300, 30, 0.3), "iterative")
  expect_identical(chosen(4000, 2500, 3, kernel = "portable"), "matrix_free")
})
