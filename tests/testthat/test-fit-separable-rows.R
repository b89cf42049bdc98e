test_that("the prior is that of the rows' true noise factors", {
  withr::local_seed(1)
  dof <- rep(c(6, 40), 1e4)
  truth <- 3 * 8 / rchisq(2e4, 8)
  squares <- truth * rchisq(2e4, dof)
  expect_equal(learn_obs_prior(squares, dof, 1) / c(3, 8), c(scale = 1, dof = 1), tolerance = 0.04)
  expect_gt(learn_obs_prior(3 * rchisq(2e4, dof), dof, 1)[["dof"]], 200)
  # Rows that are identical, or too few to tell apart, give a narrow prior and not an infinite one.
  narrow <- c(learn_obs_prior(rep(5, 9), rep(5, 9), 1), learn_obs_prior(c(1, 9), c(3, 3), 1))
  expect_true(all(is.finite(narrow)) && min(narrow[c(2, 4)]) > 200)
})

test_that("a row's residual is what the SVD of the whitened cells leaves", {
  x <- small_data() * rep(c(1, 1, 1, 2), 20)
  problem <- with_gram(problem_of(x), 2)
  whitened <- maximise_likelihood(whitened_start(problem, 2), new_settings())
  rows <- read_observations(problem, whitened)
  factor <- problem$view$multiplier * whitened$factor / sqrt(whitened$fit$noise)
  cells <- scale_columns(unname(scale(x, scale = FALSE)), factor)
  axes <- svd(cells, 2, 2)
  residual <- rowSums((cells - cells %*% tcrossprod(axes$v))^2)
  expect_equal(rows$residual, residual, tolerance = 1e-5)
  expect_equal(sum(rows$strengths), sum(axes$d[1:2]^2) / 80, tolerance = 1e-5)
})

test_that("a row that is a component by itself gets a finite factor", {
  x <- rbind(cbind(small_data(), 0, 0), c(rep(0, 12), 1, 1))
  problem <- with_gram(prepare(x, NULL, new_preparation(quiet_engine(), center = FALSE))$problem, 1)
  fit <- new_estimate(cbind(c(rep(0, 12), 0.6, 0.8)), 1, rep(1, 14), 0)
  rows <- read_observations(problem, revise(new_whitened(fit, problem, 1), source = problem))
  expect_true(all(is.finite(rows$obs_noise)))
  expect_identical(which.max(rows$obs_noise), 81L)
})

test_that("weighted rows are read as repeated ones are", {
  pair <- weighted_and_repeated(small_data() * rep(c(1, 1, 1, 2), 20))
  read <- function(problem) {
    problem <- with_gram(problem, 2)
    whitened <- maximise_likelihood(whitened_start(problem, 2), new_settings(tol = 1e-10))
    read_observations(problem, whitened)$obs_noise
  }
  expect_equal(rep(read(pair$weighted), pair$times), read(pair$repeated), tolerance = 1e-4)
})

test_that("a row that is nearly alone in its variables does not take all the weight", {
  for (seed in c(1, 4)) {
    withr::local_seed(seed)
    signal <- matrix(rnorm(120), 60) %*% matrix(rnorm(1200, sd = 0.5), 2) +
      rep(rnorm(600, 3, 0.5), each = 60)
    noise_sd <- exp(rnorm(60, sd = 0.5))
    x <- signal + noise_sd * rnorm(36000, sd = 0.7)
    # As with ratings, a few rows and columns have most of the cells.
    seen <- runif(36000) < outer(exp(rnorm(60)), 4 / (1:600)^0.8)
    x <- replace(x, !seen, NA)[, colSums(seen) > 0]
    signal <- signal[, colSums(seen) > 0]
    fit_by <- function(method) suppressMessages(suppressWarnings(dhpca(x, 2, method)))
    fill_error <- function(fit) mean((fitted(fit) - signal)[is.na(x)]^2)
    fit <- fit_by("separable")
    expect_true(fit$converged)
    expect_lt(fill_error(fit), fill_error(fit_by("ml")))
    expect_gt(cor(log(fit$obs_noise), log(noise_sd)), 0.85)
  }
})
