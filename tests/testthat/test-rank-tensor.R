test_that("a mode's rank is raised while its PCA residual is three times the least", {
  x <- withr::with_seed(1, array(rnorm(480), c(6, 8, 10)))
  problems <- mode_problems(x, NULL, "auto", quiet_engine())
  squares <- svd(tensor_unfold(x, 1) * problems[[1]]$view$multiplier)$d^2
  expect_equal(mode_residuals(problems[[1]]), rev(cumsum(rev(squares))) / (6:1) / (80:75))
  raised <- function(residuals) {
    own <- with_stand_ins(raise_flat_modes, mode_residuals = identity)
    own(list(residuals, c(9, 9, 9, 1, 1), c(9, 9, 9, 2, 1)), c(1L, 3L, 3L))
  }
  expect_identical(raised(c(9, 2.9, 2, 1)), c(1L, 3L, 3L))
  expect_identical(raised(c(9, 4, 3.1, 2.9, 1)), c(3L, 3L, 3L))
  expect_identical(feasible_ranks(c(2, 9, 3)), c(2L, 6L, 3L))
})
