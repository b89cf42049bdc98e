accelerate_once <- function(history, position, image, metric) {
  anderson_step(history, matrix(position), matrix(image), metric, quiet_engine())
}

test_that("Anderson's mixture solves a linear map of up to eight rates, and only near it", {
  accelerate <- function(rates, steps, start = 0.05) {
    history <- NULL
    position <- rep(start, length(rates))
    for (step in seq_len(steps)) {
      history <- accelerate_once(history, position, rates * position, seq_along(rates) / 4)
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
  first <- accelerate_once(NULL, c(1, 1) / 10, c(0.09, 0.05), c(1, 3))
  second <- accelerate_once(first, c(0.09, 0.05), c(0.081, 0.025), c(1, 3))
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

test_that("a move is measured by the information in one cell", {
  observed <- list(seen = c(10, 30, 99), is_active = c(TRUE, TRUE, FALSE))
  model <- new_factor_model(1:3, cbind(4:6), c(4, 3, 1))
  expect_equal(em_metric(observed, model)^2, c(rep(c(1 / 16, 1 / 4, 0), 2), 1 / 8, 3 / 8, 0))
  first <- accelerate_once(NULL, 0.1, 0.09, 2)
  expect_equal(first$length, 0.02)
  # The mixture goes all the way to zero, ten times as far as the plain step.
  expect_equal(accelerate_once(first, 0.09, 0.081, 2)$length, 0.18, tolerance = 1e-6)
  swinging <- accelerate_once(NULL, 0.1, -0.09, 1)
  expect_equal(accelerate_once(swinging, -0.09, 0.081, 1)$length, 0.171)
})

test_that("rounding and the priors set how far the deviance may rise, and how short a move shows", {
  unit <- 100 * .Machine$double.eps
  observed <- list(
    seen = c(10, 30), is_active = c(TRUE, TRUE), squares = c(80, 360) / unit,
    loading_prior_weight = c(1, 0.5)
  )
  model <- new_factor_model(0, matrix(0, 2, 3), c(4, 3))
  expect_equal(deviance_slack(observed, model), 20 + 120 + 1.5 * 5)
  expect_equal(rounding_move(observed, model), sqrt(2^2 / 4 + 4^2 * 3 / 4))
})

test_that("a proposed noise lies between its floor and e times the plain step's", {
  model <- new_factor_model(1:3, matrix(4:9, 3), c(0.001, 2, 50))
  history <- list(proposal = flatten_model(model), steps = 1)
  expect_equal(
    proposed_model(history, list(noise = c(1, 1, 3)), 0.01),
    revise(model, noise = c(0.01, 2, 3 * exp(1)))
  )
})

test_that("a start that is already at rest takes two steps, and a step may rise by its slack", {
  case <- em_case()
  observed <- new_observed(case$problem, 2)
  expect_length(calls_to("em_step", run_em, observed, case$model, Inf, 9), 2)
  calls <- calls_to("em_step", run_em, observed, case$model, 1e-3, 99)
  at <- which.max(is.finite(vapply(calls, `[[`, 0, "highest")))
  before <- calls[[at - 1]]$model
  expect_equal(
    calls[[at]]$highest, em_step(observed, before, Inf)$deviance + deviance_slack(observed, before)
  )
})
