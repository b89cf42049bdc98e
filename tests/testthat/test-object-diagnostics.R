test_that("a fit that did not converge says so", {
  control <- dhpca_control(max_iterations = 2)
  expect_warning(fit <- dhpca(mtcars, 2, control = control), class = "dhpca_warning_not_converged")
  expect_false(fit$converged)
  expect_false(all(fit$blocks$converged))
  expect_output(print(fit), "did not converge")
  expect_no_warning(fixed <- dhpca(small_data(), 2, control = dhpca_control(iterations = 1)))
  expect_false(fixed$converged)
})

test_that("identification follows Ledermann's bound", {
  expect_warning(fit <- dhpca(iris[1:4], 2), class = "dhpca_warning_not_identified")
  expect_false(fit$diagnostics$identified)
  expect_true(dhpca(iris[1:3], 1)$diagnostics$identified)
  expect_no_warning(dhpca(iris[1:4], 2, "svd"))
})

test_that("a fit that rounding decides is not called identified", {
  for (x in list(state.x77, state.x77[50:1, ], state.x77[, 8:1])) {
    expect_warning(dhpca(x, 3), "one variable alone", class = "dhpca_warning_not_identified")
    expect_no_warning(fit <- dhpca(x, 2))
    expect_equal(fit$sdev, dhpca(state.x77, 2)$sdev, tolerance = 1e-4)
  }
})

test_that("several causes share one warning", {
  warnings <- capture_warnings(dhpca(iris[1:4], 2, control = dhpca_control(max_iterations = 1)))
  expect_length(warnings, 1)
  expect_match(warnings, "not identified.*did not converge")
})

test_that("a Gram matrix that has lost the answer says so", {
  expect_true(dhpca(covmat = cov(standard(1e5)$x), rank = 3)$diagnostics$precise)
  expect_warning(
    fit <- dhpca(covmat = cov(standard(1e9)$x), rank = 3),
    class = "dhpca_warning_precision"
  )
  expect_false(fit$diagnostics$precise)
  expect_warning(dhpca(standard(1e14)$x, 3), class = "dhpca_warning_precision")
})

test_that("variances beyond a double are reported, and the rotation stands", {
  x <- small_data()
  for (factor in c(1e170, 1e-170)) {
    expect_warning(fit <- dhpca(x * factor, 2), class = "dhpca_warning_range")
    expect_equal(fit$rotation, dhpca(x, 2)$rotation, tolerance = 1e-6)
    expect_equal(fit$sdev / factor, dhpca(x, 2)$sdev, tolerance = 1e-6)
  }
})

test_that("messages name the cause and the cure", {
  text_column <- data.frame(a = 1:3, b = c("1,5", "2,5", "3"))
  # Printed here, because testthat's own layout of an error differs between its versions.
  refusal <- function(code) {
    tryCatch(code, error = function(error) writeLines(c(class(error)[1], error$message)))
  }
  expect_snapshot({
    refusal(dhpca(iris, 2))
    refusal(dhpca(text_column, 1))
    refusal(dhpca(mtcars, 12))
    refusal(dhpca(mtcars, 2, scale. = TRUE))
    refusal(dhpca(mtcars, 2, tol = 0.1))
    refusal(dhpca_tensor(array(1, c(5, 5, 5)), c(4, 1, 2)))
  })
})

test_that("noise that differs by observation is pointed out, when it spoils the fit", {
  wide <- withr::with_seed(1, t(simulate_lowrank(2000, 60, rep(50, 3), omega = 2)$x))
  advice <- "\"separable\".*`variables = \"rows\"`"
  for (method in c("deflated", "ml")) {
    expect_message(dhpca(wide, 3, method), advice, class = "dhpca_message_noisy_rows")
  }
  noisy <- function(...) quietly(dhpca(...))$diagnostics$noisy_rows
  expect_true(noisy(replace(wide, 1:3, NA), 3))
  expect_true(noisy(two_way(row_noises$bad_rows)$x, 3))
  expect_false(noisy(wide, 3, "separable") || noisy(wide, 3, variables = "rows"))
  # Rows differ here too, but by little beside the signal.
  expect_false(noisy(standard(1, strength = 5)$signal + two_way(row_noises$lognormal)$x, 3))
  for (kappa in c(1, 1e4, 1e12)) expect_false(noisy(standard(kappa, omega = 2)$x, 6))
  expect_false(withr::with_seed(1, noisy(matrix(rnorm(150), 15), 3, "svd")))
})

test_that("a loose tolerance is not taken for noise that is not identified", {
  identified <- share_of(20, {
    x <- matrix(rnorm(320), 160) %*% matrix(rnorm(20), 2) + rnorm(1600, sd = 0.7)
    quietly(dhpca(x, 2, control = list(tol = 0.01)))$diagnostics$identified
  })
  expect_identical(identified, 1)
})
