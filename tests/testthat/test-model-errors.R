test_that("the errors of scores are those of their regressions", {
  x <- small_data()
  fit <- dhpca(x, 2, "ml")
  new <- with_holes(small_data(2, 6), c(0, 0, 0.3))
  errors <- function(object, kind) predict(object, new, scores = kind, se.fit = TRUE)
  rotated <- dhpca_rotate(fit, "promax")
  turn <- t(solve(rotated$transform)) / fit$sdev
  for (i in 1:6) {
    basis <- (fit$rotation / sqrt(fit$noise_var))[!is.na(new[i, ]), ]
    posterior <- solve(crossprod(basis) + diag(1 / fit$sdev^2))
    expect_equal(errors(fit, "regression")$se.fit[i, ], sqrt(diag(posterior)))
    expect_equal(errors(fit, "bartlett")$se.fit[i, ], sqrt(diag(solve(crossprod(basis)))))
    # A projection is linear in the seen cells, and so is its error.
    seen <- !is.na(new[i, ])
    filled <- crossprod(fit$rotation[!seen, , drop = FALSE]) %*% posterior
    map <- t(fit$rotation[seen, ]) + filled %*% t(basis / sqrt(fit$noise_var[seen]))
    bias <- map %*% fit$rotation[seen, ] - diag(2)
    variances <- drop(bias^2 %*% fit$sdev^2 + map^2 %*% fit$noise_var[seen])
    expect_equal(errors(fit, "projection")$se.fit[i, ], sqrt(variances))
    expect_equal(errors(rotated, NULL)$se.fit[i, ], sqrt(diag(t(turn) %*% posterior %*% turn)))
  }
  projected <- errors(fit, "projection")
  expect_identical(projected$fit, predict(fit, new, scores = "projection"))
  expect_equal(projected$se.fit[1, ], sqrt(colSums(fit$rotation^2 * fit$noise_var)))
  expect_equal(predict(fit, se.fit = TRUE), predict(fit, x, se.fit = TRUE))
  expect_identical(dim(predict(fit, x[0, ], "signal", se.fit = TRUE)$se.fit), c(0L, 12L))
  expect_true(all(is.na(predict(fit, x[1, ] * NA, "signal", se.fit = TRUE)$se.fit)))
  holed <- dhpca(with_holes(x, 0.1), 2)
  expect_dhpca_error(predict(holed, se.fit = TRUE), "no_scores", "newdata")
})

test_that("intervals cover hidden cells, the signal and the scores at their level", {
  covers <- function(error, deviation) mean(abs(error) < qnorm(0.975) * deviation)
  for (method in c("deflated", "ml")) {
    rates <- rowMeans(sapply(1:4, function(seed) {
      sim <- withr::with_seed(seed, simulate_factor(600, 30, c(30, 10, 5), 1))
      x <- sim$x * 7
      holed <- with_holes(x, 0.4, 5)
      hidden <- is.na(holed)
      fit <- dhpca(t(holed), 3, method, scale = TRUE, variables = "rows")
      filled <- lapply(predict(fit, t(holed), "signal", se.fit = TRUE), t)
      noise <- rep(fit$noise_var * fit$scale^2, each = 600)
      c(
        covers((filled$fit - x)[hidden], sqrt(filled$se.fit^2 + noise)[hidden]),
        mean((filled$fit - 7 * sim$signal)^2 / filled$se.fit^2)
      )
    }))
    expect_equal(rates[[1]], 0.95, tolerance = 0.011)
    expect_equal(rates[[2]], 1, tolerance = 0.1)
  }
  sim <- two_way(row_noises$lognormal)
  signal <- predict(dhpca(sim$x, 3, "separable"), type = "signal", se.fit = TRUE)
  noisy <- sim$obs_sd > 1
  expect_equal(
    covers((signal$fit - sim$signal)[noisy, ], signal$se.fit[noisy, ]), 0.95, tolerance = 0.03
  )
  # With few rows, most of the error is in the loadings.
  few <- withr::with_seed(1, simulate_factor(80, 300, c(900, 400), 1))
  signal <- predict(dhpca(few$x, 2, "ml"), type = "signal", se.fit = TRUE)
  expect_equal(covers(signal$fit - few$signal, signal$se.fit), 0.95, tolerance = 0.03)
})

test_that("the fills of a variable that is seldom seen are covered", {
  for (method in c("ml", "deflated")) {
    shares <- share_of(40, covered_fills(200, 12, 2, 12, method))
    expect_true(all(shares > 0.9 & shares < 0.98))
  }
})

test_that("far from the centre, the signal's error is that of a regression on the factor", {
  withr::local_seed(1)
  factor <- rnorm(400)
  # The other variables tell the factor almost exactly.
  x <- cbind(factor + rnorm(400), factor %o% rep(1, 30) + rnorm(12000, sd = 0.01)) * 7
  x[-(1:150), 1] <- NA
  new <- c(-4, 0, 2)
  peer <- predict(lm(x[, 1] ~ factor), data.frame(factor = new), se.fit = TRUE)$se.fit
  for (scale in c(FALSE, TRUE)) {
    fit <- dhpca(x, 1, "ml", scale = scale)
    ours <- predict(fit, cbind(NA, 7 * new %o% rep(1, 30)), "signal", se.fit = TRUE)$se.fit[, 1]
    expect_equal(ours / unname(peer), rep(1, 3), tolerance = 0.1)
  }
})

test_that("the signal's error is its score's, and that of a regression on the expected scores", {
  x <- withr::with_seed(1, items(24, 8, 2))
  fit <- dhpca(x, 2, "ml")
  loadings <- unclass(fit$loadings)
  posterior <- solve(diag(2) + crossprod(loadings / sqrt(fit$noise_var)))
  of_score <- rowSums(loadings %*% posterior * loadings)
  leverage <- 1 + colSums(t(fit$x)^2 / fit$sdev^2 / (1 - diag(posterior)))
  # The noise has 21 degrees of freedom, and three more from its prior.
  student <- (qt(0.975, 24) / qnorm(0.975))^2
  expected <- outer(leverage, (fit$noise_var + of_score) * student / 20) + rep(of_score, each = 24)
  expect_equal(unname(predict(fit, x, "signal", se.fit = TRUE)$se.fit), sqrt(expected))
  known <- dhpca(covmat = cov(x), rank = 2, method = "ml", center = colMeans(x))
  expect_equal(
    unname(predict(known, x, "signal", se.fit = TRUE)$se.fit[1, ]), sqrt(of_score), tolerance = 1e-4
  )
})

test_that("four times the counts halve a score's error, and the signal's error is in counts", {
  counts <- withr::with_seed(1, matrix(rpois(960, exp(3 + scale(small_data()) / 2)), 80))
  fit <- dhpca(counts, 2, counts = TRUE)
  new <- rbind(counts[1, ], 4 * counts[1, ])
  ratio <- function(...) {
    errors <- predict(fit, new, ..., se.fit = TRUE)$se.fit
    unname(errors[2, ] / errors[1, ])
  }
  for (kind in c("projection", "bartlett")) expect_equal(ratio(scores = kind), c(0.5, 0.5))
  expect_true(all(ratio("signal") > 2 & ratio("signal") < 4))
})

test_that("a fit that lacks each variable's count of cells takes their mean", {
  x <- replace(small_data(), cbind(1:72, 1:12), NA)
  fit <- older <- dhpca(x, 2)
  older$diagnostics["n_seen"] <- list(NULL)
  expect_equal(predict(older, x, "signal", se.fit = TRUE), predict(fit, x, "signal", se.fit = TRUE))
})
