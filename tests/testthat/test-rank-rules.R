detect <- function(...) select_rank(..., rule = "detectable")

test_that("the rank is found from kappa 1 to 1e12", {
  for (kappa in c(1, 100, 1e4, 1e12)) {
    expect_identical(
      sapply(1:4, function(seed) detect(standard(kappa, seed = seed)$x)$rank), rep(3L, 4)
    )
    expect_identical(detect(standard(kappa, omega = 0)$x)$rank, 3L)
  }
  expect_identical(detect(standard(1e12, weakest = c(1e6, 1))$x)$rank, 3L)
})

test_that("noise that varies by observation, and wide data, do not inflate it", {
  withr::local_seed(1)
  expect_identical(replicate(5, detect(simulate_poisson(1000, 100, 10)$x)$rank), rep(3L, 5))
  expect_identical(detect(simulate_factor(60, 3000, c(900, 90), 1)$x)$rank, 2L)
})

test_that("pure noise has rank 0, and says so", {
  for (seed in 1:4) {
    x <- standard(1, strength = 0, seed = seed)$x
    expect_message(chosen <- detect(x), "No component", class = "dhpca_message_rank")
    expect_identical(chosen$rank, 0L)
  }
  expect_dhpca_error(dhpca(x, rule = "detectable"), "rank", "No component")
})

test_that("the edge is passed by about 1% of white noise", {
  largest <- withr::with_seed(1, replicate(1000, norm(matrix(rnorm(1200), 60), "2")^2 / 60))
  expect_lt(mean(largest > noise_edge(60, 20)), 0.02)
  expect_gt(mean(largest > 0.93 * noise_edge(60, 20)), 0.02)
})
