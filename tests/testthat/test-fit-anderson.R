accelerate_once <- function(history, position, image, metric) {
  history <- anderson_step(history, list(position), list(image), list(metric), quiet_engine())
  proposal <- if (!is.null(history$mixture)) drop(anderson_proposal(history, quiet_engine())[[1]])
  c(history, list(proposal = proposal %||% image))
}

test_that("Anderson's mixture solves a linear map of up to eight rates, and only near it", {
  accelerate <- function(rates, steps, start = 0.05) {
    history <- NULL
    position <- rep(start, length(rates))
    for (step in seq_len(steps)) {
      history <- accelerate_once(history, position, rates * position, seq_along(rates) / 4)
      position <- history$proposal
    }
    list(error = max(abs(position)), kept = length(history$images) - 1L)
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
  residual <- c(0.081, 0.025) - c(0.09, 0.05)
  share <- lm.wfit(cbind(residual + c(0.01, 0.05)), residual, c(1, 9))$coefficients
  expect_equal(second$proposal, c(0.081, 0.025) - unname(share) * residual, tolerance = 1e-6)
})

test_that("its length is that of the plain step or of the mixture's, whichever is longer", {
  first <- accelerate_once(NULL, 0.1, 0.09, 2)
  expect_equal(first$length, 0.02)
  # The mixture goes all the way to zero, ten times as far as the plain step.
  expect_equal(accelerate_once(first, 0.09, 0.081, 2)$length, 0.18, tolerance = 1e-6)
  swinging <- accelerate_once(NULL, 0.1, -0.09, 1)
  expect_equal(accelerate_once(swinging, -0.09, 0.081, 1)$length, 0.171)
})

test_that("long terms are combined, and their sums multiplied, as in plain R", {
  withr::local_seed(1)
  terms <- replicate(3, matrix(rnorm(7e4), 1e4), simplify = FALSE)
  coefficients <- cbind(c(1, 0, -2), 1:3)
  factor <- runif(1e4)
  sums <- sapply(terms, c) %*% coefficients
  expect_equal(combine_terms(terms, c(1, 0, -2), quiet_engine()), matrix(sums[, 1], 1e4))
  expect_equal(combine_terms(terms, coefficients, quiet_engine(), factor), crossprod(sums * factor))
})
