# The paper's Algorithm 2 in plain R, with the cells of `mask` imputed as the diagonal is.
masked_heteropca <- function(gram, mask, ranks, iterations) {
  gram[mask] <- 0
  for (rank in ranks) {
    for (step in 0:iterations) {
      pairs <- eigen(gram, symmetric = TRUE)
      leading <- order(-abs(pairs$values))[seq_len(rank)]
      vectors <- pairs$vectors[, leading, drop = FALSE]
      signal <- vectors %*% (pairs$values[leading] * t(vectors))
      if (step < iterations) gram[mask] <- signal[mask]
    }
  }
  signal
}

test_that("the loop is the paper's with a larger mask, on every solver", {
  sim <- grouped_noise(10, n_obs = 400, n_vars = 60)
  mask <- outer(sim$groups, sim$groups, "==")
  for (solver in solvers) {
    fit_with <- function(control, ...) {
      dhpca(sim$x, 3, ..., control = control, correlated = sim$groups)
    }
    fit <- fit_with(published(solver = solver))
    expected <- masked_heteropca(cov(sim$x), mask, fit$blocks$rank, 10)
    expect_equal(tcrossprod(unclass(fit$loadings)), expected, tolerance = 1e-7)
    fit <- quietly(fit_with(published(solver = solver), "heteropca"))
    expect_equal(fit$noise_var, diag(cov(sim$x) - masked_heteropca(cov(sim$x), mask, 3, 10)))
    fit <- fit_with(dhpca_control(solver = solver))
    expected <- masked_heteropca(cov(sim$x), mask, c(1, 3), 40)
    expect_equal(tcrossprod(unclass(fit$loadings)), expected, tolerance = 1e-5)
    expect_equal(noise_covariance(fit), (cov(sim$x) - expected) * mask, tolerance = 1e-4)
  }
})

test_that("groups that would take components are set aside, at any condition number", {
  for (kappa in c(3, 1e4, 1e10)) {
    sim <- grouped_noise(kappa, seed = 2)
    error <- function(...) subspace_error(quietly(dhpca(sim$x, 3, ...)), sim$u)
    if (kappa == 3) expect_gt(error(), 0.6)
    expect_lt(error(correlated = sim$groups), 0.25)
    expect_lt(error("ml", correlated = sim$groups), 0.22)
    expect_message(fit <- dhpca(sim$x, 3, correlated = "auto"), "200 pairs")
    expect_equal(mean(fit$correlated$correlation), 0.7, tolerance = 0.02)
  }
})

test_that("the search finds no pair in the paper's model, and leaves the plain fit", {
  # Each of these draws has two nearly noiseless variables, which are the likeliest to mislead.
  for (seed in c(5, 214, 220, 404)) {
    x <- standard(10^(seed %/% 100), seed = seed)$x
    expect_message(
      fit <- dhpca(x, 3, correlated = "auto"), "no pair", class = "dhpca_message_correlated"
    )
    expect_same_fit(fit, dhpca(x, 3), 0, c("rotation", "x", "correlated"))
  }
  wide <- matrix(sin((1:1e5)^2), 5)
  expect_dhpca_error(dhpca(wide, 1, correlated = "auto"), "size", "10,000.*Give the pairs")
})

test_that("the rank is that of the signal once the pairs are known or found", {
  sim <- grouped_noise(3, n_vars = 60)
  expect_gt(quietly(select_rank(sim$x))$rank, 5)
  for (rule in c("distinct", "detectable")) {
    expect_identical(select_rank(sim$x, rule = rule, correlated = sim$groups)$rank, 3L)
    noise <- quietly(select_rank(sim$x - sim$signal, rule = rule, correlated = sim$groups))
    expect_identical(noise$rank, 0L)
  }
  fit <- quietly(dhpca(sim$x, correlated = "auto"))
  expect_identical(c(fit$rank, nrow(fit$correlated)), c(3L, 120L))
})

test_that("the likelihood, its test and the pairs are lavaan's", {
  skip_if_not_installed("lavaan")
  x <- lavaan::PoliticalDemocracy
  pairs <- cbind(c("y1", "y2", "y2", "y3", "y4", "y6"), c("y5", "y4", "y6", "y7", "y8", "y8"))
  peer_of <- function(x) {
    factors <- paste("efa(\"all\") * f1 + efa(\"all\") * f2 =~", paste(names(x), collapse = " + "))
    model <- paste(c(factors, paste(pairs[, 1], "~~", pairs[, 2])), collapse = "\n")
    lavaan::cfa(model, x, missing = "ml", std.lv = TRUE, se = "none", rotation = "none")
  }
  peer <- peer_of(x)
  measures <- unname(c(lavaan::fitMeasures(peer, c("logl", "npar", "df", "chisq"))))
  for (solver in solvers) {
    fit <- dhpca(x, 2, "ml", correlated = pairs, control = dhpca_control(solver = solver))
    expect_lt(max(abs(c(logLik(fit), logLik(fit, data = x)) - measures[[1]])), 1e-3)
  }
  statistics <- summary(fit, data = x)$statistics
  expect_equal(c(attr(logLik(fit), "df"), statistics$df), measures[2:3])
  expect_equal(statistics$statistic / (74 - 27 / 6 - 4 / 3) * 75, measures[[4]], tolerance = 1e-4)
  expected <- cov2cor(lavaan::lavInspect(peer, "est")$theta)[pairs]
  expected <- data.frame(first = pairs[, 1], second = pairs[, 2], correlation = expected)
  expect_equal(fit$correlated, expected, tolerance = 1e-3)
  x[] <- with_holes(as.matrix(x), 0.05)
  fit <- dhpca(x, 2, "ml", correlated = pairs)
  gap <- lavaan::fitMeasures(peer_of(x), "logl")[[1]] - c(logLik(fit))
  expect_true(gap > -1e-3 && gap < 0.2)
})

test_that("a vanishing variance and an exact copy leave a finite fit that converges", {
  fit <- dhpca(swiss, 2, "ml", correlated = cbind(1, 6))
  expect_true(fit$converged && length(fit$diagnostics$at_floor) == 1)
  expect_equal(logLik(fit), logLik(fit, data = swiss))
  x <- small_data()
  for (method in c("deflated", "ml")) {
    fit <- dhpca(cbind(x, copy = x[, "c"]), 2, method, correlated = cbind("c", "copy"))
    expect_gt(fit$correlated$correlation, 0.99)
    expect_lt(subspace_error(fit$rotation[1:12, ], dhpca(x, 2, method)), 0.05)
    expect_true(all(is.finite(fit$regression_scores %||% fit$x)))
  }
})

test_that("every form of the same data gives the same fit", {
  skip_if_not_installed("Matrix")
  sim <- grouped_noise(3, n_obs = 300, n_vars = 30)
  x <- sim$x * (abs(sim$x) > 0.3)
  times <- 1 + 1:300 %% 2
  free <- dhpca_control(solver = "matrix_free")
  expect_same <- function(...) expect_same_fit(..., 1e-4, c(without_scores, "correlated"))
  for (method in c("deflated", "ml")) {
    fit_of <- function(...) {
      dhpca(rank = 3, method = method, scale = TRUE, correlated = sim$groups, ...)
    }
    expected <- fit_of(x)
    sparse <- Matrix::Matrix(x, sparse = TRUE)
    for (fit in list(
      fit_of(covmat = cov(x), n_obs = 300), fit_of(dhpca_moments(x)),
      fit_of(sparse, control = free),
      fit_of(Matrix::t(sparse), variables = "rows", control = free),
      fit_of(t(x), variables = "rows", control = free), fit_of(x * 1e150)
    )) {
      expect_same(fit, expected)
    }
    expect_same(fit_of(x, weights = times, n_obs = 450), fit_of(x[rep(1:300, times), ]))
    holed <- with_holes(x, 0.02)
    expected <- fit_of(holed)
    sparse <- Matrix::Matrix(holed, sparse = TRUE)
    expect_same(fit_of(Matrix::t(sparse), variables = "rows", control = free), expected)
    expect_equal(predict(expected, sparse), expected$x)
  }
})

test_that("missing cells, closed rows and counts keep what the pairs gain", {
  sim <- grouped_noise(3, seed = 2, n_vars = 50)
  fit_of <- function(x, ...) quietly(dhpca(x, 3, ..., correlated = sim$groups))
  for (method in c("deflated", "ml")) {
    whole <- fit_of(sim$x, method)
    holed <- fit_of(with_holes(sim$x, 0.2), method)
    expect_lt(subspace_error(holed, whole), 0.06)
    expect_equal(noise_covariance(holed), noise_covariance(whole), tolerance = 0.03)
    closed <- fit_of(sim$x - rowMeans(sim$x), method)
    expect_lt(subspace_error(closed, scale(whole$rotation, scale = FALSE)), 0.03)
    expect_equal(closed$correlated, whole$correlated, tolerance = 0.01)
    centring <- diag(50) - 1 / 50
    open <- noise_covariance(replace(closed, "noise_var", closed$diagnostics$closure["noise"]))
    expect_equal(closed$noise_var, diag(centring %*% open %*% centring))
  }
  counts <- matrix(withr::with_seed(1, rpois(5e4, 500 * exp(sim$x / 5))), 1000)
  truth <- scale(sim$u, scale = FALSE)
  expect_lt(subspace_error(fit_of(counts, counts = TRUE), truth), 0.25)
})

test_that("a comparison predicts each variable without its partners, whatever the method", {
  x <- with_holes(small_data(n_obs = 120), 0.03)
  x <- x + withr::with_seed(2, rnorm(length(x), sd = 0.5))
  x <- cbind(x, copy = x[, "c"] + withr::with_seed(3, rnorm(120, sd = 0.2)))
  pairs <- cbind(c("c", "a"), c("copy", "b"))
  folds <- rep(1:3, 40)
  plain_unexplained <- function(...) {
    sums <- Reduce(`+`, lapply(1:3, function(k) {
      fit <- quietly(dhpca(x[folds != k, ], 2, ...))
      covariance <- fitted(fit, type = "covariance")
      rows <- sweep(x[folds == k, ], 2, fit$center)
      errors <- sapply(1:13, function(j) {
        apply(rows, 1, function(row) {
          used <- setdiff(which(!is.na(row)), c(j, c(2, 1, 13, 4:12, 3)[[j]]))
          row[[j]] - sum(solve(covariance[used, used], covariance[used, j]) * row[used])
        })
      })
      cbind(colSums(errors^2, na.rm = TRUE), colSums(rows^2, na.rm = TRUE))
    }))
    exp(mean(log(sums[, 1] / sums[, 2])))
  }
  comparison <- quietly(
    dhpca_compare(x, 2, c("deflated", "ml"), scale = FALSE, folds = folds, correlated = pairs)
  )
  expected <- c(
    plain_unexplained("svd"), plain_unexplained(correlated = pairs),
    plain_unexplained("ml", correlated = pairs)
  )
  expect_equal(comparison$unexplained, expected, tolerance = 1e-3)
})

test_that("a comparison takes the true rank under grouped noise, and gives a call that works", {
  withr::local_seed(1)
  sim <- grouped_noise(3, n_obs = 600, n_vars = 40)
  for (correlated in list(sim$groups, "auto")) {
    comparison <- quietly(dhpca_compare(sim$x, 2:4, "deflated", folds = 3, correlated = correlated))
    expect_identical(comparison$rank[comparison$chosen], 3L)
    expect_output(print(comparison), "\"deflated\", correlated = correlated")
  }
  alone <- quietly(dhpca_compare(sim$x, 3, "svd", folds = 3, correlated = sim$groups))
  expect_false(any(grepl("correlated", capture.output(print(alone)))))
})

test_that("the likelihood reaches its maximum in few steps, with chains and in any units", {
  withr::local_seed(1)
  for (n_vars in c(16, 64)) {
    x <- items(300, n_vars, 2)
    x[, 1:8] <- x[, 1:8] + t(in_time(matrix(rnorm(2400, sd = 0.6), 8), 0.5))
    x <- t(t(x) * 10^runif(n_vars, -2, 2))
    fit <- dhpca(x, 2, "ml", correlated = rbind(cbind(1:7, 2:8), c(9, 10)))
    precision <- fitted(fit, type = "precision")
    gradient <- (precision - precision %*% cov(x) %*% precision) * tcrossprod(sqrt(fit$noise_var))
    expect_lt(max(abs(gradient[noise_covariance(fit) != 0])), 1e-3)
    expect_lt(max(abs(gradient %*% (fit$loadings / sqrt(fit$noise_var)))), 1e-5)
    expect_lt(fit$blocks$iterations, 9)
  }
  # Few variables and a weak factor leave the first guess of the curvature far off.
  fit <- dhpca(attitude, 2, "ml", correlated = cbind(1, 2))
  expect_lt(fit$blocks$iterations, 18)
  cut_short <- quietly(update(fit, control = dhpca_control(max_iterations = 2)))
  expect_identical(cut_short$blocks$iterations, 2L)
  for (data in list(mtcars, state.x77)) {
    expect_lt(quietly(dhpca(data, 2, "ml", correlated = cbind(1, 2)))$blocks$iterations, 16)
  }
  # Nearly collinear series, on which a whole step leaves the noise indefinite.
  fit <- quietly(dhpca(longley, 2, "ml", correlated = cbind(1, 2)))
  precision <- fitted(fit, type = "precision")
  score <- diag(precision - precision %*% cov(longley) %*% precision) * fit$noise_var
  expect_true(fit$converged)
  # The first three are at or near their floors.
  expect_lt(max(abs(score[4:7])), 1e-4)
})

test_that("a pair keeps its noise and correlation under a strong component of a few variables", {
  for (strength in c(100, 1e4)) {
    sim <- strong_on_a_few(strength, correlation = 0.8)
    for (x in list(sim$x, with_holes(sim$x, 0.1))) {
      fit <- dhpca(x, 3, "ml", correlated = cbind(1, 2))
      expect_equal(unname(fit$noise_var[1:2]), c(1, 1), tolerance = 0.15)
      expect_equal(fit$correlated$correlation, 0.8, tolerance = 0.05)
    }
  }
})

test_that("with missing cells, a set that holds an exact difference converges, and keeps it", {
  band <- abs(outer(1:30, 1:30, "-")) <= 2 & outer(1:30, 1:30, pmax) <= 12
  for (slack in c(0, 1e-4)) {
    withr::local_seed(1)
    noise <- matrix(rnorm(400 * 30), 400)
    noise[, 1:12] <- cbind(noise[, 1:11], 0) - cbind(0, noise[, 1:11]) + slack * rnorm(4800)
    x <- matrix(rnorm(800), 400) %*% matrix(rnorm(60), 2) + noise
    x[, 3] <- x[, 1] - x[, 2] + slack * rnorm(400)
    holed <- replace(x, sample(12000, 240), NA)
    expect_true(dhpca(holed, 2, correlated = band)$converged)
    fit <- dhpca(holed, 2, "ml", correlated = band)
    alone <- rowSums(is.na(holed[, 1:3])) == 1
    expect_lt(max(abs(predict(fit, holed, "completed") - x)[alone, 1:3]), 0.05)
  }
})

test_that("closed rows with a pair have the likelihood of all their variables but the last", {
  sim <- closed_rows(n_obs = 300)
  x <- sim$open + withr::with_seed(1, rnorm(300, sd = 0.5)) %o% (1:10 <= 2)
  fit <- quietly(dhpca(x - rowMeans(x), 2, "ml", correlated = cbind(1, 2)))
  covariance <- fitted(fit, type = "covariance")[-10, -10] * 299 / 300
  rows <- scale(x - rowMeans(x), scale = FALSE)[, -10]
  deviances <- 9 * log(2 * pi) + log(det(covariance)) + mahalanobis(rows, 0, covariance)
  expect_equal(c(logLik(fit)), -sum(deviances) / 2, tolerance = 1e-5)
})

test_that("a variable with a partner counts in R^2 as it does in what is unexplained", {
  x <- small_data()[, 1:6]
  x <- cbind(x, x[, 1:3] + withr::with_seed(3, rnorm(240)))
  folds <- rep(1:2, 40)
  sums <- Reduce(`+`, lapply(1:2, function(k) {
    covariance <- fitted(dhpca(x[folds != k, ], 1, "svd"), type = "covariance")
    rows <- sweep(x[folds == k, ], 2, colMeans(x[folds != k, ]))
    errors <- sapply(1:9, function(j) {
      used <- which(colnames(x) != colnames(x)[[j]])
      rows[, j] - rows[, used] %*% solve(covariance[used, used], covariance[used, j])
    })
    cbind(colSums(errors^2), colSums(rows^2))
  }))
  comparison <- dhpca_compare(x, 1, "svd", folds = folds, correlated = cbind(1:3, 7:9))
  expect_equal(comparison$r_squared, 1 - mean(sums[, 1] / sums[, 2]))
})

test_that("a named group of copies takes no more of a component than it does by likelihood", {
  skip_if_not_installed("psych")
  withr::local_seed(1)
  items <- scale(na.omit(psych::bfi[1:25]))
  for (size in c(9, 20)) {
    copies <- rnorm(300) + matrix(rnorm(300 * size, sd = 0.1), 300)
    x <- unname(cbind(items[sample(2000, 300), ], copies))
    share <- function(method) {
      fit <- quietly(dhpca(x, 6, method, correlated = rep(c(NA, 1), c(25, size))))
      sum(fit$rotation[-(1:25), ]^2)
    }
    expect_lt(share("deflated"), share("ml") + 0.1)
  }
})

test_that("a long band in any order has the likelihood of its dense covariance, at a maximum", {
  withr::local_seed(1)
  shocks <- matrix(rnorm(400 * 122), 400)
  x <- matrix(rnorm(800), 400) %*% matrix(rnorm(240), 2) + shocks[, 1:120] + 0.5 * shocks[, 2:121] +
    0.3 * shocks[, 3:122]
  places <- sample(120)
  x[, places] <- x
  band <- matrix(places[c(1:119, 1:118, 2:120, 3:120)], ncol = 2)
  observed <- cov(x) * 399 / 400
  for (solver in solvers) {
    fit <- dhpca(x, 2, "ml", correlated = band, control = dhpca_control(solver = solver))
    precision <- solve(fitted(fit, type = "covariance") * 399 / 400)
    deviance <- 120 * log(2 * pi) - c(determinant(precision)$modulus) + sum(precision * observed)
    expect_equal(c(logLik(fit)), -200 * deviance, tolerance = 1e-7)
    score <- precision %*% observed %*% precision - precision
    expect_lt(max(abs(c(diag(score), score[band]))), 1e-3)
  }
})

test_that("nearly noiseless variables reach their noise beside a pair", {
  withr::local_seed(1)
  sds <- rep(c(1e-3, 1), c(5, 10))
  x <- matrix(rnorm(2000), 1000) %*% matrix(rnorm(30), 2) + rnorm(15000) * rep(sds, each = 1000)
  fit <- dhpca(x, 2, "ml", correlated = cbind(14, 15))
  plain <- dhpca(x, 2, "ml")
  expect_true(fit$converged)
  expect_gte(c(logLik(fit)), c(logLik(plain)) - 1e-3)
  expect_equal(fit$noise_var[1:5] / plain$noise_var[1:5], rep(1, 5), tolerance = 1e-3)
})

test_that("a large set whose noise is nearly singular reaches its maximum", {
  withr::local_seed(1)
  band <- abs(outer(1:60, 1:60, "-")) <= 2
  # Each variable's noise is a moving average of three independent terms.
  averages <- sapply(1:60, function(j) replace(numeric(62), j + 0:2, c(1, 1.6, 0.64)))
  roots <- rbind(averages, matrix(rnorm(120), 2))
  x <- matrix(rnorm(500 * 64), 500) %*% roots
  fit <- quietly(dhpca(x, 2, "ml", correlated = band))
  expect_true(fit$converged)
  deviance <- function(sigma) c(determinant(sigma)$modulus) + sum(solve(sigma) * cov(x))
  gain <- 500 * (deviance(crossprod(roots)) - deviance(fitted(fit, type = "covariance")))
  # Over the truth, the maximum gains a chi-squared on its 177 + 119 parameters.
  expect_equal(gain, 296, tolerance = 0.25)
})

test_that("so does one of over a thousand variances and covariances", {
  withr::local_seed(1)
  averages <- sapply(1:340, function(j) replace(numeric(342), j + 0:2, c(1, 1.6, 0.64)))
  roots <- rbind(averages, matrix(rnorm(680), 2))
  band <- abs(outer(1:340, 1:340, "-")) <= 2
  fit <- dhpca(covmat = crossprod(roots), rank = 2, method = "ml", correlated = band)
  expect_true(fit$converged)
  expect_equal(unname(fit$noise_var), colSums(averages^2), tolerance = 0.02)
})

test_that("the search finds pairs beside missing cells, and in a `covmat` with no sample size", {
  x <- three_factors(n_obs = 2000, n_vars = 20)
  x[, 2] <- x[, 1] + withr::with_seed(2, rnorm(2000, sd = 0.1))
  found <- function(...) unlist(quietly(dhpca(..., rank = 3, correlated = "auto"))$correlated[1:2])
  expect_equal(found(with_holes(x, 0.2)), c(first = "v1", second = "v2"))
  expect_equal(found(covmat = cov(x)), c(first = "v1", second = "v2"))
})
