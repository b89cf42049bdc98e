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
