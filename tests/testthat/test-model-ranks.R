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

test_that("a test that is an ordinary one is chi-squared", {
  x <- withr::with_seed(2, items(60, 6, 2))
  ml <- function(...) quietly(dhpca(x, ..., method = "ml"))
  # Three factors leave six variables no degrees of freedom, so this is the test of fit.
  table <- anova(ml(2), ml(3))
  statistic <- table$Chisq[[2]] * (59 - 17 / 6 - 4 / 3) / 60
  expect_equal(table$`Pr(>Chisq)`[[2]], pchisq(statistic, 4, lower.tail = FALSE))
  table <- anova(ml(1), ml(1, correlated = cbind(c(1, 1), c(3, 5))))
  expect_equal(table$`Pr(>Chisq)`[[2]], pchisq(table$Chisq[[2]], 2, lower.tail = FALSE))
})

# The law whose level bench/levels.R measures, for `more` factors and `pairs` beyond `rank`.
plain_rank_p_value <- function(statistic, n, n_vars, rank, more, pairs) {
  p <- n_vars - rank
  dof <- n - 1 - rank
  edges <- (1 + c(-1, 1) * sqrt((p - 0.5) / (dof - 0.5)))^2
  mass <- function(from) {
    integrate(function(x) sqrt((x - edges[[1]]) * (edges[[2]] - x)) / x, from, edges[[2]])$value
  }
  values <- sapply((seq_len(more) - 0.75) / (p - 0.5), function(share) {
    uniroot(function(x) mass(x) / mass(edges[[1]]) - share, edges, tol = 1e-9)$root
  })
  all <- c(values, rep((p - sum(values)) / (p - more), p - more))
  df <- function(rank) choose(n_vars - rank + 1, 2) - n_vars
  mean <- min(
    n * sum(all - 1 - log(all)) + more + pairs,
    df(rank) * n / (n - 1 - (2 * n_vars + 5) / 6 - 2 * rank / 3) - (df(rank + more) - pairs) / 2
  )
  of_largest <- 1.268 * (sqrt(dof) + sqrt(p)) * (1 / sqrt(dof) + 1 / sqrt(p))^(1 / 3) / dof
  spread <- sqrt((of_largest * n * sum(1 - 1 / values))^2 / more^(2 / 3) + 2 * pairs)
  shape <- min((mean / spread)^2, 4 / 0.293^2)
  pgamma(statistic - mean + spread * sqrt(shape), shape, sqrt(shape) / spread, lower.tail = FALSE)
}

test_that("the p-value is that of a gamma law with the moments of the noise's eigenvalues", {
  for (case in list(c(40, 7, 1, 0), c(40, 16, 1, 0), c(60, 16, 2, 1), c(400, 70, 2, 0))) {
    x <- withr::with_seed(1, items(case[[1]], case[[2]], 2))
    higher <- quietly(dhpca(x, 2 + case[[3]], "ml", correlated = if (case[[4]] > 0) cbind(1, 2)))
    table <- anova(dhpca(x, 2, "ml"), higher)
    expected <- plain_rank_p_value(table$Chisq[[2]], case[[1]], case[[2]], 2, case[[3]], case[[4]])
    expect_lt(abs(qnorm(table$`Pr(>Chisq)`[[2]]) - qnorm(expected)), 1e-3)
  }
})

test_that("a component stands clear from the sample size at which it passes the noise", {
  loadings <- cbind(seq(0.9, 0.4, length.out = 10), c(0.35, -0.4, 0.3, rep(c(-0.1, 0.15), 4))[1:10])
  loadings <- loadings %*% svd(loadings)$v
  covariance <- `diag<-`(tcrossprod(loadings), 1) * tcrossprod(1:10)
  # What the second adds to the whitened correlations, beyond what the first and the noise can take.
  whitened <- loadings / sqrt(1 - loadings[, 1]^2)
  across <- diag(10) - tcrossprod(whitened[, 1]) / sum(whitened[, 1]^2)
  by_noise <- apply(across, 2, tcrossprod)
  left <- sqrt(deviance(lm(c(tcrossprod(across %*% whitened[, 2])) ~ by_noise - 1)))
  # Johnstone's centre and scale, for the 8 variables that the fit leaves.
  edge <- function(dof) {
    root <- sqrt(dof) + sqrt(8)
    (root^2 + 2.02 * root * (1 / sqrt(dof) + 1 / sqrt(8))^(1 / 3)) / dof
  }
  enough <- 2 + uniroot(function(dof) edge(dof) - 1 - left, c(10, 1e5), tol = 1e-6)$root
  intervals <- function(n_obs) {
    fit <- dhpca(covmat = covariance, n_obs = n_obs, rank = 2, method = "ml")
    withr::with_seed(1, confint(fit, "sdev", replicates = 2))
  }
  expect_warning(intervals(floor(enough)), "`rank = 1`", class = "dhpca_warning_weak_signal")
  expect_silent(intervals(ceiling(enough)))
})

test_that("only fits with nested pairs are tested, in any order of the fits or their variables", {
  withr::local_seed(1)
  x <- `colnames<-`(items(300, 12, 2), letters[1:12])
  ml <- function(rank, pairs = NULL, data = x) quietly(dhpca(data, rank, "ml", correlated = pairs))
  tested <- function(...) !is.na(quietly(anova(...))$`Pr(>Chisq)`[[2]])
  one <- ml(2, cbind("a", "b"))
  expect_message(table <- anova(one, ml(3)), "lacks some pairs", class = "dhpca_message_test")
  expect_identical(table$Chisq, c(NA_real_, NA_real_))
  expect_false(tested(one, ml(2, rbind(c("c", "d"), c("e", "f")))))
  expect_true(tested(one, ml(2)))
  expect_true(tested(one, ml(3, cbind("a", "b"), x[, 12:1])))
})

test_that("a further factor must gain more where many pairs are fitted anew", {
  groups <- rep(1:4, each = 5)
  p_values <- withr::with_seed(1, replicate(30, {
    x <- items(100, 20, 2) + matrix(rnorm(400, sd = 0.7), 100)[, groups]
    rank_p_values(x, 2:3, correlated = groups)
  }))
  expect_gt(mean(p_values), 0.4)
  expect_lt(mean(p_values), 0.7)
})

test_that("a factor whose variables are given as a group is reported as not identified", {
  withr::local_seed(1)
  x <- items(1000, 18, 3, phi = 0.4)
  with_group <- function(members, ...) {
    dhpca(..., rank = 3, correlated = replace(rep(NA, 18), members, 1))
  }
  own <- seq(1, 18, 3)
  for (method in c("deflated", "ml")) {
    expect_warning(
      fit <- suppressMessages(with_group(own, x, method = method)), "passes for its noise",
      class = "dhpca_warning_not_identified"
    )
    expect_error(confint(fit, "sdev", data = x), class = "dhpca_error_intervals")
    expect_true(with_group(own[1:4], x, method = method)$diagnostics$identified)
  }
  loadings <- 0.7 * diag(3)[rep(1:3, 6), ] %*% t(chol(0.4 + diag(0.6, 3)))
  exact <- `diag<-`(tcrossprod(loadings), 1)
  expect_false(quietly(with_group(own, covmat = exact))$diagnostics$identified)
  expect_true(with_group(own[1:4], covmat = exact)$diagnostics$identified)
})

test_that("a surplus component does not stand clear by resting on the noise of groups", {
  groups <- rep(1:6, each = 5)
  identified <- share_of(8, {
    x <- items(300, 30, 2) + matrix(rnorm(1800), 300)[, groups]
    quietly(dhpca(x, 3, correlated = groups))$diagnostics$identified
  })
  expect_lt(identified, 0.2)
})

test_that("pairs are told apart though their variables share names", {
  x <- `colnames<-`(withr::with_seed(1, items(300, 12, 2)), rep(c("a", "b"), 6))
  ml <- function(...) dhpca(x, 2, "ml", correlated = rbind(...))
  p_value <- function(...) quietly(anova(...))$`Pr(>Chisq)`[[2]]
  expect_true(is.na(p_value(ml(1:2), ml(3:4, 5:6))))
  expect_gt(p_value(ml(3:4), ml(3:4, 5:6)), 0.01)
})

test_that("there is no test where a likelihood has no maximum, or a fit has missed it", {
  withr::local_seed(1)
  x <- items(200, 12, 2)
  ml <- function(data, ...) quietly(dhpca(data, ..., method = "ml"))
  for (data in list(cbind(x, x[, 1]), with_holes(cbind(x, x[, 1]), 0.02))) {
    expect_message(table <- anova(ml(data, 2), ml(data, 3)), "no maximum")
    expect_true(is.na(table$`Pr(>Chisq)`[[2]]))
  }
  # A far stronger component leaves the covariance nearly singular too, but has its maximum.
  strong <- x + 1e6 * rnorm(200) %o% runif(12, 1, 2)
  expect_gt(quietly(anova(ml(strong, 3), ml(strong, 4)))$`Pr(>Chisq)`[[2]], 0.01)
  x[, 1:4] <- x[, 1] %o% (1:4) + rnorm(800, sd = 0.01)
  cut_short <- ml(x, 2, correlated = cbind(7, 8), control = list(max_iterations = 1))
  expect_message(table <- anova(ml(x, 2), cut_short), "missed its maximum")
  expect_true(is.na(table$Chisq[[2]]) && is.na(table$`Pr(>Chisq)`[[2]]))
})
