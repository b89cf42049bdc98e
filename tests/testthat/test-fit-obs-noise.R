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

test_that("the prior follows the moments of the logs, with frequencies as repeated rows", {
  squares <- c(1, 30, 400)
  logs <- log(squares / 2) - digamma(5)
  half <- 1 / (var(logs) - trigamma(5)) + 1 / 2
  expected <- c(scale = exp(mean(logs) + digamma(half)) / half, dof = 2 * half)
  expect_equal(learn_obs_prior(squares, rep(10, 3), 1), expected)
  expect_equal(
    learn_obs_prior(squares, rep(1, 3), 3:1), learn_obs_prior(rep(squares, 3:1), rep(1, 6), 1)
  )
})

test_that("a row is shrunk to the prior, but not if it is far above it", {
  prior <- c(scale = 2, dof = 50)
  expect_equal(shrink_obs_noise(c(8, 5), c(8, -1), prior), c(108 / 58, 2))
  expect_gt(shrink_obs_noise(9000, 8, prior), 9000 / 8 / 4)
})

test_that("a row's factor is its whitened residual when it is left out", {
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
  weighted <- rows$scores^2
  left_out <- residual / (1 - drop(weighted %*% (1 / colSums(weighted))))^2
  expected <- shrink_obs_noise(left_out, 10, learn_obs_prior(left_out, rep(10, 80), 1))
  expect_equal(rows$obs_noise, expected, tolerance = 1e-5)
})

test_that("evening out the rows keeps their total weight", {
  problem <- problem_of(small_data())
  weight <- even_observations(problem, 1:80, 2)$view$obs_weight^2
  expect_equal(weight, 80 * proportions(1 / 1:80))
})

test_that("a residual that would cancel is measured directly, in a few rows or in all", {
  basis <- qr.Q(qr(cbind(1:6, cos(1:6))))
  residual <- matrix(sin((1:60)^2), 10) %*% (diag(6) - tcrossprod(basis))
  for (size in list(c(1e6, rep(1, 9)), rep(1e6, 10), rep(1, 10))) {
    scores <- cbind(size, size / 2, deparse.level = 0)
    view <- matrix_view(tcrossprod(scores, basis) + residual)
    expect_equal(row_distances(view, NULL, scores, basis, quiet_engine()), rowSums(residual^2))
    expect_equal(
      row_distances(view, NULL, view$values %*% basis, basis, quiet_engine()), rowSums(residual^2)
    )
  }
})

test_that("a row with one degree of freedom informs the prior", {
  expect_lt(learn_obs_prior(c(1, 1e3, 1e6), rep(1, 3), 1)[["dof"]], 2)
})

test_that("a row that is a component by itself gets a finite factor", {
  x <- rbind(cbind(small_data(), 0, 0), c(rep(0, 12), 1, 1))
  problem <- with_gram(prepare(x, NULL, new_preparation(quiet_engine(), center = FALSE))$problem, 1)
  fit <- new_estimate(cbind(c(rep(0, 12), 0.6, 0.8)), 1, rep(1, 14), 0)
  rows <- read_observations(problem, revise(new_whitened(fit, problem, 1), source = problem))
  expect_true(all(is.finite(rows$obs_noise)))
  expect_identical(which.max(rows$obs_noise), 81L)
})

test_that("a residual that would cancel leaves out the missing cells", {
  basis <- qr.Q(qr(cbind(1:6, cos(1:6))))
  residual <- matrix(sin((1:60)^2), 10)
  scores <- cbind(rep(1e6, 10), 1)
  input <- as_input(replace(tcrossprod(scores, basis) + residual, 1, NA))
  holes <- holes_of(input, quiet_engine())
  distances <- row_distances(input$view, holes, scores, basis, quiet_engine())
  expect_equal(distances, rowSums(replace(residual, 1, 0)^2))
})

test_that("weighted rows are read as repeated ones are", {
  pair <- weighted_and_repeated(small_data() * rep(c(1, 1, 1, 2), 20))
  read <- function(problem) {
    problem <- with_gram(problem, 2)
    whitened <- maximise_likelihood(whitened_start(problem, 2), new_settings(tol = 1e-10))
    read_observations(problem, whitened)$obs_noise
  }
  expect_equal(rep(read(pair$weighted), pair$times), read(pair$repeated), tolerance = 1e-4)
  evened <- even_observations(pair$weighted, 1:80, 2)$view$obs_weight^2
  expect_equal(evened, sum(pair$times) * proportions(pair$times / 1:80))
})

test_that("a row loses a degree of freedom to each missing cell, and its counts' size is undone", {
  x <- with_holes(small_data(), 0.1)
  problem <- with_gram(fill_problem(problem_of(x), 2, new_settings())$problem, 2)
  whitened <- whitened_start(problem, 2)
  rows <- read_observations(problem, whitened)
  expect_equal(rows$dof, unname(rowSums(!is.na(x))) - 2)
  sized <- read_observations(revise(problem, size = 1:80), whitened)
  expect_equal(sized$residual, rows$residual * 1:80)
})

test_that("a row's distance holds for scores that are not its projection", {
  x <- matrix(sin((1:60)^2), 10)
  scores <- cbind(cos(1:10), 1) / 5
  basis <- cbind(1:6, cos(1:6)) / 5
  expected <- rowSums((x - tcrossprod(scores, basis))^2)
  expect_equal(row_distances(matrix_view(x), NULL, scores, basis, quiet_engine()), expected)
})
