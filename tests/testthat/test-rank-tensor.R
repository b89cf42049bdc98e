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

test_that("a mode's own rank is judged by the residual at that rank, and raised to 50 at most", {
  own <- with_stand_ins(raise_flat_modes, mode_residuals = identity)
  expect_identical(own(list(c(9, 4, 2), c(9, 9, 1), c(9, 9, 2)), c(1L, 2L, 2L)), c(2L, 2L, 2L))
  x <- withr::with_seed(1, array(rnorm(60 * 64), c(60, 8, 8)))
  expect_length(mode_residuals(mode_problems(x, NULL, "auto", quiet_engine())[[1]]), 50)
})

test_that("ranks are chosen again on up to three generous fills", {
  x <- withr::with_seed(1, simulate_tensor(c(12, 10, 8), c(90, 60), 0.1)$x)
  fills <- function(x, answers) {
    count <- 0
    raise <- function(problems, ranks) rep(answers[[count <<- count + 1]], 3)
    choose <- with_stand_ins(choose_tensor_ranks, raise_flat_modes = raise)
    options <- list(control = dhpca_control(), rule = "distinct")
    lapply(quietly(calls_to("rough_fill", choose, x, options, quiet_engine())), `[[`, "ranks")
  }
  expect_length(fills(x, 1:9), 0)
  x[[1]] <- NA
  expect_equal(fills(x, c(2, 4, 1, 3, 2)), list(c(5, 5, 5), c(9, 9, 8), c(3, 3, 3)))
  expect_length(fills(x, c(2, 2)), 1)
})

test_that("a mode whose noise was not reached keeps its length, up to the default cap", {
  x <- withr::with_seed(1, array(rnorm(3 * 30 * 9), c(3, 30, 9)))
  choose <- with_stand_ins(
    choose_tensor_ranks, search_rank = function(...) list(rank = 1L, at_limit = TRUE),
    raise_flat_modes = function(problems, ranks) ranks
  )
  options <- list(control = dhpca_control(), rule = "distinct")
  expect_equal(quietly(choose(x, options, quiet_engine()))$ranks, c(3, 20, 9))
})
