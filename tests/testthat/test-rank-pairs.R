# Variables with one factor, in mixed units. The noise of 1 and 2, 3 and 4, and so on has these
# `correlations`.
paired_covariance <- function(n_vars, correlations) {
  noise <- diag(n_vars)
  at <- matrix(seq_len(2 * length(correlations)), ncol = 2, byrow = TRUE)
  noise[rbind(at, at[, 2:1])] <- correlations
  (1 + noise) * tcrossprod(rep_len(c(1, 3, 10), n_vars))
}

found_in <- function(covariance, n_obs, rank = 1) {
  fit <- quietly(dhpca(covmat = covariance, n_obs = n_obs, rank = rank, correlated = "auto"))
  paste(fit$correlated$first, fit$correlated$second)
}

test_that("a pair is taken from five standard errors, and from more among very many", {
  expect_identical(found_in(paired_covariance(60, c(6, 4.5) / 20), 400), "1 2")
  # Bonferroni's 1% bound is 5.4 here.
  expect_identical(found_in(paired_covariance(600, c(5.7, 5.2) / 20), 400), "1 2")
})

test_that("a misfit that all the pairs share raises the bar", {
  neighbours <- withr::with_seed(1, matrix(rnorm(1600, sd = 0.02), 40))
  covariance <- paired_covariance(40, c(0.3, 0.08)) / tcrossprod(rep_len(c(1, 3, 10), 40))
  expect_identical(found_in(covariance + neighbours + t(neighbours), 1e6), "1 2")
})

test_that("a variable keeps its strongest partners, up to a tenth of the variables", {
  noise <- diag(20)
  noise[1, 2:4] <- noise[2:4, 1] <- c(0.4, 0.5, 0.45)
  expect_identical(found_in(1 + noise, 1e4), c("1 3", "1 4"))
})

test_that("the message names the first three pairs", {
  search <- function(count) {
    covariance <- paired_covariance(30, rep(0.5, count))
    dhpca(covmat = covariance, n_obs = 1000, rank = 1, correlated = "auto")
  }
  expect_message(search(1), "noise: 1 and 2\\. Check")
  expect_message(search(4), "noise: 1 and 2; 3 and 4; 5 and 6; and more\\.")
})

test_that("a refusal names the variables at fault, and a lower rank only if there is one", {
  x <- small_data()
  refused <- function(pattern, ...) expect_dhpca_error(dhpca(...), "rank", pattern)
  refused("10 of the 12.*fewer pairs\\.$", x, 1, correlated = rep(1:2, c(10, 2)))
  refused("2 components: some variables", x, correlated = cbind(5, c(1:4, 6:11)))
  refused("9 of the 12", x, 4, correlated = rep(1:2, c(3, 9)))
  refused("6 of the 12.*lower `rank`", x, 3, correlated = rep(1:3, c(6, 5, 1)))
  linked <- cbind(c(1, 2, 4, 6), c(3, 3, 5, 7))
  refused("room for 3 pairs, and it has 4; .*\\(`a`, `b`, `c`\\)", x[, 1:7], 3, correlated = linked)
})

test_that("the search takes no more pairs than leave the components identified", {
  covariance <- paired_covariance(6, c(0.5, 0.5, 0.5))
  expect_length(found_in(covariance, 1e6, rank = 3), 0)
  expect_lte(length(found_in(covariance[-6, -6], 1e6, rank = 2)), 1)
})

test_that("a pair's correlation is that of its noise, however much signal lies over it", {
  noise <- cov2cor(paired_covariance(60, c(6, -6, 4.5) / 20) / tcrossprod(rep(c(1, 3, 10), 20)) - 1)
  for (loading in c(0.5, 10)) {
    expect_identical(found_in(loading^2 + noise, 400), c("1 2", "3 4"))
  }
})

test_that("closing the rows makes no pair, and hides none", {
  x <- closed_rows(30)$open + withr::with_seed(1, rnorm(2000, sd = 0.5)) %o% (1:30 <= 2)
  found <- quietly(dhpca(x - rowMeans(x), 2, correlated = "auto"))$correlated
  expect_identical(c(found$first, found$second), c("1", "2"))
})

test_that("a pair stands out from what a general factor, not yet fitted, adds to all", {
  bipolar <- tcrossprod(rep(c(1, -1), 20))
  expect_identical(found_in(bipolar + 0.1 + cov2cor(paired_covariance(40, 0.4) /
    tcrossprod(rep_len(c(1, 3, 10), 40)) - 1), 1e4), "1 2")
})

test_that("a weak pair is found in closed rows with very unequal noise", {
  noise <- diag(20)
  noise[1, 2] <- noise[2, 1] <- 0.1
  open <- tcrossprod(rep(c(2, -2), each = 10)) + noise * tcrossprod(rep(c(0.5, 0.5, 1, 2, 3), 4))
  centring <- diag(20) - 1 / 20
  expect_identical(found_in(centring %*% open %*% centring, 1e6), "1 2")
})

test_that("a near copy among few variables is found, and clean tables have none", {
  withr::local_seed(1)
  found <- function(x) {
    fits <- quietly(list(dhpca(x, 2, correlated = "auto"), summary(dhpca(x, 2), data = x)))
    lapply(fits, function(fit) paste(fit$correlated$first, fit$correlated$second))
  }
  for (table in list(mtcars, swiss, attitude, USJudgeRatings)) {
    x <- cbind(scale(table), copy = scale(table)[, 2] + rnorm(nrow(table), sd = 0.05))
    for (pairs in found(x)) expect_true(paste(names(table)[[2]], "copy") %in% pairs)
  }
  alarms <- vapply(rep(6:15, 4), function(p) {
    noise <- rnorm(100 * p) * rep(runif(p, 0.1, 1), each = 100)
    lengths(found(matrix(rnorm(200), 100) %*% matrix(rnorm(2 * p), 2) + noise)) > 0
  }, logical(2))
  expect_lte(max(rowMeans(alarms)), 0.1)
})

test_that("the errors of a fit to nearly noiseless variables do not pass for pairs", {
  for (seed in 1:6) {
    withr::local_seed(seed)
    noise <- matrix(rnorm(30000), 1000) * rep(runif(30)^2, each = 1000)
    x <- matrix(rnorm(3000), 1000) %*% matrix(rnorm(90), 3) + noise
    fit <- quietly(dhpca(x, 3, correlated = "auto", obs_effects = "level"))
    expect_identical(nrow(fit$correlated), 0L)
  }
})
