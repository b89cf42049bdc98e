test_that("30% missing costs little, at any condition number", {
  for (kappa in c(1, 20, 1000, 1e5)) {
    sim <- standard(kappa, strength = 1.5)
    fit <- dhpca(with_holes(sim$x, 0.3), 3)
    expect_true(fit$converged)
    expect_lt(subspace_error(fit, sim$u), 1.5 * subspace_error(dhpca(sim$x, 3), sim$u))
    expect_equal(fit$noise_var, sim$noise_sd^2, tolerance = 0.1)
    expect_equal(fit$sdev / dhpca(sim$x, 3)$sdev, rep(1, 3), tolerance = 0.02)
  }
})

test_that("uneven missingness and pairs never seen together are fitted", {
  sim <- standard(100, strength = 1.5)
  complete <- error_of(sim)
  uneven <- with_holes(sim$x, outer(seq(0.1, 1, length.out = 1000), seq(0, 0.9, length.out = 100)))
  expect_lt(subspace_error(dhpca(uneven, 3, center = FALSE), sim$u), 1.6 * complete)
  apart <- sim$x
  apart[1:500, 1:30] <- NA
  apart[501:1000, 31:60] <- NA
  fits <- lapply(
    solvers, function(solver) dhpca(apart, 3, control = dhpca_control(solver = solver))
  )
  expect_lt(subspace_error(fits[[1]], sim$u), 1.6 * complete)
  expect_lt(subspace_error(fits[[1]], fits[[3]]), 1e-5)
})

test_that("one missing cell leaves every method where it was", {
  skip_if_not_installed("psych")
  x <- as.matrix(na.omit(psych::bfi[1:25]))
  y <- replace(x, 1, NA)
  for (method in names(method_table())) {
    fits <- lapply(list(x, y), function(data) quietly(dhpca(data, 8, method, scale = TRUE)))
    expect_lt(subspace_error(fits[[1]], fits[[2]]), 0.02)
    expect_equal(fits[[2]]$noise_var, fits[[1]]$noise_var, tolerance = 0.005)
  }
  expect_identical(quietly(select_rank(y))$rank, quietly(select_rank(x))$rank)
  strong <- standard(1e10)$x
  expect_lt(subspace_error(dhpca(replace(strong, 1, NA), 3), dhpca(strong, 3)), 0.02)
})

test_that("rarely seen variables do not take over", {
  withr::local_seed(1)
  n <- 24
  p <- 300
  x <- 25 + rep(rnorm(p, sd = 2), each = n) + outer(rep(0:1, each = 12), rnorm(p, sd = 0.7)) +
    outer(rnorm(n), rnorm(p, sd = 0.3)) + rnorm(n * p) * rep(runif(p, 0.2, 0.6), each = n)
  y <- replace(x, runif(n * p) < rep(rbeta(p, 0.6, 2), each = n), NA)
  seen <- colSums(!is.na(y)) > 0
  # Column means give 0.69, and probabilistic PCA 0.53.
  expect_lt(sqrt(mean((fitted(dhpca(y[, seen], 2)) - x[, seen])[is.na(y[, seen])]^2)), 0.53)
})

test_that("a skipped page is filled better than by its means", {
  skip_if_not_installed("psych")
  x <- y <- as.matrix(na.omit(psych::bfi[1:25]))
  y[1:200, 16:25] <- NA
  error <- function(fills) sqrt(mean((fills - x)[is.na(y)]^2))
  expect_lt(error(fitted(dhpca(y, 5))), 0.97 * error(rep(colMeans(y, TRUE), each = nrow(x))))
})

test_that("sets of variables that nothing links are named", {
  x <- small_data(n_obs = 300)
  x[1:100, -(1:4)] <- x[101:200, -(5:8)] <- x[201:300, -(8:12)] <- NA
  expect_warning(
    fit <- dhpca(x, 1), "(`a`, `b`, `c`, `d`); (`e`", fixed = TRUE, class = "dhpca_warning_unlinked"
  )
  expect_identical(fit$diagnostics$unlinked, list(1:4, 5:12))
  expect_no_warning(dhpca(x[101:300, 5:12], 1))
})

test_that("fitted() fills the holes of exact data", {
  x <- standard(10, omega = 0)$x[1:200, 1:30] + 5
  fit <- quietly(dhpca(with_holes(x, 0.2), 3))
  expect_equal(fitted(fit), x, tolerance = 1e-6)
})

test_that("a fill that has not settled is not called converged", {
  control <- dhpca_control(max_iterations = 2)
  expect_warning(
    dhpca(with_holes(small_data(), 0.3), 2, "svd", control = control),
    class = "dhpca_warning_not_converged"
  )
})

test_that("incomplete data past the reach of floating point says so", {
  x <- with_holes(standard(1e10)$x[1:200, 1:30], 0.1)
  expect_warning(dhpca(x, 3), class = "dhpca_warning_precision")
})

test_that("missing cells work in every storage", {
  skip_if_not_installed("Matrix")
  x <- with_holes(cbind(round(3 * small_data()), flat = 2), 0.1)
  expected <- dhpca(x, 2)
  expect_identical(unname(expected$rotation["flat", ]), c(0, 0))
  integers <- t(x)
  storage.mode(integers) <- "integer"
  expect_same_fit(dhpca(integers, 2, variables = "rows"), expected)
  expect_same_fit(dhpca(Matrix::Matrix(x, sparse = TRUE), 2), expected)
})

test_that("a fill under case weights is centred under those weights", {
  weights <- rep(c(1, 9), 40)
  how <- new_preparation(quiet_engine(), weights = weights)
  problem <- prepare(with_holes(small_data(), 0.3), NULL, how)$problem
  filled <- fill_problem(problem, 2, new_settings())$problem
  expect_equal(drop(view_cross(filled$view, cbind(sqrt(weights)), filled$engine)), numeric(12))
})

test_that("the memory asked for missing cells is that of the manual's table", {
  holes <- list(columns = 1:30, per_variable = 1:30, per_obs = 1:500, obs = 1:700)
  expect_equal(incomplete_bytes(holes, 4), 8 * (4 + 2) * (30 * (4 + 34) + 8 * 500) + 16 * 700)
})

test_that("a variable seen five times is not taken for noiseless", {
  errors <- sapply(1:4, function(seed) {
    x <- small_data(seed, 200)
    rare <- replace(x, row(x) > 5 & col(x) <= 3, NA)
    noise <- function(data) quietly(dhpca(data, 2, "ml"))$noise_var[1:3]
    abs(log(noise(rare) / noise(x)))
  })
  expect_lt(mean(errors), 0.9)
})

test_that("complete rows give the model when nine in ten are complete, and they are enough", {
  few <- function(incomplete, rank, n_obs = 80) {
    has_few_holes(problem_of(replace(small_data(n_obs = n_obs), seq_len(incomplete), NA)), rank)
  }
  expect_identical(
    c(few(8, 2), few(9, 2), few(1, 4, 10), few(1, 5, 11)), c(TRUE, FALSE, TRUE, FALSE)
  )
})

test_that("the starting model is the loose fit, in the units of the cells", {
  x <- small_data(n_obs = 400)
  problem <- problem_of(replace(x, 1, NA))
  model <- starting_model(with_obs_weight(problem, rep(c(0, 1), each = 200)), problem, 2)
  cells <- scale_columns(sweep(x[201:400, ], 2, problem$view$center), problem$view$multiplier)
  expect_equal(model$mean, unname(colMeans(cells)))
  covariance <- tcrossprod(model$loadings) + diag(model$noise)
  expect_equal(covariance / covariance[[1]], unname(cov(cells) / var(cells[, 1])), tolerance = 0.05)
  expect_equal(covariance[[1]] / var(cells[, 1]), 1, tolerance = 0.02)
})

test_that("a fill settles to ten times the root of `tol`", {
  problem <- problem_of(with_holes(small_data(), 0.2))
  calls <- calls_to("run_em", fill_problem, problem, 2, new_settings(tol = 1e-4))
  expect_equal(calls[[1]]$tolerance, 0.1)
})

test_that("a model is resolved while its weakest component is clear of the strongest's rounding", {
  resolves <- function(weakest) {
    resolves_model(new_factor_model(0, diag(sqrt(c(1e12, weakest))), c(0, 0)), list(active = 1:2))
  }
  least <- 1e3 * 1e12 * .Machine$double.eps
  expect_identical(c(resolves(1.01 * least), resolves(0.99 * least)), c(TRUE, FALSE))
})

test_that("a starting model gives a constant variable unit noise", {
  problem <- problem_of(cbind(7, with_holes(small_data(), 0.1)))
  expect_identical(starting_model(problem, problem, 2)$noise[[1]], 1)
})

test_that("a step is the plain one, with the priors of a fill and of the likelihood", {
  case <- em_case()
  expect_true(any(case$rarity == 1) && any(case$rarity > 0 & case$rarity < 1))
  for (likelihood in c(TRUE, FALSE)) {
    observed <- new_observed(case$problem, 2, likelihood = likelihood)
    weight <- if (likelihood) case$rarity else case$incomplete + 0
    expect_equal(
      stepped_signal(observed, case$model), plain_em_step(case$x, case$model, weight, case$rarity)
    )
    stepped <- em_step(observed, case$model, Inf)$model
    turn <- nearest_turn(stepped$loadings / case$model$noise, case$model$loadings)
    expect_equal(turn, diag(2))
  }
})

test_that("so it is in every kernel and at sizes that take several rounds, with the same bits", {
  withr::local_seed(1)
  for (size in list(c(1, 9, 3), c(3, 70, 9), c(12, 150, 141), c(60, 300, 70))) {
    x <- matrix(rnorm(size[[2]] * size[[3]]), size[[2]])
    x[-(1:3), -1][runif(length(x[-(1:3), -1])) < runif(nrow(x) - 3)] <- NA
    lengths <- size[[1]]:1 + 1
    case <- em_case(x, lengths)
    expected <- plain_em_step(case$x, case$model, case$incomplete + 0, case$rarity)
    for (kernel in all_kernels()) {
      step <- function(threads) {
        problem <- revise(case$problem, engine = list(kernel = kernel, threads = threads))
        stepped_signal(new_observed(problem, size[[1]]), case$model)
      }
      expect_equal(step(2L), expected)
      expect_identical(step(2L), step(1L))
    }
  }
})

test_that("a step does not depend on the model's axes, and counts a weighted row as repeated", {
  case <- em_case()
  turned <- revise(case$model, loadings = case$model$loadings %*% cbind(c(3, 4), c(-4, 3)) / 5)
  observed <- new_observed(case$problem, 2)
  expect_equal(stepped_signal(observed, turned), stepped_signal(observed, case$model))
  pair <- weighted_and_repeated(with_holes(small_data(), 0.1))
  both <- lapply(pair[c("weighted", "repeated")], new_observed, 2)
  expect_equal(em_step(both$weighted, turned, Inf), em_step(both$repeated, turned, Inf))
  expect_equal(
    native_em_fill(both$weighted, turned)$variances, native_em_fill(both$repeated, turned)$variances
  )
})

test_that("the deviance is that of the observed cells, and a step above a bound is refused", {
  case <- em_case()
  expected <- plain_deviance(case$x, case$model)
  observed <- without_priors(new_observed(case$problem, 2))
  expect_equal(em_step(observed, case$model, expected + 1e-6)$deviance, expected)
  expect_null(em_step(observed, case$model, expected - 1e-6))
})

test_that("a fill is the conditional mean, and its variance goes on the diagonal", {
  case <- em_case()
  model <- case$model
  filled <- fill_from_model(new_observed(case$problem, 2), model)
  prior <- plain_loading_prior(case$x, model, case$incomplete + 0)
  rows <- plain_factors(case$x, model, prior$posterior)
  means <- t(sapply(rows, function(row) model$mean + model$loadings %*% row$mean))
  cells <- ifelse(is.na(case$x), means, case$x)
  expect_equal(
    view_multiply(filled$view, diag(12), filled$engine), sweep(cells, 2, colMeans(cells))
  )
  variances <- t(sapply(rows, function(row) {
    model$noise + rowSums(model$loadings %*% row$covariance * model$loadings)
  }))
  expect_equal(filled$imputed_variance, colSums(variances * is.na(case$x)))
})

test_that("a component that has shrunk away is held up, and one that is strong enough is not", {
  lowest <- sqrt(0.3 * sqrt(12 / 80))
  for (length in c(1e-4, 0.99, 1.01) * lowest) {
    case <- em_case(lengths = c(6, length))
    held <- em_case(lengths = c(6, max(length, lowest)))$model
    stepped <- stepped_signal(new_observed(case$problem, 2), case$model)
    expected <- plain_em_step(case$x, held, case$incomplete + 0, case$rarity)
    expect_equal(stepped$signal, expected$signal)
  }
  vanished <- em_case(lengths = c(6, 0))
  model <- em_step(new_observed(vanished$problem, 2), vanished$model, Inf)$model
  expect_gt(svd(model$loadings / sqrt(model$noise))$d[[2]], lowest / 4)
})

test_that("each variable's sums, count and floor follow the rows' weights", {
  x <- cbind(unname(with_holes(small_data(), 0.2)), 7)
  pair <- weighted_and_repeated(x)
  observed <- new_observed(pair$weighted, 2)
  cells <- scale_columns(sweep(x, 2, pair$weighted$view$center), pair$weighted$view$multiplier)
  expect_equal(observed$seen, colSums(pair$times * !is.na(x)))
  expect_equal(observed$squares, colSums(pair$times * cells^2, na.rm = TRUE))
  about_zero <- revise(pair$weighted, view = revise(pair$weighted$view, center = numeric(13)))
  about_zero$view <- fill_holes(about_zero$view, about_zero$holes)
  sums <- colSums(pair$times * x, na.rm = TRUE) * about_zero$view$multiplier
  expect_equal(new_observed(about_zero, 2)$sums, sums)
  variance <- (observed$squares / observed$seen)[1:12]
  expect_equal(observed$floor[1:12] / variance / .Machine$double.eps, rep(100, 12))
  # A constant variable has a noise of 1 and no loading, so it adds nothing to the deviance.
  model <- new_factor_model(numeric(13), matrix(0, 13, 2), c(variance, 1))
  stepped <- em_step(observed, model, Inf)$model
  expect_identical(
    c(observed$floor[[13]], stepped$noise[[13]], stepped$loadings[13, ]), c(1, 1, 0, 0)
  )
  unseen <- new_observed(with_obs_weight(pair$weighted, is.na(x[, 1]) + 0), 2)
  expect_equal(unseen$seen[[1]] / .Machine$double.eps, sum(is.na(x[, 1])))
})

test_that("about a centre that was given, the deviance holds and the mean stays at zero", {
  case <- em_case()
  x <- case$x + 0.05
  problem <- prepare(x, NULL, new_preparation(quiet_engine(), center = FALSE))$problem
  x <- scale_columns(x, problem$view$multiplier)
  stepped <- em_step(without_priors(new_observed(problem, 2)), case$model, Inf)
  expect_equal(stepped$deviance, plain_deviance(x, case$model))
  expect_lt(max(abs(stepped$model$mean)), 1e-100)
})

test_that("constant variables change nothing in a step, and get no loading", {
  for (lengths in list(c(6, 2), c(6, 0))) {
    case <- em_case(lengths = lengths)
    model <- new_factor_model(
      c(case$model$mean, 0, 0), rbind(case$model$loadings, 0, 0), c(case$model$noise, 1, 1)
    )
    padded <- em_step(new_observed(problem_of(cbind(case$x, 7, 0)), 2), model, Inf)
    plain <- em_step(new_observed(problem_of(case$x), 2), case$model, Inf)
    expect_equal(padded$model$loadings, rbind(plain$model$loadings, 0, 0))
    expect_equal(padded$model$noise, c(plain$model$noise, 1, 1))
    expect_equal(padded$deviance, plain$deviance)
  }
})

test_that("a lengthened step stops at the noise's floor, and a floor above it is reached", {
  case <- em_case()
  noise_at <- function(floor) {
    em_step(new_observed(case$problem, 2, floor), case$model, Inf)$model$noise
  }
  free <- noise_at(0)
  falls <- free < case$model$noise
  expect_true(any(falls))
  expect_equal(noise_at(1.001 * free * falls), ifelse(falls, 1.001, 1) * free)
  expect_equal(noise_at(3 * case$model$noise * falls)[falls], 3 * case$model$noise[falls])
})

test_that("complete rows count in the deviance, and a step that is not finite is refused", {
  case <- em_case(replace(small_data(), c(1, 2, 83), NA))
  observed <- without_priors(new_observed(case$problem, 2))
  expect_equal(em_step(observed, case$model, Inf)$deviance, plain_deviance(case$x, case$model))
  observed$loading_prior_weight[[1]] <- -1e9
  expect_null(em_step(observed, case$model, Inf))
})
