test_that("the edge of white noise is Marchenko and Pastur's, with Johnstone's margin", {
  expect_equal(noise_edge(400, 100, margin = 0), 1.5^2)
  deviation <- (20 + 10) * (1 / 20 + 1 / 10)^(1 / 3) / 400
  expect_equal(noise_edge(400, 100), 1.5^2 + 2.02 * deviation, tolerance = 1e-6)
})

test_that("unequal weights move the edge as they move the largest eigenvalue", {
  withr::local_seed(1)
  weights <- rep(c(1, 8), c(1400, 100))
  kish <- kish_weights(weights)
  largest <- replicate(12, norm(matrix(rnorm(1500 * 60), 1500) * sqrt(kish), "2")^2 / sum(kish))
  edges <- sapply(
    c(-1.21, 2.02), function(margin) noise_edge(sum(kish), 60, weight_table(weights), margin)
  )
  expect_equal(mean(largest), edges[[1]], tolerance = 0.015)
  expect_lt(max(largest), edges[[2]])
  expect_equal((edges[[2]] - edges[[1]]) / 3.23 * 1.27 / sd(largest), 1, tolerance = 0.4)
})

test_that("a component counts just above the edge, and not just under it", {
  count <- function(over) {
    strength <- over * (noise_edge(198, 20) - 1)
    covmat <- diag(20) + 50 * tcrossprod(rep(c(1, -1), 10)) / 20 + strength / 20
    how <- new_preparation(quiet_engine(), n_obs = 200)
    problem <- with_gram(prepare(NULL, covmat, how)$problem, 2)
    noise <- problem$gram$diagonal / covmat[[1]]
    count_above_edge(problem, new_estimate(NULL, 1, noise, 0), 3, 1e-8, matrix(1, 20))
  }
  expect_identical(c(count(1.002), count(0.998)), 2:1)
})
