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
