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

test_that("Anderson's mixture solves a linear map of up to eight rates, and only near it", {
  accelerate <- function(rates, steps, start = 0.05) {
    history <- NULL
    position <- rep(start, length(rates))
    for (step in seq_len(steps)) {
      history <- anderson_step(
        history, position, rates * position, seq_along(rates) / 4, quiet_engine()
      )
      position <- history$proposal
    }
    list(error = max(abs(position)), kept = NCOL(history$steps))
  }
  expect_lt(accelerate(c(0.99, 0.6, 0.2), 5)$error, 1e-5)
  expect_identical(accelerate(seq(0.1, 0.99, length.out = 20), 12, 0.01)$kept, 8L)
  # A first residual of 0.51, and then of 0.49.
  expect_equal(accelerate(0.5, 2, 4.08)$error, 4.08 / 4)
  expect_lt(accelerate(0.5, 2, 3.92)$error, 1e-6)
  # The map is leaving a saddle at zero.
  expect_equal(accelerate(1.5, 3, 0.01)$error, 0.01 * 1.5^3)
  first <- anderson_step(NULL, c(1, 1) / 10, c(0.09, 0.05), c(1, 3), quiet_engine())
  second <- anderson_step(first, c(0.09, 0.05), c(0.081, 0.025), c(1, 3), quiet_engine())
  mixture <- lm.wfit(cbind(second$residual - first$residual), second$residual, c(1, 9))$coefficients
  expect_equal(
    second$proposal, second$image - mixture * (second$image - first$image), tolerance = 1e-6
  )
})

test_that("EM takes few steps, and ends as near its limit as the tolerance says", {
  x <- with_holes(standard(100, strength = 1.5)$x, 0.4)
  steps <- 0
  engine <- revise(quiet_engine(), report = function(stage, at) if (stage == "em") steps <<- at)
  problem <- problem_of(x, engine = engine)
  observed <- new_observed(problem, 3)
  start <- starting_model(problem, problem, 3)
  loose <- run_em(observed, start, 0.01, 1000)
  expect_lt(steps, 16)
  tight <- run_em(observed, start, 1e-6, 1000)
  expect_lt(steps, 30)
  expect_true(loose$converged && tight$converged)
  expect_lt(sqrt(mean(log(loose$model$noise / tight$model$noise)^2)), 0.02)
  expect_false(run_em(observed, start, 1e-6, 3)$converged)
})
