plain_log_lik <- function(fit, x) {
  covariance <- fitted(fit, type = "covariance") * (1 - 1 / nobs(fit))
  sum(apply(x, 1, function(row) {
    seen <- !is.na(row)
    own <- covariance[seen, seen, drop = FALSE]
    -(sum(seen) * log(2 * pi) + log(det(own)) + mahalanobis(row[seen], fit$center[seen], own)) / 2
  }))
}

test_that("the likelihood is the normal density of the observed cells, in the data's units", {
  x <- small_data() * rep(c(1, 50), each = 80)
  new <- with_holes(small_data(2, 20), 0.2)
  for (method in names(method_table())) {
    fit <- quietly(dhpca(x, 2, method, scale = TRUE))
    expect_equal(c(logLik(fit, data = x)), plain_log_lik(fit, x))
    expect_equal(c(logLik(fit, data = new)), plain_log_lik(fit, new))
  }
  for (data in list(x, with_holes(x, 0.1), as.matrix(swiss))) {
    fit <- dhpca(data, 2, "ml")
    expect_equal(c(logLik(fit)), plain_log_lik(fit, data), tolerance = 1e-6)
  }
  expect_gt(length(fit$diagnostics$at_floor), 0)
  expect_dhpca_error(logLik(dhpca(x, 2)), "argument", "data = x")
  expect_dhpca_error(logLik(dhpca(covmat = cov(x), rank = 2, method = "ml")), "argument", "n_obs")
})

test_that("frequencies, formulas and counts have the likelihood of their rows", {
  x <- with_holes(small_data(), 0.05)
  times <- 1 + 1:80 %% 3
  tallied <- dhpca(x, 2, "ml", weights = times, n_obs = sum(times))
  expect_equal(logLik(tallied), logLik(dhpca(x[rep(1:80, times), ], 2, "ml")), tolerance = 1e-6)
  expect_equal(logLik(tallied, data = x), logLik(tallied))
  frame <- as.data.frame(x)
  for (action in list(na.omit, na.exclude)) {
    by_formula <- dhpca(~., frame, 2, method = "ml", na.action = action)
    expect_equal(logLik(by_formula, data = frame), logLik(by_formula), tolerance = 1e-6)
  }
  counts <- unclass(occupationalStatus)
  fit <- quietly(dhpca(counts, 1, "ml", counts = TRUE))
  covariance <- fitted(fit, type = "covariance")[-8, -8] * (1 - 1 / 8)
  expected <- sum(sapply(1:8, function(i) {
    own <- fit$size[[i]] * covariance
    -(7 * log(2 * pi) + log(det(own)) + mahalanobis(
      counts[i, -8], fit$size[[i]] * fit$center[-8], own
    )) / 2
  }))
  expect_equal(c(logLik(fit)), expected)
})

test_that("anova() tests ranks on the same data, and refuses other data", {
  x <- small_data()
  fits <- list(dhpca(x, 2, "ml"), dhpca(x[, 12:1], 1, "ml", scale = TRUE))
  table <- anova(dhpca_rotate(fits[[1]]), fits[[2]])
  gain <- plain_log_lik(fits[[1]], x) - plain_log_lik(fits[[2]], x[, 12:1])
  expect_equal(table$Chisq[[2]], 2 * gain, tolerance = 1e-6)
  expect_identical(table$Df[[2]], 11)
  expect_output(print(table), "not chi-squared")
  shuffled <- replace(x, 1:80, x[80:1])
  for (other in list(x[-1, ], x * 2, shuffled, replace(x, 1, NA))) {
    expect_dhpca_error(anova(fits[[1]], dhpca(other, 1, "ml")), "argument", "different data")
  }
  expect_dhpca_error(anova(fits[[1]], dhpca(x, 1)), "argument", "dhpca_compare")
  expect_dhpca_error(anova(fits[[1]]), "argument", "two or more")
})

test_that("the model of PCA is probabilistic PCA, whose likelihood rises with the rank", {
  x <- scale(attitude)
  values <- eigen(cov(x) * 29 / 30)$values
  for (rank in 1:6) {
    noise <- mean(values[-(1:rank)])
    expected <- -15 * (7 * log(2 * pi) + sum(log(values[1:rank])) + (7 - rank) * log(noise) + 7)
    log_lik <- logLik(dhpca(x, rank, "svd"), data = x)
    expect_equal(c(log_lik), expected)
    expect_equal(attr(log_lik, "df"), 7 * rank - choose(rank, 2) + 1 + 7)
  }
})

test_that("parameters are counted by what was fitted, however the call was written", {
  wrapper <- function(x = NULL, covmat = NULL, ...) dhpca(x, 2, "ml", covmat = covmat, ...)
  expect_identical(attr(logLik(wrapper(mtcars)), "df"), 43)
  expect_identical(attr(logLik(wrapper(covmat = cov(mtcars), n_obs = 32)), "df"), 32)
  from_rows <- dhpca(mtcars, 2, "ml")
  from_covmat <- dhpca(covmat = cov(mtcars), n_obs = 32, rank = 3, method = "ml")
  mixed <- quietly(anova(from_rows, from_covmat))
  expect_identical(mixed$Df[[2]], 9)
  expect_equal(mixed$AIC, quietly(anova(from_rows, dhpca(mtcars, 3, "ml")))$AIC, tolerance = 1e-6)
})

test_that("data that is not quite the fitted data does not lose the weights in silence", {
  x <- small_data()
  fit <- dhpca(x, 2, "ml", weights = 1:80)
  expect_silent(same <- logLik(fit, data = x))
  expect_equal(same, logLik(fit), tolerance = 1e-6)
  expect_message(logLik(fit, data = round(x, 2)), "weights", class = "dhpca_message_new_rows")
  expect_message(summary(fit, data = round(x, 2)), class = "dhpca_message_new_rows")
})
