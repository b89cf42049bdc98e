test_that("every estimator returns the one record, and adds no field to any", {
  engine <- new_engine(dhpca_control())
  fields <- names(new_estimate(NULL, NULL, NULL, NULL))
  inputs <- list(small_data(), with_holes(small_data(), 0.1), standard(1e9)$x, state.x77)
  for (x in inputs) {
    problem <- with_gram(prepare_data(x, TRUE, TRUE, "columns", "auto", engine)$problem, 3)
    expect_named(problem, names(new_problem(1, 1, NULL, NULL)))
    expect_named(problem$view, names(new_view(NULL, 1, 1)))
    for (method in method_table()) {
      expect_named(method$estimate(problem, 3L, method_settings(method, dhpca_control())), fields)
    }
  }
  expect_error(revise(problem, surprise = 1), "no field surprise")
})
