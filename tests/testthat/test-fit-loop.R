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

test_that("noise is floored at a share of the median of what is more than rounding", {
  expect_equal(floored_noise(c(0, 1e-9, 0.002, 4, 5, 6, 7), 1e-9), c(0.05, 0.05, 0.05, 4:7))
  expect_equal(floored_noise(c(0, 0), 2) / 200, c(1, 1))
  expect_equal(floored_noise(0, 0) / .Machine$double.eps^2, 1)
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

test_that("whitened axes are kept clear of the components that were removed", {
  problem <- list(gram = list(removed = cbind(c(1, 0, 0))), engine = quiet_engine())
  pairs <- list(vectors = cbind(c(0.6, 0.8, 0)), whitening = c(1, 2, 1), values = 9, rounding = 0)
  fit <- with_whitened_axes(new_estimate(NULL, 1, 1, 0), pairs, problem)
  expect_equal(c(abs(fit$vectors), fit$values), c(0, 1, 0, 9 * 0.4^2))
})

test_that("the edge's sample size loses one to each component, removed ones too", {
  problem <- with_gram(problem_of(standard(1e9)$x[1:50, 1:20]), 3)
  whitened <- impute_precisely(problem, 3, new_settings())
  dof_at <- function(dof) {
    problem <- revise(whitened$problem, dof = dof)
    fit <- whitened$fit
    calls_to("noise_edge", count_above_edge, problem, fit, 2, 0.1, fit$vectors)[[1]]$dof
  }
  expect_identical(c(dof_at(49), dof_at(3)), c(46, 1))
  expect_length(whitened$problem$dominant_values, 1)
})

test_that("guesses are whitened with the variables", {
  problem <- with_gram(problem_of(small_data()), 1)
  calls <- calls_to("leading_pairs", whitened_pairs, problem, 0, (1:12)^2, 1, 0.1, matrix(1, 12))
  expect_equal(calls[[1]]$guesses, matrix(1 / 1:12))
})
