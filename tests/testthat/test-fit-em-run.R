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
  metric <- unlist(em_metric(observed, model))
  expect_equal(metric^2, c(rep(c(1 / 16, 1 / 4, 0), 2), 1 / 8, 3 / 8, 0))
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
  model <- new_factor_model(1:3 + 0, matrix(4:9 + 0, 3), c(0.001, 2, 50))
  history <- list(images = list(model_parts(model)), mixture = 1)
  expect_equal(
    proposed_model(history, list(noise = c(1, 1, 3)), 0.01, quiet_engine()),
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

test_that("EM reports its own stage throughout", {
  case <- em_case(replace(small_data(), 1:20, NA))
  stages <- character()
  case$problem$engine$report <- function(stage, at) stages <<- c(stages, stage)
  run_em(new_observed(case$problem, 2), case$model, 0.01, 9)
  expect_setequal(stages, c("em", "pass"))
})
