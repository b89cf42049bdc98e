test_that("a start's noise is raised for leverage, to a part of the median, and above rounding", {
  problem <- list(
    gram = list(diagonal = c(9, 1.05, 9, 9, 9)), magnitude = 0, engine = quiet_engine()
  )
  fit <- new_estimate(cbind(c(0.6, 0.8, 0, 0, 0)), 5, c(2, 1, 0, 4, 6), 0, next_value = -3)
  expect_equal(raised_noise(fit, problem), c(2 + 3 * 0.6^4, 1.05, 0.1, 4, 6))
  expect_equal(raised_noise(revise(fit, rounding = 0.03), problem), c(3, 3, 3, 4, 6))
  problem$magnitude <- 5 * 25 / (2 * .Machine$double.eps)^2 * 4
  expect_equal(raised_noise(fit, problem), rep(100, 5))
})

test_that("components enter in tiers that span a hundredfold", {
  tier <- function(strengths, last = NULL) {
    axes <- cbind(1, rep(c(1, -1), 8), rep(c(1, -1), each = 8))
    covmat <- axes %*% (strengths * t(axes)) + diag(1e-6, 16)
    problem <- with_gram(prepare(NULL, covmat, new_preparation(quiet_engine()))$problem, 3)
    next_tier(problem, 3L, last)
  }
  expect_identical(c(tier(c(99, 1.1, 1)), tier(c(101, 1.1, 1)), tier(c(120, 1.1, 1))), 3:1)
  expect_identical(tier(c(1e6, 1e3, 1), list(rank = 2L)), 3L)
  after_one <- list(rank = 1L, fit = list(noise = rep(1, 16)), factor = 1)
  expect_identical(c(tier(c(1e4, 99, 1), after_one), tier(c(1e4, 101, 1), after_one)), 3:2)
})

test_that("a fit from a nearby one is the same fit, in fewer iterations", {
  x <- standard(100)$x
  for (method in c("deflated", "ml")) {
    fit <- dhpca(x, 3, method)
    prepared <- prepare(x, NULL, new_preparation(quiet_engine()))
    again <- refit(prepared, method, 3, settings_of(fit), nearby_fit(fit))
    expect_lt(subspace_error(again, fit), 1e-3)
    expect_equal(again$noise_var, fit$noise_var, tolerance = 1e-3)
    if (method == "deflated") expect_identical(again$blocks$iterations, 0L)
  }
  problem <- revise(with_gram(prepared$problem, 3), nearby = nearby_fit(fit))
  start <- whitened_nearby(problem, 3)
  share <- fit$noise_var / apply(x, 2, var)
  expect_equal(
    start$fit$noise / start$variances, pmax(share, 0.05 * median(share)), tolerance = 1e-5
  )
  expect_equal(rowSums(start$fit$vectors^2), start$variances * (1 - share), tolerance = 1e-5)
  holed <- revise(problem_of(with_holes(x, 0.2)), nearby = nearby_fit(fit))
  model <- nearby_model(new_observed(holed, 3))
  variances <- colMeans(
    scale(with_holes(x, 0.2), scale = FALSE)^2, na.rm = TRUE
  ) * holed$view$multiplier^2
  expect_equal(model$noise, variances / start$variances, tolerance = 1e-5)
  expect_equal(rowSums(model$loadings^2), variances * (1 - share), tolerance = 1e-5)
})

test_that("a start from a nearby fit rounds as its whitened variances do", {
  x <- small_data()
  problem <- revise(with_gram(problem_of(x), 2), nearby = nearby_fit(dhpca(x, 2)))
  start <- whitened_nearby(problem, 2)
  expect_equal(start$fit$rounding / .Machine$double.eps, sum(start$variances))
  expect_equal(sum(start$fit$values), sum(start$variances) - 12, tolerance = 1e-3)
})

test_that("a variable with no noise is left in its units, and a tier always adds a component", {
  last <- list(fit = list(noise = c(16, 0)), factor = 2)
  expect_equal(whitening_factor(NULL, last), c(1 / 2, 1))
  flat <- with_stand_ins(next_tier, leading_pairs = function(...) list(values = c(5, 0, 0, 0)))
  last <- list(rank = 1L, fit = list(noise = rep(1, 12)), factor = 1)
  expect_identical(flat(with_gram(problem_of(small_data()), 4), 4L, last), 2L)
})

test_that("a component that is only rounding is exactly zero in the data's units", {
  fit <- new_estimate(qr.Q(qr(matrix(sin((1:18)^2), 6))), c(9, 4, 1e-20), rep(1, 6), 1e-15)
  values <- unwhiten(fit, 1:6, quiet_engine())$values
  expect_equal(values[1:2], svd(fit$vectors[, 1:2] %*% diag(3:2) / 1:6)$d^2)
  expect_identical(values[[3]], 0)
})
