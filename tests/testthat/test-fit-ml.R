test_that("the noise and the scores are those of factanal()", {
  peer <- factanal(covmat = Harman74.cor, factors = 4)
  for (solver in c("dense", "iterative")) {
    control <- dhpca_control(solver = solver)
    fit <- dhpca(covmat = Harman74.cor, rank = 4, method = "ml", control = control)
    expect_lt(max(abs(fit$noise_var - peer$uniquenesses)), 1e-4)
    expect_lt(max(abs(tcrossprod(fit$loadings) - tcrossprod(peer$loadings))), 1e-4)
  }
  skip_if_not_installed("psych")
  x <- na.omit(psych::bfi[1:25])
  peer <- factanal(x, 5, scores = "regression")
  fit <- dhpca(x, 5, "ml", scale = TRUE)
  expect_lt(max(abs(fit$noise_var - peer$uniquenesses)), 1e-4)
  signal <- tcrossprod(fit$x, fit$rotation)
  expect_lt(max(abs(signal - tcrossprod(peer$scores, peer$loadings))), 1e-3)
})

test_that("the variables' units do not matter", {
  units <- 10^seq(-9, 9, length.out = 12)
  for (x in list(small_data(), with_holes(small_data(), 0.2))) {
    fit <- dhpca(x, 2, "ml")
    moved <- quietly(dhpca(t(t(x) * units), 2, "ml"))
    expect_lt(max(abs(moved$noise_var / units^2 / fit$noise_var - 1)), 1e-4)
  }
})

test_that("a strong component costs no accuracy", {
  for (solver in solvers) {
    errors <- vapply(c(10, 1e4, 1e8, 1e11), function(kappa) {
      error_of(standard(kappa), method = "ml", control = dhpca_control(solver = solver))
    }, 0)
    expect_equal(errors, rep(errors[[1]], 4), tolerance = 0.01)
    expect_lt(errors[[1]], 0.9 * error_of(standard(10)))
  }
})

test_that("wide, sparse and merged data reach the same stationary point", {
  skip_if_not_installed("Matrix")
  withr::local_seed(1)
  x <- simulate_factor(90, 520, 8:1 * 30, 1)$x + rnorm(46800, sd = 0.3)
  fit <- dhpca(x, 8, "ml")
  whitened <- eigen(cov(x) / tcrossprod(sqrt(fit$noise_var)))
  signal <- drop(whitened$vectors[, 1:8]^2 %*% (whitened$values[1:8] - 1))
  expect_equal(fit$noise_var * (1 + signal), diag(cov(x)), tolerance = 1e-5)
  free <- dhpca_control(solver = "matrix_free")
  expect_same_fit(dhpca(Matrix::Matrix(x, sparse = TRUE), 8, "ml", control = free), fit, 1e-5)
  expect_same_fit(dhpca(dhpca_moments(x), 8, "ml"), fit, 1e-5, without_scores)
})

test_that("a variance at its floor is reported", {
  covmat <- matrix(c(1, 0.9, 0.8, 0.9, 1, 0.5, 0.8, 0.5, 1), 3)
  fit <- dhpca(covmat = covmat, rank = 1, method = "ml")
  expect_identical(fit$diagnostics$at_floor, 1L)
  expect_output(print(summary(fit)), "at its floor: 1")
})

test_that("the likelihood is never under factanal()'s, at any identified rank", {
  skip_if_not_installed("MASS")
  withr::local_seed(1)
  seed <- .Random.seed
  sets <- list(MASS::Boston, swiss, mtcars, state.x77, attitude, MASS::UScrime[1:12])
  for (correlation in c(lapply(sets, cor), list(Harman23.cor$cov))) {
    for (rank in which(is_identified(ncol(correlation), seq_len(ncol(correlation))))) {
      peer <- tryCatch(factanal(covmat = correlation, factors = rank), error = function(e) NULL)
      fit <- quietly(dhpca(covmat = correlation, rank = rank, method = "ml"))
      expect_lte(discrepancy(fit, correlation), min(peer$criteria[["objective"]], 20) + 1e-5)
    }
  }
  expect_identical(.Random.seed, seed)
  expect_lt(discrepancy(dhpca(swiss, 2, "ml", scale = TRUE), cor(swiss)), 0.502)
  # Here factanal() itself stops lower, from its one start.
  fit <- dhpca(covmat = Harman74.cor, rank = 7, method = "ml")
  peer <- factanal(covmat = Harman74.cor, factors = 7, nstart = 20, rotation = "none")
  expect_lte(discrepancy(fit, Harman74.cor$cov), peer$criteria[["objective"]] + 1e-5)
})

test_that("with missing cells it is lavaan's full-information fit, quiet variables included", {
  skip_if_not_installed("lavaan")
  withr::local_seed(1)
  quiet <- rnorm(300) %o% rep(1, 8) + rnorm(2400) * rep(c(0.1, 0.1, 0.1, rep(1, 5)), each = 300)
  colnames(quiet) <- letters[1:8]
  by_another <- ability_tests()
  by_another[by_another[, 4] > 3.5, c(1, 5)] <- NA
  cases <- list(
    list(with_holes(quiet, 0.2, 2), 1), list(with_holes(ability_tests(), 0.005), 3),
    list(with_holes(ability_tests(), 0.3), 2), list(by_another, 3)
  )
  for (case in cases) {
    peer <- lavaan_fit(case[[1]], case[[2]], rotation = "none", test = "none")
    fit <- dhpca(case[[1]], case[[2]], "ml")
    noise <- diag(lavaan::lavInspect(peer, "est")$theta)
    divisor <- 1 - 1 / nobs(fit)
    expect_lt(max(abs(fit$noise_var * divisor / noise - 1)), 2e-3)
    model <- (tcrossprod(fit$loadings) + diag(fit$noise_var)) * divisor
    expect_equal(model, unclass(lavaan::fitted(peer)$cov), tolerance = 1e-3)
    expect_equal(fit$center, unclass(lavaan::fitted(peer)$mean), tolerance = 1e-4)
  }
})

test_that("with missing cells too, a variance at its floor is reported", {
  fit <- dhpca(with_holes(as.matrix(swiss), 0.01, 3), 2, "ml", scale = TRUE)
  expect_gt(fit$n_missing, 0)
  expect_identical(fit$diagnostics$at_floor, unname(which(fit$noise_var < 0.01)))
  expect_gt(length(fit$diagnostics$at_floor), 0)
})

test_that("the starts are the whitened one, factanal()'s, and scattered ones beneath it", {
  start <- whitened_start(with_gram(problem_of(attitude), 2), 2)
  ceiling <- noise_ceiling(start)
  partial <- 1 / diag(solve(cor(attitude)))
  expect_equal(ceiling, pmax(partial * start$variances, start$fit$noise), ignore_attr = TRUE)
  expect_equal(start_shares(7, 2, 2), 1 - 0.5 * 2 / 7)
  shares <- sapply(3:40, start_shares, n_vars = 50, rank = 2)
  expect_equal(c(mean(shares), mean(shares < 0.01)), c(1 / 3, 0.1), tolerance = 0.1)
})

test_that("the floor is 1% of the median share of noise, and at most factanal()'s", {
  floor_share <- function(x, rank) {
    start <- whitened_start(with_gram(problem_of(x), rank), rank)
    share <- maximise_likelihood(start, loose_settings())$floor / start$variances
    c(mean(share) * 100, median(start$fit$noise / start$variances))
  }
  quiet <- floor_share(mtcars, 3)
  expect_equal(quiet[[1]], quiet[[2]])
  expect_equal(floor_share(withr::with_seed(1, questionnaire()), 1)[[1]], 0.5)
  ceiling_at <- function(n_vars) {
    noise_ceiling(whitened_start(with_gram(problem_of(standard(3)$x[, seq_len(n_vars)]), 1), 1))
  }
  expect_identical(lengths(list(ceiling_at(60), ceiling_at(61))), c(60L, 0L))
})

test_that("from 6 to 40 starts are tried, each a share of the ceiling, and a tie keeps the first", {
  start <- whitened_start(with_gram(problem_of(attitude), 2), 2)
  tried <- function(deviance_of) {
    starts <- list()
    maximise <- function(whitened, settings, noise = NULL) {
      starts[[length(starts) + 1]] <<- list(noise)
      list(fit = list(deviance = deviance_of(length(starts))), start = length(starts))
    }
    best <- with_stand_ins(best_maximum, maximise_likelihood = maximise)(start, NULL)
    list(best = best$start, starts = lapply(starts, `[[`, 1))
  }
  level <- tried(function(k) -0.9e-5 * (k == 3))
  expect_identical(c(level$best, length(level$starts)), c(1L, 8L))
  expect_identical(tried(function(k) -1.1e-5 * (k == 3))$best, 3L)
  expect_length(tried(function(k) k)$starts, 40)
  expect_equal(level$starts[1:2], list(NULL, (1 - 1 / 7) * noise_ceiling(start)))
})

test_that("the solver's guesses are the start's axes, whitened", {
  start <- whitened_start(with_gram(problem_of(attitude), 2), 2)
  call <- calls_to("run_likelihood", maximise_likelihood, start, loose_settings())[[1]]
  expect_equal(call$guesses^2 * start$fit$noise, start$fit$vectors^2)
})

test_that("full information runs to the root of `tol`, and ten times closer on few variables", {
  em_call <- function(x) {
    filled <- with_gram(fill_problem(problem_of(x), 1, rough_fill_settings())$problem, 1)
    whitened <- maximise_likelihood(whitened_start(filled, 1), loose_settings())
    calls <- calls_to(
      "run_em", with_full_information, whitened$fit, whitened, filled, new_settings(tol = 1e-4)
    )
    c(calls, list(list(whitened = whitened, filled = filled)))
  }
  x <- with_holes(standard(3)$x[1:300, ], 0.05)
  few <- em_call(x[, 1:60])
  expect_equal(c(few[[1]]$tolerance, em_call(x[, 1:61])[[1]]$tolerance), c(0.001, 0.01))
  # The floor is the same share of each variable's variance as it was for the filled cells.
  expect_equal(
    few[[1]]$observed$floor / few[[2]]$filled$gram$diagonal * 300,
    few[[2]]$whitened$floor / few[[2]]$whitened$variances
  )
  # One variable, seen five times, is all that is incomplete.
  expect_length(em_call(replace(small_data(), 6:80, NA)), 1)
})

test_that("with missing cells, the mean, the signal and the total are those of EM's model", {
  x <- with_holes(small_data(), 0.15)
  problem <- problem_of(x)
  fit <- dhpca(x, 2, "ml", control = dhpca_control(tol = 1e-10))
  observed <- new_observed(problem, 2, likelihood = TRUE)
  model <- run_em(observed, starting_model(problem, problem, 2), 1e-7, 1000)$model
  unit <- 1 / problem$view$multiplier[[1]]
  signal <- tcrossprod(model$loadings) * unit^2 * 80 / 79
  expect_equal(unname(tcrossprod(fit$loadings)), signal, tolerance = 1e-3)
  expect_equal(fit$total_var, sum(fit$sdev^2, fit$noise_var))
  shift <- unname(fit$center - colMeans(x, na.rm = TRUE))
  expect_equal(shift, model$mean * unit, tolerance = 1e-3)
})
