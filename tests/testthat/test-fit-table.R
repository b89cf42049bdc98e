test_that("every estimator returns the one record, and adds no field to any", {
  engine <- new_engine(dhpca_control())
  fields <- names(new_estimate(NULL, NULL, NULL, NULL))
  inputs <- list(small_data(), with_holes(small_data(), 0.1), standard(1e9)$x, state.x77)
  for (x in inputs) {
    problem <- prepare_data(x, new_preparation(engine, scale = TRUE))$problem
    expect_named(problem, names(new_problem(1, 1, NULL, NULL)))
    expect_named(problem$view, names(new_view(NULL, 1, 1)))
    for (method in method_table()) {
      run <- run_method(method, problem, 3L, method_settings(method, dhpca_control()))
      expect_named(run$estimate, fields)
      expect_named(run$problem, names(problem))
    }
  }
  expect_error(revise(problem, surprise = 1), "no field surprise")
})
