test_that("the test between ranks holds its level", {
  # Under a true rank the normal scores of the p-values have mean 0 and variance 1.
  for (n_vars in c(10, 70)) {
    moments <- share_of(30, {
      z <- qnorm(rank_p_values(items(5 * n_vars, n_vars, 2), 2:3))
      c(z, z^2)
    })
    expect_lt(abs(moments[[1]]), 0.45)
    expect_lt(abs(log(moments[[2]])), 0.7)
  }
  expect_lt(abs(share_of(20, qnorm(rank_p_values(items(350, 70, 2), c(2, 5))))), 0.6)
})

test_that("both tests allow for case weights", {
  scores <- share_of(15, {
    x <- items(500, 70, 2)
    weights <- rep(c(1, 4), c(375, 125))
    fit <- dhpca(x, 2, "ml", weights = weights)
    qnorm(c(rank_p_values(x, 2:3, weights = weights), summary(fit)$statistics$p.value))
  })
  expect_lt(max(abs(scores)), 0.7)
})

test_that("it finds a weak factor, and leaves the random numbers alone", {
  withr::local_seed(1)
  x <- items(500, 40, 2) + rnorm(500) %o% rep(c(0.09, 0.09, -0.09, -0.09), 10)
  seed <- .Random.seed
  expect_lt(rank_p_values(x, 2:3), 0.01)
  expect_identical(.Random.seed, seed)
  expect_equal(qnorm(rank_p_values(replace(x, 1, NA), 2:3)), qnorm(rank_p_values(x, 2:3)),
               tolerance = 0.05)
})

test_that("a test between ranks that is lacking or in doubt says why", {
  withr::local_seed(1)
  compare <- function(...) {
    do.call(anova, lapply(1:2, function(rank) quietly(dhpca(..., rank = rank, method = "ml"))))
  }
  x <- items(200, 10, 2)
  expect_silent(compare(x))
  expect_message(compare(in_time(x)), "Neighbouring", class = "dhpca_message_test")
  expect_message(compare(x, weights = rlnorm(200)), "weights", class = "dhpca_message_test")
  expect_message(compare(x[1:8, ]), "few rows", class = "dhpca_message_test")
  expect_message(table <- compare(covmat = cor(cbind(x, x[, 1] + x[, 2])), n_obs = 200), "smoothed")
  expect_identical(table$`Pr(>Chisq)`, c(NA_real_, NA))
})
