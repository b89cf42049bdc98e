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

test_that("a long spectrum of a stored matrix goes to LAPACK up to 150 variables", {
  solver_at <- function(n_vars, stored = 1) {
    gram <- list(off_diagonal = stored, solver = "asked")
    for_long_spectrum(list(gram = gram, active = seq_len(n_vars)))$gram$solver
  }
  expect_identical(
    c(solver_at(150), solver_at(151), solver_at(9, NULL)), c("dense", "asked", "asked")
  )
})

test_that("a few components need no copy of a small matrix, or of many sparse entries", {
  pays <- function(rank, n_vars, entries = 0) {
    filter_pays(list(diagonal = seq_len(n_vars), view = list(index = seq_len(entries))), rank)
  }
  expect_identical(c(pays(5, 500), pays(5, 501), pays(6, 500)), c(FALSE, TRUE, TRUE))
  expect_identical(c(pays(5, 501, 4e6), pays(5, 501, 5e6), pays(6, 501, 5e6)), c(TRUE, FALSE, TRUE))
})
