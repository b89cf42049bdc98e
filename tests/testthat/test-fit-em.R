test_that("a step is the plain one, with the priors of a fill and of the likelihood", {
  case <- em_case()
  expect_true(any(case$rarity == 1) && any(case$rarity > 0 & case$rarity < 1))
  for (likelihood in c(TRUE, FALSE)) {
    observed <- new_observed(case$problem, 2, likelihood = likelihood)
    weight <- if (likelihood) case$rarity else case$incomplete + 0
    expected <- plain_em_step(case$x, case$model, weight, case$rarity)
    stepped <- em_step(observed, case$model, Inf)$model
    expect_equal(stepped$mean, expected$mean)
    expect_equal(tcrossprod(stepped$loadings), expected$signal)
    expect_equal(stepped$noise, expected$noise)
    turn <- nearest_turn(stepped$loadings / case$model$noise, case$model$loadings)
    expect_equal(turn, diag(2))
  }
})

test_that("the deviance is that of the observed cells, and a step above a bound is refused", {
  case <- em_case()
  covariance <- tcrossprod(case$model$loadings) + diag(case$model$noise)
  expected <- sum(apply(case$x, 1, function(row) {
    own <- covariance[!is.na(row), !is.na(row)]
    log(det(own)) + mahalanobis(c(na.omit(row - case$model$mean)), FALSE, own)
  }))
  observed <- new_observed(case$problem, 2)
  expect_equal(expect_factors(observed, case$model)$deviance, expected)
  expect_null(em_step(observed, case$model, expected - 50))
})

test_that("a fill is the conditional mean, and its variance goes on the diagonal", {
  case <- em_case()
  model <- case$model
  filled <- fill_from_model(new_observed(case$problem, 2), model)
  prior <- plain_loading_prior(case$x, model, case$incomplete + 0)
  rows <- plain_factors(case$x, model, prior$posterior)
  means <- t(sapply(rows, function(row) model$mean + model$loadings %*% row$mean))
  cells <- ifelse(is.na(case$x), means, case$x)
  expect_equal(
    view_multiply(filled$view, diag(12), filled$engine), sweep(cells, 2, colMeans(cells))
  )
  variances <- t(sapply(rows, function(row) {
    model$noise + rowSums(model$loadings %*% row$covariance * model$loadings)
  }))
  expect_equal(filled$imputed_variance, colSums(variances * is.na(case$x)))
})

test_that("a variable is well seen from ten rows a parameter, and from half the loadings", {
  expect_equal(rarity_of(c(10, 25, 40, 50, 99), 12, 3), c(1, 1, 0.4, 0, 0))
  expect_equal(rarity_of(c(100, 150, 200), 100, 4), c(1, 0.5, 0))
  expect_equal(rarity_of(75, 100, 1), 0.5)
})

test_that("a component that has shrunk away is held up", {
  observed <- new_observed(em_case()$problem, 3)
  whitened <- cbind(1:12, 1e-4 * cos(1:12), 0)
  floored <- floor_strengths(whitened, observed)
  expect_equal(colSums(floored^2), c(sum((1:12)^2), rep(0.3 * sqrt(12 / 80), 2)))
  expect_equal(cor(floored[, 2], whitened[, 2]), 1)
  expect_lt(abs(mean(sign(floored[, 3]))), 0.6)
})

test_that("each variable's sums, count and floor follow the rows' weights", {
  x <- cbind(unname(with_holes(small_data(), 0.2)), 7)
  pair <- weighted_and_repeated(x)
  observed <- new_observed(pair$weighted, 2)
  cells <- scale_columns(sweep(x, 2, pair$weighted$view$center), pair$weighted$view$multiplier)
  expect_equal(observed$seen, colSums(pair$times * !is.na(x)))
  expect_equal(observed$squares, colSums(pair$times * cells^2, na.rm = TRUE))
  about_zero <- revise(pair$weighted, view = revise(pair$weighted$view, center = numeric(13)))
  about_zero$view <- fill_holes(about_zero$view, about_zero$holes)
  sums <- colSums(pair$times * x, na.rm = TRUE) * about_zero$view$multiplier
  expect_equal(new_observed(about_zero, 2)$sums, sums)
  variance <- (observed$squares / observed$seen)[1:12]
  expect_equal(observed$floor[1:12] / variance / .Machine$double.eps, rep(100, 12))
  # A constant variable has a noise of 1 and no loading, so it adds nothing to the deviance.
  model <- new_factor_model(numeric(13), matrix(0, 13, 2), c(variance, 1))
  stepped <- em_step(observed, model, Inf)$model
  expect_identical(
    c(observed$floor[[13]], stepped$noise[[13]], stepped$loadings[13, ]), c(1, 1, 0, 0)
  )
  unseen <- new_observed(with_obs_weight(pair$weighted, is.na(x[, 1]) + 0), 2)
  expect_equal(unseen$seen[[1]] / .Machine$double.eps, sum(is.na(x[, 1])))
})

test_that("about a centre that was given, the deviance holds and the mean stays at zero", {
  case <- em_case()
  x <- case$x + 0.05
  problem <- prepare(x, NULL, new_preparation(quiet_engine(), center = FALSE))$problem
  x <- scale_columns(x, problem$view$multiplier)
  covariance <- tcrossprod(case$model$loadings) + diag(case$model$noise)
  expected <- sum(apply(x, 1, function(row) {
    own <- covariance[!is.na(row), !is.na(row)]
    log(det(own)) + mahalanobis(c(na.omit(row - case$model$mean)), FALSE, own)
  }))
  observed <- new_observed(problem, 2)
  expect_equal(expect_factors(observed, case$model)$deviance, expected)
  expect_lt(max(abs(em_step(observed, case$model, Inf)$model$mean)), 1e-100)
})

test_that("loadings with no prior have no posterior variance, and weak ones are told by squares", {
  observed <- new_observed(problem_of(replace(small_data(), 1, NA)), 1, likelihood = TRUE)
  expect_identical(loading_prior(observed, matrix(0, 12)), list(variance = tiny, posterior = NULL))
  enough <- matrix(sqrt(1.01 * 0.3 * sqrt(12 / 80) / 12), 12)
  expect_identical(floor_strengths(enough, observed), enough)
})

test_that("the complete rows share the prior's variance and the offset", {
  basis <- cbind(1:4, c(1, 0, -1, 2))
  cells <- rbind(c(1, 2, 0, 1), c(NA, 1, 1, 3))
  holes <- holes_of(as_input(cells), quiet_engine())
  offset <- c(0.5, -1, 0, 2)
  solved <- regress_observations(
    replace(cells, 2, 0) %*% basis, basis, holes, quiet_engine(), 1, offset = offset,
    loading_variance = cbind(2, 3)
  )
  expected <- solve(crossprod(basis) + diag(c(3, 4)), crossprod(basis, cells[1, ] - offset))
  expect_equal(solved$solutions[1, ], drop(expected))
})
