test_that("the rank is found from kappa 1 to 1e12", {
  for (kappa in c(1, 100, 1e4, 1e12)) {
    expect_identical(
      sapply(1:4, function(seed) select_rank(standard(kappa, seed = seed)$x)$rank), rep(3L, 4)
    )
    expect_identical(select_rank(standard(kappa, omega = 0)$x)$rank, 3L)
  }
  expect_identical(select_rank(standard(1e12, weakest = c(1e6, 1))$x)$rank, 3L)
})

test_that("noise that varies by observation, and wide data, do not inflate it", {
  withr::local_seed(1)
  expect_identical(replicate(5, select_rank(simulate_poisson(1000, 100, 10)$x)$rank), rep(3L, 5))
  expect_identical(select_rank(simulate_factor(60, 3000, c(900, 90), 1)$x)$rank, 2L)
})

test_that("pure noise has rank 0, and says so", {
  for (seed in 1:4) {
    x <- standard(1, strength = 0, seed = seed)$x
    expect_message(chosen <- select_rank(x), "No component", class = "dhpca_message_rank")
    expect_identical(chosen$rank, 0L)
  }
  expect_dhpca_error(dhpca(x), "rank", "No component")
})

test_that("the edge is passed by about 1% of white noise", {
  largest <- withr::with_seed(1, replicate(1000, norm(matrix(rnorm(1200), 60), "2")^2 / 60))
  expect_lt(mean(largest > noise_edge(60, 20)), 0.02)
  expect_gt(mean(largest > 0.93 * noise_edge(60, 20)), 0.02)
})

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
  ranks <- list(
    select_rank(t(x), variables = "rows"), select_rank(covmat = cov(x), n_obs = 1000),
    select_rank(dhpca_moments(x)), select_rank(~., data = as.data.frame(x), scale = TRUE),
    select_rank(with_holes(x, 0.1)), select_rank(x, control = dhpca_control(solver = "matrix_free"))
  )
  expect_identical(sapply(ranks, function(chosen) chosen$rank), rep(3L, 6))
  expect_dhpca_error(select_rank(covmat = cov(x)), "argument", "n_obs")
})
