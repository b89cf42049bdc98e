# A whole block, a chain and a lone pair.
chained_fit <- function(x, ...) {
  dhpca(x, 2, "ml", ..., correlated = cbind(c(1, 1, 2, 5, 6, 9), c(2, 3, 3, 6, 8, 12)))
}

chained_data <- function(...) {
  x <- small_data(...)
  x <- x + withr::with_seed(2, rnorm(length(x), sd = 0.5))
  shared <- withr::with_seed(5, matrix(rnorm(3 * nrow(x)), nrow(x)))
  signs <- c(1, 1, -1, 0, 1, 1, 0, 1, 1, 0, 0, 1)
  x + shared[, rep(1:3, c(3, 5, 4))] * rep(signs, each = nrow(x))
}

test_that("the covariance, scores, errors and likelihood are those of the normal law", {
  x <- chained_data(n_obs = 200)
  fit <- chained_fit(x)
  noise <- noise_covariance(fit)
  covariance <- tcrossprod(fit$loadings) + noise
  expect_equal(fitted(fit, type = "covariance"), covariance)
  expect_equal(fitted(fit, type = "precision"), solve(covariance))
  new <- with_holes(chained_data(2, 12), c(0, 0.3, 0.3))
  new[2, 1:3] <- NA
  predicted <- function(kind) predict(fit, new, scores = kind, se.fit = TRUE)
  log_lik <- 0
  for (i in 1:12) {
    seen <- !is.na(new[i, ])
    row <- (new[i, ] - fit$center)[seen]
    solved <- solve(noise[seen, seen], fit$rotation[seen, ])
    information <- crossprod(fit$rotation[seen, ], solved)
    for (kind in c("regression", "bartlett")) {
      posterior <- solve(information + diag((kind == "regression") / fit$sdev^2))
      expect_equal(predicted(kind)$fit[i, ], drop(row %*% solved %*% posterior))
      expect_equal(predicted(kind)$se.fit[i, ], sqrt(diag(posterior)))
    }
    own <- covariance[seen, seen] * 199 / 200
    log_lik <- log_lik - (sum(seen) * log(2 * pi) + log(det(own)) + mahalanobis(row, 0, own)) / 2
  }
  expect_equal(c(logLik(fit, data = new)), log_lik)
  expect_equal(predict(fit, new[1, ])[1, ], predicted("regression")$fit[1, ])
  expected <- sqrt(diag(crossprod(fit$rotation, noise %*% fit$rotation)))
  expect_equal(predicted("projection")$se.fit[1, ], expected)
  expect_equal(fitted(dhpca_rotate(fit), type = "covariance"), covariance)
})

test_that("the fit is a maximum of the likelihood within its pattern", {
  x <- chained_data(n_obs = 200)
  fit <- chained_fit(x)
  precision <- fitted(fit, type = "precision")
  gradient <- precision - precision %*% cov(x) %*% precision
  expect_lt(max(abs(gradient * tcrossprod(sqrt(fit$noise_var)))[noise_covariance(fit) != 0]), 1e-3)
  expect_lt(max(abs(gradient %*% fit$loadings)), 1e-3)
})

test_that("imputed covariances that no noise could have are shrunk until some could", {
  covariance <- 0.3 + diag(0.7, 9)
  covariance[1:3, 1:3] <- c(1, 0.9, 0.9, 0.9, 1, 0.63, 0.9, 0.63, 1)
  covariance[2, 3] <- covariance[3, 2] <- 0.3
  fit <- quietly(dhpca(covmat = covariance, rank = 1, correlated = cbind(1, 2:3)))
  expect_true(all(fit$correlated$correlation > 0.69))
  expect_gt(min(eigen(noise_covariance(fit))$values), 0)
  expect_true(all(is.finite(predict(fit, diag(9) - 1 / 9, scores = "regression"))))
})

test_that("a correlation that the data cannot tell is NA", {
  x <- chained_data(n_obs = 200)
  x[1:100, 1] <- x[101:200, 2] <- NA
  x[1:100, 5] <- x[91:190, 6] <- NA
  expect_identical(is.na(chained_fit(x)$correlated$correlation), 1:6 == 1)
  noiseless <- dhpca(mtcars, 2, correlated = cbind("disp", "wt"))
  expect_identical(c(noiseless$noise_var[["wt"]], noiseless$correlated$correlation), c(0, NA))
})

test_that("a summary tells modelled pairs from others, and its call models those too", {
  x <- grouped_noise(3, n_vars = 30)$signal + withr::with_seed(2, rnorm(3e4, sd = 0.5))
  x[, 1:4] <- x[, 1:4] + withr::with_seed(3, matrix(rnorm(2e3, sd = 0.45), 1000))[, c(1, 1, 2, 2)]
  fit <- dhpca(x, 3, "ml", correlated = cbind(1, 2))
  printed <- capture.output(summary(fit, data = x))
  text <- paste(trimws(printed), collapse = " ")
  expect_match(text, "noise in 1 pair: `1` and `2` \\(0.4.*between `3` and `4` \\(0.4[0-9]\\)\\. ")
  call <- regmatches(text, regexpr("update\\(.*\\$correlated\\)\\)", text))
  both <- eval(str2lang(call))
  expect_identical(both$correlated[1:2], data.frame(first = c("1", "3"), second = c("2", "4")))
  expect_output(print(summary(both, data = x)), "No other pair")
  expect_gt(summary(both)$statistics$p.value, 0.01)
  expect_output(print(summary(dhpca(x, 3, "svd"), data = x)), "method = \"deflated\", corr")

  skip_if_not_installed("ggplot2")
  points <- ggplot2::autoplot(fit, "residuals", data = x)$data
  expect_identical(as.vector(table(points$colour)), c(434L, 1L))
  expect_equal(points$y[points$colour == "Modelled"], fit$correlated$correlation, tolerance = 0.01)
  expect_equal(sort(abs(points$y), TRUE)[1:3] > 0.3, c(TRUE, TRUE, FALSE))
  withr::local_pdf(NULL)
  expect_identical(plot(fit, "residuals"), fit)
  expect_dhpca_error(plot(dhpca(x, 3), "residuals"), "argument", "data = x")
})

test_that("replicates keep the pairs, and draws from the model their correlations", {
  sim <- grouped_noise(3, n_vars = 30)
  for (method in c("deflated", "ml")) {
    fit <- dhpca(sim$x, 3, method, correlated = sim$groups)
    errors <- function(...) withr::with_seed(1, quietly(confint(fit, ..., replicates = 30)))
    drawn <- errors("covariance")
    resampled <- errors("covariance", data = sim$x)
    expect_equal(mean(drawn$std_error), mean(resampled$std_error), tolerance = 0.12)
    truth <- cov(sim$signal)
    expect_gt(mean(drawn$lower < truth & truth < drawn$upper), 0.9)
    for (noise in list(errors("noise_var"), errors("noise_var", data = sim$x))) {
      expect_equal((noise$lower + noise$upper) / 2, fit$noise_var, tolerance = 0.02)
    }
  }
})

test_that("with missing cells, a variable outside the pairs keeps its noise, even under a misfit", {
  x <- chained_data(n_obs = 4000)
  lone <- c(4, 7, 10, 11)
  holed <- x
  holed[, lone] <- with_holes(x[, lone], 0.4, seed = 9)
  pairs <- chained_fit(x)$correlated
  for (method in c("deflated", "ml")) {
    fit_to <- function(x) quietly(dhpca(x, 2, method, correlated = pairs))
    ratio <- (fit_to(holed)$noise_var / fit_to(x)$noise_var)[lone]
    # The last is the main sign of the second factor, and gains the most.
    expect_true(all(abs(log(ratio)) < c(0.12, 0.05, 0.05, 0.3)))
  }
})

test_that("with missing cells, the order of the rows makes no difference", {
  x <- with_holes(chained_data(n_obs = 60), 0.2)
  expect_same_fit(chained_fit(x[c(31:60, 1:30), ]), chained_fit(x), 1e-5, without_scores)
})
