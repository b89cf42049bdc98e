test_that("a step is the plain one, with the priors of a fill and of the likelihood", {
  case <- em_case()
  expect_true(any(case$rarity == 1) && any(case$rarity > 0 & case$rarity < 1))
  for (likelihood in c(TRUE, FALSE)) {
    observed <- new_observed(case$problem, 2, likelihood = likelihood)
    rarity <- case$rarity * (case$incomplete | !likelihood)
    weight <- if (likelihood) rarity else case$incomplete + 0
    expect_equal(
      stepped_signal(observed, case$model), plain_em_step(case$x, case$model, weight, rarity)
    )
    stepped <- em_step(observed, case$model, Inf)$model
    turn <- nearest_turn(stepped$loadings / case$model$noise, case$model$loadings)
    expect_equal(turn, diag(2))
  }
})

test_that("so it is in every kernel and at sizes that take several rounds, with the same bits", {
  withr::local_seed(1)
  for (size in list(c(1, 9, 3), c(3, 70, 9), c(12, 150, 141), c(60, 300, 70))) {
    x <- matrix(rnorm(size[[2]] * size[[3]]), size[[2]])
    x[-(1:3), -1][runif(length(x[-(1:3), -1])) < runif(nrow(x) - 3)] <- NA
    lengths <- size[[1]]:1 + 1
    case <- em_case(x, lengths)
    expected <- plain_em_step(case$x, case$model, case$incomplete + 0, case$rarity)
    for (kernel in all_kernels()) {
      step <- function(threads) {
        problem <- revise(case$problem, engine = list(kernel = kernel, threads = threads))
        stepped_signal(new_observed(problem, size[[1]]), case$model)
      }
      expect_equal(step(2L), expected)
      expect_identical(step(2L), step(1L))
    }
  }
})

test_that("a step does not depend on the model's axes, and counts a weighted row as repeated", {
  case <- em_case()
  turned <- revise(case$model, loadings = case$model$loadings %*% cbind(c(3, 4), c(-4, 3)) / 5)
  observed <- new_observed(case$problem, 2)
  expect_equal(stepped_signal(observed, turned), stepped_signal(observed, case$model))
  pair <- weighted_and_repeated(with_holes(small_data(), 0.1))
  both <- lapply(pair[c("weighted", "repeated")], new_observed, 2)
  expect_equal(em_step(both$weighted, turned, Inf), em_step(both$repeated, turned, Inf))
  expect_equal(
    native_em_fill(both$weighted, turned)$variances, native_em_fill(both$repeated, turned)$variances
  )
})

test_that("the deviance is that of the observed cells, and a step above a bound is refused", {
  case <- em_case()
  expected <- plain_deviance(case$x, case$model)
  observed <- without_priors(new_observed(case$problem, 2))
  expect_equal(em_step(observed, case$model, expected + 1e-6)$deviance, expected)
  expect_null(em_step(observed, case$model, expected - 1e-6))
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

test_that("a component that has shrunk away is held up, and one that is strong enough is not", {
  lowest <- sqrt(0.3 * sqrt(12 / 80))
  for (length in c(1e-4, 0.99, 1.01) * lowest) {
    case <- em_case(lengths = c(6, length))
    held <- em_case(lengths = c(6, max(length, lowest)))$model
    stepped <- stepped_signal(new_observed(case$problem, 2), case$model)
    expected <- plain_em_step(case$x, held, case$incomplete + 0, case$rarity)
    expect_equal(stepped$signal, expected$signal)
  }
  vanished <- em_case(lengths = c(6, 0))
  model <- em_step(new_observed(vanished$problem, 2), vanished$model, Inf)$model
  expect_gt(svd(model$loadings / sqrt(model$noise))$d[[2]], lowest / 4)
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
  stepped <- em_step(without_priors(new_observed(problem, 2)), case$model, Inf)
  expect_equal(stepped$deviance, plain_deviance(x, case$model))
  expect_lt(max(abs(stepped$model$mean)), 1e-100)
})

test_that("constant variables change nothing in a step, and get no loading", {
  for (lengths in list(c(6, 2), c(6, 0))) {
    case <- em_case(lengths = lengths)
    model <- new_factor_model(
      c(case$model$mean, 0, 0), rbind(case$model$loadings, 0, 0), c(case$model$noise, 1, 1)
    )
    padded <- em_step(new_observed(problem_of(cbind(case$x, 7, 0)), 2), model, Inf)
    plain <- em_step(new_observed(problem_of(case$x), 2), case$model, Inf)
    expect_equal(padded$model$loadings, rbind(plain$model$loadings, 0, 0))
    expect_equal(padded$model$noise, c(plain$model$noise, 1, 1))
    expect_equal(padded$deviance, plain$deviance)
  }
})

test_that("a lengthened step stops at the noise's floor, and a floor above it is reached", {
  case <- em_case()
  noise_at <- function(floor) {
    em_step(new_observed(case$problem, 2, floor), case$model, Inf)$model$noise
  }
  free <- noise_at(0)
  falls <- free < case$model$noise
  expect_true(any(falls))
  expect_equal(noise_at(1.001 * free * falls), ifelse(falls, 1.001, 1) * free)
  expect_equal(noise_at(3 * case$model$noise * falls)[falls], 3 * case$model$noise[falls])
})

test_that("complete rows count in the deviance, and a step that is not finite is refused", {
  case <- em_case(replace(small_data(), c(1, 2, 83), NA))
  observed <- without_priors(new_observed(case$problem, 2))
  expect_equal(em_step(observed, case$model, Inf)$deviance, plain_deviance(case$x, case$model))
  observed$loading_prior_weight[[1]] <- -1e9
  expect_null(em_step(observed, case$model, Inf))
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

test_that("EM reports its own stage throughout", {
  case <- em_case(replace(small_data(), 1:20, NA))
  stages <- character()
  case$problem$engine$report <- function(stage, at) stages <<- c(stages, stage)
  run_em(new_observed(case$problem, 2), case$model, 0.01, 9)
  expect_setequal(stages, c("em", "pass"))
})

accelerate_once <- function(history, position, image, metric) {
  history <- anderson_step(history, list(position), list(image), list(metric), quiet_engine())
  proposal <- if (!is.null(history$mixture)) drop(anderson_proposal(history, quiet_engine())[[1]])
  c(history, list(proposal = proposal %||% image))
}

test_that("Anderson's mixture solves a linear map by least squares, and leaves a saddle alone", {
  accelerate <- function(rates, steps, start = 0.05) {
    history <- NULL
    position <- rep(start, length(rates))
    for (step in seq_len(steps)) {
      history <- accelerate_once(history, position, rates * position, seq_along(rates) / 4)
      position <- history$proposal
    }
    max(abs(position))
  }
  expect_lt(accelerate(c(0.99, 0.6, 0.2), 5), 1e-5)
  # The map is leaving a saddle at zero.
  expect_equal(accelerate(1.5, 3, 0.01), 0.01 * 1.5^3)
  first <- accelerate_once(NULL, c(1, 1) / 10, c(0.09, 0.05), c(1, 3))
  second <- accelerate_once(first, c(0.09, 0.05), c(0.081, 0.025), c(1, 3))
  residual <- c(0.081, 0.025) - c(0.09, 0.05)
  share <- lm.wfit(cbind(residual + c(0.01, 0.05)), residual, c(1, 9))$coefficients
  expect_equal(second$proposal, c(0.081, 0.025) - unname(share) * residual, tolerance = 1e-6)
})
