test_that("a fit says which rank it chose", {
  x <- standard(5)$x
  expect_message(fit <- dhpca(x), "Chose rank 3")
  expect_same_fit(fit, dhpca(x, 3))
  expect_identical(fit$selection, select_rank(x))
  expect_output(print(fit), "chosen from the data")
  expect_output(print(fit$selection), "Chose rank 3")
})

test_that("a search that is cut short says why", {
  expect_message(chosen <- select_rank(standard(5)$x, max_rank = 2), "max_rank")
  expect_true(chosen$rank == 2 && chosen$at_limit)
  expect_message(select_rank(covmat = cov(standard(1e9)$x), n_obs = 1000), "rounding")
})

test_that("it takes what dhpca() takes", {
  x <- standard(5)$x
  for (rule in rank_rules) {
    choose <- function(...) select_rank(..., rule = rule)$rank
    expect_identical(rep(3L, 8), c(
      choose(t(x), variables = "rows"), choose(covmat = cov(x), n_obs = 1000),
      choose(dhpca_moments(x)), choose(~., data = as.data.frame(x), scale = TRUE),
      choose(with_holes(x, 0.1)), choose(x, control = dhpca_control(solver = "matrix_free")),
      choose(x, weights = rep(1:2, 500)), choose(x, method = "separable")
    ))
  }
  expect_dhpca_error(select_rank(covmat = cov(x)), "argument", "n_obs")
})

test_that("the verdict is given once, by the message or by the printout", {
  for (max_rank in c(2, 20)) {
    run <- evaluate_promise(print(select_rank(standard(5)$x, max_rank)))
    expect_length(grep("Chose rank", c(run$messages, run$output)), 1)
  }
})

test_that("many rows do not add a component, and a named pair does not hide noisy rows", {
  withr::local_seed(1)
  for (draw in 1:6) {
    signal <- matrix(rnorm(6e4), 2e4) %*% matrix(rnorm(90), 3)
    x <- with_holes(signal + rnorm(6e5) * rep(runif(30, 0.1, 1), each = 2e4), 0.3)
    expect_identical(select_rank(x)$rank, 3L)
  }
  x <- matrix(rnorm(3000), 1000) %*% matrix(rnorm(300), 3) + rnorm(1e5) * exp(rnorm(1000))
  for (rule in c("distinct", "detectable")) {
    expect_identical(select_rank(x, rule = rule, correlated = cbind(1, 2))$rank, 3L)
  }
})

test_that("removing cells does not raise the rank of a spectrum with no gap", {
  withr::local_seed(1)
  loadings <- matrix(rnorm(50 * 100), 50) * c(rep(0.5, 4), 0.2 * 0.96^(0:45))
  x <- matrix(rnorm(3000 * 50), 3000) %*% loadings + rnorm(3e5)
  ranks <- vapply(c(0, 0.5, 0.7, 0.85), function(share) {
    quietly(select_rank(with_holes(x, share)))$rank
  }, 1L)
  expect_true(all(ranks >= 4 & ranks <= ranks[[1]]))
})
