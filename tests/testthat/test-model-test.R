test_that("the test and indices are factanal()'s, psych's and lavaan's", {
  for (package in c("generics", "lavaan", "psych")) skip_if_not_installed(package)
  x <- ability_tests()
  for (rank in 1:3) {
    ours <- quietly(generics::glance(dhpca(x, rank, "ml")))
    peer <- factanal(x, rank)
    expect_equal(c(ours$statistic, ours$df), unname(c(peer$STATISTIC, peer$dof)), tolerance = 1e-6)
    expect_equal(log(ours$p.value), log(peer$PVAL[[1]]), tolerance = 1e-5)
    peer <- psych::fa(x, rank, fm = "ml", rotate = "none")
    expect_equal(c(ours$rmsea, ours$tli), c(peer$RMSEA[[1]], peer$TLI), tolerance = 1e-5)
    bounds <- c(ours$rmsea.conf.low, ours$rmsea.conf.high)
    expect_equal(bounds, unname(peer$RMSEA[2:3]), tolerance = 1e-4)
    misfit <- (peer$STATISTIC - peer$dof) / (peer$null.chisq - peer$null.dof)
    expect_equal(ours$cfi, 1 - misfit, tolerance = 1e-5)
    measures <- c("cfi", "rmsea.ci.lower", "rmsea.ci.upper")
    peer <- lavaan::fitMeasures(lavaan_fit(x, rank, rotation = "none"), measures)
    expect_lt(max(abs(c(ours$cfi, bounds) - peer)), 0.005)
  }
  from_covmat <- generics::glance(dhpca(covmat = cor(x), n_obs = 301, rank = 3, method = "ml"))
  expect_equal(from_covmat[13:21], ours[13:21], tolerance = 1e-5)
  holed <- with_holes(x, 0.15)
  fit <- dhpca(holed, 2, "ml", scale = TRUE)
  peer <- lavaan_fit(holed, 2, rotation = "none")
  ours <- generics::glance(dhpca_rotate(fit), data = holed)
  theirs <- lavaan::fitMeasures(peer, c("logl", "aic", "bic", "df", "srmr_bentler_nomean"))
  expect_lt(max(abs(unlist(ours[c("logLik", "AIC", "BIC", "df", "srmr")]) / theirs - 1)), 2e-3)
  expect_equal(ours$statistic / lavaan::fitMeasures(peer, "chisq")[[1]], 0.97, tolerance = 0.01)
  expect_output(print(summary(fit)), "give the data")
  expect_output(print(summary(fit, data = holed)), "on 19 degrees.*RMSEA.*TLI.*CFI.*90% interval")
})

test_that("what is not known is NA, and a large fit needs its data", {
  statistics <- function(...) unlist(summary(...)$statistics)
  x <- small_data()
  expect_true(all(is.na(statistics(dhpca(x, 2)))))
  expect_named(
    Filter(is.finite, statistics(dhpca(x, 2), data = x)), c("logLik", "AIC", "BIC", "srmr")
  )
  fit <- dhpca(x, 2, "ml")
  expect_true(is.na(statistics(fit, data = small_data(2))[["statistic"]]))
  apart <- x
  apart[1:40, 1] <- apart[41:80, 2] <- NA
  expect_true(is.na(statistics(dhpca(apart, 2, "ml"), data = apart)[["statistic"]]))
  large <- withr::with_seed(1, simulate_factor(600, 260, c(90, 30), 1)$x)
  fit <- dhpca(large, 2, "ml", scale = TRUE)
  expect_true(is.na(statistics(fit)[["rmsea"]]))
  ratio <- solve(fitted(fit, type = "covariance"), cov(large))
  misfit <- sum(diag(ratio)) - 260 - determinant(ratio)$modulus
  size <- 599 - 525 / 6 - 4 / 3
  expect_equal(statistics(fit, data = large)[["statistic"]], size * c(misfit), tolerance = 1e-5)
  wide <- t(large)[1:30, ]
  expect_true(is.na(statistics(quietly(dhpca(wide, 2, "ml")), data = wide)[["statistic"]]))
})

test_that("the test holds its level with missing cells", {
  x <- withr::with_seed(1, items(100, 30, 3))
  expect_equal(fit_p_value(replace(x, 1, NA), 3), fit_p_value(x, 3), tolerance = 0.2)
  # Under a true model the normal scores of the p-values have mean 0.
  expect_lt(abs(share_of(30, qnorm(fit_p_value(items(100, 20, 2, missing = 0.1), 2)))), 0.4)
})

test_that("variables that are missing together count as fewer rows", {
  # With monotone holes, a triple of variables has the rows of the one that is least often seen.
  seen <- c(60, 60, 45, 45, 30, 20)
  cost <- cost_of_holes(outer(1:60, seen, ">"), rep(1, 60), quiet_engine())
  expect_equal(cost[["crowding"]], mean(60 / do.call(pmin, expand.grid(seen, seen, seen))))
  expect_equal(cost[["sparsity"]], mean(60 / combn(seen, 2, min)))
})

test_that("a wrong model looks no better as cells go missing", {
  x <- withr::with_seed(1, items(3000, 12, 3, phi = 0.6))
  indices <- function(x) {
    statistics <- summary(dhpca(x, 2, "ml"), data = x)$statistics
    unlist(statistics[c("rmsea", "rmsea.conf.low", "rmsea.conf.high", "tli", "cfi")])
  }
  gaps <- indices(with_holes(x, 0.3)) - indices(x)
  expect_lt(max(abs(gaps) / c(0.01, 0.012, 0.012, 0.03, 0.02)), 1)
  expect_gt(gaps[[3]], gaps[[2]])
  expect_equal(indices(replace(x, 1, NA)), indices(x), tolerance = 1e-3)
})

test_that("the RMSEA has an interval however large the misfit", {
  bounds <- function(n_obs) {
    fit <- dhpca(covmat = Harman74.cor$cov, n_obs = n_obs, rank = 1, method = "ml")
    with(summary(fit)$statistics, (c(rmsea.conf.low, rmsea.conf.high) - rmsea) * sqrt(n_obs * df))
  }
  expect_equal(bounds(1e8), qnorm(c(0.05, 0.95)), tolerance = 0.01)
})

test_that("a test that is lacking or in doubt says why", {
  withr::local_seed(1)
  x <- items(150, 12, 2)
  ml <- function(...) quietly(dhpca(..., rank = 2, method = "ml"))
  note <- function(...) toString(summary(...)$test_notes)
  expect_identical(c(note(ml(x)), note(ml(covmat = cor(x), n_obs = 150), data = x)), c("", ""))
  expect_match(note(dhpca(x, 2), data = x), "only `method")
  expect_match(note(ml(covmat = cor(x))), "n_obs")
  expect_match(note(ml(x[, 1:4])), "no degrees")
  expect_match(note(ml(x, control = list(solver = "matrix_free"))), "give the data")
  expect_match(note(ml(x[1:10, ])), "outnumber")
  expect_match(note(ml(x[1:16, ])), "too often")
  expect_match(note(ml(items(120, 60, 2))), "too often")
  expect_match(note(ml(x), data = x[-1, ]), "not what was fitted")
  expect_match(note(ml(cbind(x, x[, 1] + x[, 2]))), "singular")
  expect_match(note(ml(in_time(x))), "Neighbouring rows")
  slow_noise <- in_time(matrix(rnorm(1800), 150)) + 20 * rnorm(150)
  expect_match(note(dhpca(slow_noise, 1), data = slow_noise), "Neighbouring rows")
  heywood <- `diag<-`(tcrossprod(c(1.2, 0.6, 0.5, 0.4, 0.3)), 1)
  expect_match(note(dhpca(covmat = heywood, rank = 1, method = "ml", n_obs = 1000)), "floor")
  x[1:75, 1] <- x[76:150, 2] <- NA
  expect_match(note(ml(x), data = x), "together")
})

test_that("a smoothed matrix has no test, and one with strong components has", {
  skip_if_not_installed("generics")
  x <- withr::with_seed(1, items(150, 12, 2))
  spectrum <- eigen(cor(x))
  for (least in c(1e-10, 1e-4, -0.01)) {
    smoothed <- cov2cor(spectrum$vectors %*% (c(spectrum$values[-12], least) * t(spectrum$vectors)))
    fit <- quietly(dhpca(covmat = smoothed, n_obs = 150, rank = 2, method = "ml"))
    expect_message(row <- generics::glance(fit), "allows no test", class = "dhpca_message_test")
    expect_true(all(is.na(row[c("p.value", "rmsea", "tli", "cfi", "rmsea.conf.low")])))
  }
  strong <- dhpca(covmat = cov(x + 1e4 * x[150:1, 1]), n_obs = 150, rank = 3, method = "ml")
  expect_gt(expect_silent(generics::glance(strong))$p.value, 0.01)
})

test_that("with holes and a statistic near zero, the RMSEA's bound stays near the complete one", {
  bounds <- sapply(1:12, function(seed) {
    x <- withr::with_seed(seed, items(500, 4, 1))
    bound <- function(x) summary(dhpca(x, 1, "ml"), data = x)$statistics$rmsea.conf.high
    c(bound(x), bound(with_holes(x, 0.01, seed + 50)))
  })
  expect_lt(max(abs(bounds[2, ] - bounds[1, ])), 0.04)
})

# Bartlett's factor for `n` rows, whose weights have this third moment.
bartlett_factor <- function(n, n_vars, rank, skew = 1) {
  n - 1 - (2 * n_vars + 5) / 6 * (3 - 2 * skew) - 2 * rank / 3
}

test_that("under case weights the statistic and the SRMR are their definitions", {
  x <- withr::with_seed(1, items(60, 8, 2))
  weights <- rep(1:3, 20) * 120 / 280
  fit <- dhpca(x, 2, "ml", scale = TRUE, weights = weights)
  observed <- cov.wt(x, weights, cor = TRUE)$cor
  factor <- bartlett_factor(sum(weights), 8, 2, sum(weights^3) / sum(weights))
  statistics <- summary(fit)$statistics
  expect_equal(statistics$statistic, factor * discrepancy(fit, observed))
  residuals <- (observed - fitted(fit, type = "correlation"))[lower.tri(observed, TRUE)]
  expect_equal(statistics$srmr, sqrt(mean(residuals^2)))
})

test_that("with holes the statistic is the likelihood ratio, corrected as for fewer rows", {
  x <- withr::with_seed(1, items(40, 8, 2))
  weights <- rep(1:2, 20) * 60 / 100
  x[1:12, 8] <- NA
  fit <- dhpca(x, 2, "ml", weights = weights)
  # With one incomplete variable, the unrestricted fit is the others' and a regression on them.
  n <- c(sum(weights), sum(weights[-(1:12)]))
  others <- det(cov.wt(x[, -8], weights, method = "ML")$cov)
  last <- deviance(lm(x[, 8] ~ x[, -8], weights = weights)) / n[[2]]
  saturated <- -sum(n * (log(c(others, last)) + c(7, 1) * (1 + log(2 * pi)))) / 2
  rows <- 1 / weighted.mean(1 / n, c(7^3, 8^3 - 7^3))
  # The mean of Bartlett's statistic for a given covariance of 6 variables, over its 21 degrees.
  dof <- rows - 3
  log_det <- sum(digamma((dof - 0:5) / 2) + log(2 / dof))
  too_large <- -log_det * (dof - (13 - 2 / 7) / 6) / 21
  for_weights <- bartlett_factor(n[[1]], 8, 2, sum(weights^3) / n[[1]]) / bartlett_factor(36, 8, 2)
  expect_equal(
    summary(fit, data = x)$statistics$statistic,
    2 * (saturated - c(logLik(fit))) * bartlett_factor(rows, 8, 2) / rows * for_weights / too_large,
    tolerance = 1e-4
  )
})

test_that("a matrix is smoothed if an eigenvalue is under 1% of the least that its rows give", {
  has_test <- function(share) {
    least <- share * (1 - sqrt(40 / 59))^2
    covariance <- 100 * (1 + diag(40) - (1 - least) * tcrossprod(rep(c(1, -1), 20)) / 40)
    fit <- quietly(dhpca(covmat = covariance, n_obs = 60, rank = 1, method = "ml"))
    !is.na(summary(fit)$statistics$p.value)
  }
  expect_identical(c(has_test(0.006), has_test(0.016)), c(FALSE, TRUE))
})

test_that("the notes hold at their edges", {
  withr::local_seed(1)
  note <- function(x) toString(summary(quietly(dhpca(x, 1, "ml")))$test_notes)
  x <- items(100, 5, 1)
  expect_match(note(x[1:5, ]), "outnumber")
  expect_match(note(x[1:9, ]), "too often")
  expect_match(note(cbind(x, x[, 1] + x[, 2] + rnorm(100, sd = 1e-6))), "too nearly so")
})

test_that("the RMSEA's bounds are the noncentral law's, with many degrees of freedom too", {
  correlation <- 0.3 + 0.1 * kronecker(diag(2), matrix(1, 75, 75)) + diag(0.6, 150)
  found <- summary(dhpca(covmat = correlation, n_obs = 3000, rank = 1, method = "ml"))$statistics
  bounds <- with(found, c(rmsea.conf.low, rmsea.conf.high)^2 * df * 2999)
  expect_gt(min(bounds), found$df)
  expect_equal(pchisq(found$statistic, found$df, bounds), c(0.95, 0.05), tolerance = 0.005)
})

test_that("the tests and the check hold their level where some variables are nearly noiseless", {
  shares <- share_of(30, {
    x <- simulate_lowrank(600, 70, c(3000, 30, 30), 1)$x
    c(
      c(fit_p_value(x, 3), rank_p_values(x, 3:4)) < 0.05,
      raises_alarm(x, 3, "ml"), raises_alarm(x, 3), raises_alarm(x, 3, "weighted")
    )
  })
  expect_lt(max(shares[1:2]), 0.2)
  expect_lt(max(shares[3:5]), 0.05)
})

test_that("rows that differ in spread get a note with their kurtosis, and normal ones get none", {
  withr::local_seed(1)
  x <- items(4000, 30, 2)
  ml <- function(data, rank = 2) quietly(dhpca(data, rank, "ml"))
  holed <- function(data) replace(data, runif(length(data)) < 0.1, NA)
  expect_length(summary(ml(x))$test_notes, 0)
  expect_length(summary(ml(y <- holed(x)), data = y)$test_notes, 0)
  # Variances of 1 and 4 have a mean square of 1.36 times their squared mean.
  x <- x * 1:2
  expect_match(summary(ml(x))$test_notes, "1\\.3[4-8] times the kurtosis")
  expect_match(summary(ml(y <- holed(x)), data = y)$test_notes, "1\\.3[4-8] times the kurtosis")
  expect_message(anova(ml(x), ml(x, 3)), "kurtosis", class = "dhpca_message_test")
})

test_that("a row counts in the kurtosis by its cells, and a row of counts by its own variance", {
  withr::local_seed(1)
  note <- function(x, ...) toString(summary(quietly(dhpca(x, 1, "ml", ...)), data = x)$test_notes)
  # The rows with four times the variance have a third as many cells.
  x <- items(6000, 24, 1, 0.5) * 1:2
  for (row in seq(2, 6000, 2)) x[row, sample(24, 16)] <- NA
  stated <- as.numeric(sub(".*have ([0-9.]+) times the kurtosis.*", "\\1", note(x)))
  expect_equal(stated, (3 + 16) / 4 / ((3 + 4) / 4)^2, tolerance = 0.03)
  rates <- exp(rnorm(600) %o% rep(c(0.01, -0.01), 10)) * c(100, 1000)
  expect_false(grepl("kurtosis", note(matrix(rpois(12000, rates), 600), counts = TRUE)))
})

test_that("a kurtosis that few normal rows could have by chance gets no note", {
  x <- withr::with_seed(1, items(30, 6, 1)) * 1:2
  note <- function(x) toString(summary(quietly(dhpca(x, 1, "ml")))$test_notes)
  expect_false(grepl("kurtosis", note(x)))
  expect_match(note(x[rep(1:30, 4), ]), "kurtosis")
})

test_that("with holes the RMSEA is of the misfit that complete rows would have shown", {
  x <- withr::with_seed(1, items(60, 6, 2, 0.6))
  x[1:40, 6] <- NA
  fit <- dhpca(x, 1, "ml")
  # With one incomplete variable, the unrestricted fit is the others' and a regression on them.
  regression <- lm(x[, 6] ~ x[, -6])
  map <- rbind(diag(5), coef(regression)[-1])
  saturated <- map %*% cov(x[, -6]) %*% t(map) + diag(c(rep(0, 5), deviance(regression) * 3 / 59))
  as_complete <- bartlett_factor(60, 6, 1) * discrepancy(fit, saturated)
  # A third of the pairs have a third of the rows.
  sparsity <- (10 + 5 * 3) / 15
  found <- summary(fit, data = x)$statistics
  loss <- (as_complete + 3 * sparsity) / (found$statistic + 3)
  # The unrestricted fit is by EM, which is slow where two thirds of a variable are missing.
  expect_equal(found$rmsea, sqrt(loss * (found$statistic / 9 / 60 - 1 / 59)), tolerance = 3e-3)
})
