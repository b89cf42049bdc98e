test_that("it is near an oracle that knows the noise, at any condition number", {
  for (obs_sd in row_noises) {
    for (kappa in c(10, 1e6, 1e10)) {
      sim <- two_way(obs_sd, kappa)
      expect_lt(error_of(sim, method = "separable"), 1.15 * oracle_error(sim))
    }
  }
  expect_gt(error_of(two_way(row_noises$bad_rows), method = "weighted"), 1)
})

test_that("one wild row does not take a component", {
  for (kappa in c(1, 1000)) {
    sim <- two_way(function(count) c(300, rep(1, count - 1)), kappa)
    expect_lt(error_of(sim, method = "separable"), 1.15 * oracle_error(sim))
  }
})

test_that("the factors settle on wide data, where a row could take a spare component", {
  for (seed in 1:3) {
    withr::local_seed(seed)
    obs_sd <- rlnorm(40, sdlog = 0.3)
    fit <- suppressMessages(dhpca(matrix(rnorm(40 * 600), 40) * obs_sd, 6, "separable"))
    expect_true(fit$converged)
    # The six components hold a part of each row's noise.
    expect_gt(cor(log(fit$obs_noise), log(obs_sd)), 0.8)
  }
})

test_that("factors that run away are reported, with advice that works", {
  withr::local_seed(1)
  x <- matrix(rnorm(6e4) * (runif(6e4) < 0.01), 200)
  x[, 1:10] <- rnorm(2000) + tcrossprod(matrix(rnorm(400), 200), matrix(rnorm(20), 10))
  advice <- "Try a lower `rank` or `method = \"deflated\"`"
  expect_warning(dhpca(x, 2, "separable"), advice, class = "dhpca_warning_not_converged")
  expect_true(dhpca(x, 2, "deflated")$converged)
})

test_that("the factors, the strengths and the signal are the true ones", {
  sim <- two_way(row_noises$lognormal)
  fit <- dhpca(sim$x, 3, "separable")
  expect_equal(mean(fit$obs_noise), 1)
  expect_gt(cor(log(fit$obs_noise), log(sim$obs_sd)), 0.98)
  expect_equal(fit$noise_var, sim$noise_sd^2 * mean(sim$obs_sd^2), tolerance = 0.06)
  expect_equal(fit$sdev / prcomp(sim$signal)$sdev[1:3], rep(1, 3), tolerance = 0.04)
  expect_lt(norm(fitted(fit) - sim$signal, "F") / 27.8, 0.3)
  expect_equal(fit$total_var, sum(diag(cov(sim$x))))
})

test_that("it takes sparse and incomplete data, but needs the rows", {
  skip_if_not_installed("Matrix")
  sim <- two_way(row_noises$bad_rows)
  fit <- dhpca(sim$x, 3, "separable")
  free <- dhpca_control(solver = "matrix_free")
  sparse <- dhpca(Matrix::Matrix(sim$x, sparse = TRUE), 3, "separable", control = free)
  expect_lt(subspace_error(sparse, fit), 1e-3)
  holed <- dhpca(with_holes(sim$x, 0.3), 3, "separable")
  expect_lt(subspace_error(holed, sim$u), 1.35 * subspace_error(fit, sim$u))
  expect_setequal(order(-holed$obs_noise)[1:20], 1:20)
  expect_dhpca_error(
    dhpca(covmat = cov(sim$x), rank = 3, method = "separable"), "argument", "needs the observations"
  )
})

test_that("users are shown their bad rows", {
  x <- small_data()
  x["r7", ] <- x["r7", ] + withr::with_seed(5, rnorm(12, sd = 9))
  fit <- dhpca(x, 2, "separable")
  expect_output(print(summary(fit)), "noisiest\\s+are\\s+`r7`")
  skip_if_not_installed("generics")
  expect_identical(generics::augment(fit, x)$.obs_noise, unname(fit$obs_noise))
})

test_that("a tensor's separable noise is found and used", {
  for (case in list(c(omega = 2, bound = 1), c(omega = 4, bound = 2.4))) {
    sim <- withr::with_seed(1, simulate_tensor(rep(50, 3), c(6, 1, 1) * 50^0.75, case[["omega"]]))
    fit <- dhpca_tensor(sim$x, c(3, 3, 3), "separable")
    expect_lt(sqrt(sum((fitted(fit) - sim$signal)^2)), case[["bound"]])
    expect_equal(Reduce(outer, fit$noise), sim$noise_sd^2, tolerance = 0.1)
    expect_equal(crossprod(fit$factors[[2]]), diag(3), ignore_attr = TRUE)
    expect_equal(fit$explained, 1 - sum((sim$x - fitted(fit))^2) / sum(sim$x^2))
  }
})

test_that("rows that are scaled whole cost nothing beside an oracle that divides the scales out", {
  sim <- standard(10)
  scaled <- sim$x * withr::with_seed(1, exp(rnorm(1000)))
  fit <- expect_silent(dhpca(scaled, 3, "separable", center = FALSE))
  expect_lt(subspace_error(fit, sim$u), 1.1 * error_of(sim, method = "ml"))
})

test_that("components that rest on a few observations are reported, and end the rounds", {
  skip_if_not_installed("Matrix")
  withr::local_seed(1)
  x <- Matrix::rsparsematrix(3000, 300, 0.01, rand.x = function(count) rep(1, count))
  # Three posts, each with forty words that no other uses.
  x <- cbind(x, Matrix::sparseMatrix(rep(1:3, each = 40), 1:120, x = 1, dims = c(3000, 120)))
  expect_warning(dhpca(x, 2, "ml"), "carry PC1, PC2", class = "dhpca_warning_few_observations")
  expect_no_warning(suppressMessages(dhpca(x, 2, "svd")))
  expect_false(any(rests_on_few(cbind(rep(1:0, c(11, 5989))))))
  expect_true(rests_on_few(cbind(rep(1:0, c(9, 5991)))))
  expect_false(rests_on_few(cbind(rep(1:0, c(3, 997)))))
  expect_false(rests_on_few(cbind(rep(c(50, 0), c(1, 999))), rep(c(50, 9), c(1, 999))))
})

test_that("before any fit, a row counts as noisy from twice the median's length", {
  x <- cbind(c(1, 1, 1, 1.4, 3, 0), c(1, 1, 1, 1.4, 3, 0) * 100)
  problem <- prepare(x, NULL, new_preparation(quiet_engine(), center = FALSE))$problem
  expect_equal(
    long_rows(problem, view_squares(problem$view, problem$engine)), c(1, 1, 1, 1, 4.5, 1)
  )
})

test_that("the signal's strength is the rows' weighted covariance less their noise", {
  x <- small_data() * rep(c(1, 1, 1, 2), 20)
  problem <- with_gram(problem_of(x), 2)
  whitened <- maximise_likelihood(whitened_start(problem, 2), new_settings())
  rows <- read_observations(problem, whitened)
  noise <- rows$obs_noise
  moments <- cov.wt(rows$scores, 1 / (min(rows$strengths) + noise)^2, method = "ML")
  signal <- moments$cov - sum(moments$wt * noise) * diag(2)
  basis <- rows$basis * sqrt(whitened$fit$noise)
  fit <- with_signal_of_rows(whitened, problem)
  expect_equal(fit$vectors %*% (fit$values * t(fit$vectors)), 80 * basis %*% signal %*% t(basis))
  shift <- drop(rows$basis %*% moments$center) / rows$view$multiplier
  expect_equal(fit$center, unname(colMeans(x)) + shift)
})

test_that("rows whose noise has collapsed are not passed off as a converged fit", {
  for (seed in 1:4) {
    withr::local_seed(seed)
    x <- matrix(rnorm(320), 8) + matrix(rnorm(32), 8) %*% matrix(rnorm(160), 4)
    fit <- quietly(dhpca(x, 4, "separable"))
    expect_true(!fit$converged || min(fit$obs_noise) > 1e-3)
  }
})

test_that("as many wild rows as components do not take them", {
  sim <- two_way(function(count) rep(c(1e4, 1), c(3, count - 3)), kappa = 1)
  expect_lt(error_of(sim, method = "separable"), 1.15 * oracle_error(sim))
})

test_that("a wild new row shows, though the fitted ones were all alike", {
  sim <- standard(10)
  wild <- sim$x[1, ] + withr::with_seed(1, 10 * sim$noise_sd * rnorm(100))
  expect_gt(predict(dhpca(sim$x, 3, "separable"), wild, "obs_noise"), 40)
})

test_that("the rounds are 30 at most, or fewer if that is all that is allowed", {
  expect_identical(
    c(separable_rounds(new_settings()), separable_rounds(loose_settings())), c(30, 20)
  )
})

test_that("a row's length is free of the variables' units", {
  lengths <- function(x) {
    problem <- problem_of(x)
    long_rows(problem, view_squares(problem$view, problem$engine))
  }
  x <- small_data()
  expect_gt(max(lengths(x)), 1.5)
  expect_equal(lengths(scale_columns(x, 2^(1:12))), lengths(x))
})

test_that("factors need only settle to half their sampling error, or to 5%", {
  tolerance_at <- function(n_vars) {
    estimate <- with_stand_ins(estimate_separable, even_and_fit = function(...) stop(..6))
    x <- withr::with_seed(1, matrix(rnorm(20 * n_vars), 20))
    as.numeric(tryCatch(estimate(problem_of(x), 1L, new_settings()), error = conditionMessage))
  }
  expect_equal(c(tolerance_at(8), tolerance_at(300)), c(0.25, 0.05))
})

test_that("an early tier gets one round, and the floor is 1e-4 of the median share", {
  problem <- problem_of(standard(1e3)$x[1:200, 1:30])
  calls <- calls_to("even_and_fit", estimate_separable, problem, 3L, new_settings())
  expect_equal(vapply(calls, `[[`, 0, "max_rounds"), c(1, 30))
  expect_identical(calls[[2]]$floor_share, 1e-4)
})

test_that("the fill is made again with the rows evened out, at the same total weight", {
  pair <- weighted_and_repeated(with_holes(small_data(), 0.2))
  filled <- fill_problem(pair$weighted, 2, rough_fill_settings())$problem
  weight <- calls_to("fill_problem", refill, filled, 1:80, 2)[[1]]$problem$view$obs_weight
  expect_equal(weight^2, sum(pair$times) * proportions(pair$times / 1:80))
})

test_that("the total variance includes that of the filled cells", {
  filled <- fill_problem(problem_of(with_holes(small_data(), 0.2)), 2, new_settings())$problem
  estimate <- estimate_separable(filled, 2L, new_settings())
  expect_equal(estimate$total, sum(with_gram(filled, 2)$gram$diagonal))
})

test_that("the signal of counts allows for their sizes, and the prior is in units of one row", {
  problem <- revise(with_gram(problem_of(small_data()), 2), size = rep(c(0.5, 2), 40))
  whitened <- maximise_likelihood(whitened_start(problem, 2), new_settings())
  rows <- read_observations(problem, whitened)
  weight <- 1 / (min(rows$strengths) + rows$obs_noise / problem$size)^2
  shift <- drop(rows$basis %*% cov.wt(rows$scores, weight)$center) / rows$view$multiplier
  fit <- with_signal_of_rows(whitened, problem)
  expect_equal(fit$center - problem$view$center, shift)
  prior <- learn_obs_prior(80 * rows$residual, rows$dof, 1)
  expect_equal(fit$obs_prior / c(prior, 1), c(scale = 1, dof = 1, coupling = 0))
  whitened$fit$values[[2]] <- 0
  expect_identical(with_signal_of_rows(whitened, problem)$values[[2]], 0)
})
